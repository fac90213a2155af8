"""Asking the ledger to charge an impression, in the layouts of `lua/lib/charges.lua`."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from adalloc.core.money import NANOS_PER_UNIT
from adalloc.store.keys import Keys
from adalloc.store.ledger import Days, Ledger
from adalloc.store.shard import Shard

# A candidate is a row of doubles: campaign number, value and cost as (units, nanos), the committed
# amounts past which the flight's and the day's brake refuse it, its price and its score.
CANDIDATE_WIDTH = 9

# A reply of one byte is no answer. These are the ones that a caller can act on.
NEEDS_MORE, CONFLICT, STALE = b"m", b"c", b"s"

_CHARGE = struct.Struct("<16sQd???B")
_ANSWER = struct.Struct("<B16s25x")
_WINNER = struct.Struct("<5d16x2d")


class NoWinner(IntEnum):
    NO_CANDIDATES = 1
    NONE_ELIGIBLE = 2
    PRICED_OUT = 3


class Winner(NamedTuple):
    number: int
    value: int
    cost: int
    price: float
    score: float


class Charge:
    """One attempt at one impression. The ledger knows it by `attempt`, so it is safe to repeat."""

    __slots__ = ("attempt", "fingerprint", "hold", "keys", "packed", "sent")

    def __init__(
        self, keys: Keys, attempt: bytes, impression: int, user: int, fingerprint: int, hold: bool
    ) -> None:
        self.attempt = attempt
        self.fingerprint = fingerprint
        self.hold = hold
        self.keys = (
            (keys.record(impression), keys.user(user)) if user else (keys.record(impression),)
        )
        self.packed = b""
        self.sent = False

    def offer(self, candidates: bytes, has_more: bool, fallback: int, revision: float) -> None:
        """`candidates` go best first. `fallback` is the answer if all are refused and none is left.

        If the shard's revision is past `revision`, the reply is STALE instead of no paid winner.
        """
        has_user = len(self.keys) > 1
        head = _CHARGE.pack(
            self.attempt, self.fingerprint, revision, has_user, self.hold, has_more, fallback
        )
        self.packed = head + candidates

    @property
    def fallback(self) -> NoWinner:
        return NoWinner(_CHARGE.unpack_from(self.packed)[-1])

    def candidate_numbers(self) -> list[int]:
        return [int(row[0]) for row in _WINNER.iter_unpack(self.packed[_CHARGE.size :])]


def read_answer(answer: bytes) -> tuple[str, Winner | NoWinner]:
    """The attempt that made the decision, and what it decided."""
    reason, attempt = _ANSWER.unpack_from(answer)
    if reason:
        return attempt.decode(), NoWinner(reason)
    number, value, value_nanos, cost, cost_nanos, price, score = _WINNER.unpack_from(
        answer, _ANSWER.size
    )
    value = int(value) * NANOS_PER_UNIT + int(value_nanos)
    cost = int(cost) * NANOS_PER_UNIT + int(cost_nanos)
    return attempt.decode(), Winner(int(number), value, cost, price, score)


async def send_charges(
    shard: Shard, charges: Sequence[Charge], context: bytes
) -> tuple[list[bytes], bytes]:
    """One round trip, tried once. Returns each charge's reply, and the accounts that changed."""
    keys, arguments = [*shard.keys.fixed], [context]
    for charge in charges:
        charge.sent = True
        keys += charge.keys
        arguments.append(charge.packed)
    replies: list[bytes] = await shard.run(
        "charge", keys, arguments, replicated=True, patience=None
    )
    return replies, replies.pop()


async def check_charges(
    ledger: Ledger, shard: Shard, charges: Sequence[Charge], days: Days
) -> list[bytes]:
    """For each charge, the `Verdict` that each candidate would get. Nothing is changed."""
    verdicts: list[bytes] = await ledger.run(shard, "check", *_spread(charges), days)
    return verdicts


async def give_back(ledger: Ledger, shard: Shard, charges: Sequence[Charge], days: Days) -> bytes:
    """Undo the charges whether or not they have arrived. Returns the accounts that changed."""
    accounts: bytes = await ledger.run(shard, "give_back", *_spread(charges), days)
    return accounts


def _spread(charges: Sequence[Charge]) -> tuple[list[bytes], list[bytes]]:
    return [key for each in charges for key in each.keys], [each.packed for each in charges]
