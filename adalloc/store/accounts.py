"""Each campaign's money, as `lua/lib/accounts.lua` stores it."""

import asyncio
import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from adalloc.core.money import NANOS_PER_UNIT
from adalloc.store.errors import StoreError
from adalloc.store.ledger import Ledger

# A row of doubles: ten plain numbers, then ten amounts as (units, nanos).
ACCOUNT_WIDTH = 30
NUMBER, SEQUENCE, DAY, SPENT, HELD, DAY_COMMITTED = 0, 1, 2, 12, 14, 18

_ACCOUNT = struct.Struct(f"<{ACCOUNT_WIDTH}d")
_WHOLE_FIELDS, _PLAIN_FIELDS = 7, 10


class Account(NamedTuple):
    """A campaign on one shard. Amounts are nano-units."""

    number: int
    sequence: int = 0
    day: int = 0
    impressions: int = 0
    fence: int = 0
    hour: int = 0  # the latest with any delivery
    hour_impressions: int = 0
    open_from: float = 0
    open_until: float = 0
    caps: float = 0
    slice: int = 0
    spent: int = 0
    held: int = 0
    day_slice: int = 0
    day_committed: int = 0
    wanted: int = 0
    revenue: int = 0
    unbilled: int = 0
    hour_spent: int = 0
    hour_revenue: int = 0

    def pack(self) -> bytes:
        amounts = (part for nanos in self[_PLAIN_FIELDS:] for part in to_parts(int(nanos)))
        return _ACCOUNT.pack(*self[:_PLAIN_FIELDS], *amounts)


class Balance(NamedTuple):
    """A campaign over all shards."""

    accounts: tuple[Account, ...] = ()

    def total(self, field: str) -> int:
        return sum(getattr(account, field) for account in self.accounts)

    @property
    def committed(self) -> int:
        return self.total("spent") + self.total("held")

    def committed_on(self, day: int) -> int:
        return sum(account.day_committed for account in self.accounts if account.day >= day)


def to_parts(nanos: int) -> tuple[int, int]:
    return divmod(nanos, NANOS_PER_UNIT)


def from_parts(parts: Iterable[float]) -> list[int]:
    """Amounts from a flat run of (units, nanos)."""
    each = iter(parts)
    return [
        int(units) * NANOS_PER_UNIT + int(nanos) for units, nanos in zip(each, each, strict=True)
    ]


def unpack_accounts(packed: bytes) -> Iterator[Account]:
    for row in _ACCOUNT.iter_unpack(packed):
        whole, times = map(int, row[:_WHOLE_FIELDS]), row[_WHOLE_FIELDS:_PLAIN_FIELDS]
        yield Account._make([*whole, *times, *from_parts(row[_PLAIN_FIELDS:])])


async def read_balances(
    ledger: Ledger, numbers: Collection[int] = (), partial: bool = False
) -> defaultdict[int, Balance]:
    """Of the campaigns given, or of all. `partial` leaves out shards that fail, unless all do."""
    reads = (ledger.run(shard, "read_accounts", (), list(numbers)) for shard in ledger.shards)
    replies = await asyncio.gather(*reads, return_exceptions=True)
    failures = [reply for reply in replies if isinstance(reply, BaseException)]
    for failure in failures:
        if not partial or len(failures) == len(replies) or not isinstance(failure, StoreError):
            raise failure
    balances: defaultdict[int, Balance] = defaultdict(Balance)
    for packed in (reply for reply in replies if isinstance(reply, bytes)):
        for account in unpack_accounts(packed):
            balances[account.number] = Balance((*balances[account.number].accounts, account))
    return balances
