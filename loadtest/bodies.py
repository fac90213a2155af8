"""What every load generator sends, and what it counts as a failure."""

from collections.abc import Iterable, Iterator
from secrets import token_hex

VISITS_PER_USER = 3


def bodies(bids: Iterable[bytes]) -> Iterator[bytes]:
    """A body for each `values` object, with a new impression id. `wrk.lua` makes the same."""
    run = token_hex(4).encode()
    for number, values in enumerate(bids):
        user = number // VISITS_PER_USER
        yield b'{"impression_id":"%b-%d","user_id":"%b-%d","values":%b}' % (
            run,
            number,
            run,
            user,
            values,
        )


def is_failure(status: int, answer: bytes) -> bool:
    return status != 200 or b'"store_unavailable"' in answer
