"""Asking the ledger to charge an impression."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.verdict import Outcome
from adalloc.store.connection.channel import Channel
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.keys import Keys
from adalloc.store.ledger.ledger import Days, Ledger
from adalloc.store.rows import ANSWER, CANDIDATE, OFFER, Booked, OnPage, Undecided

_OUTCOMES, _PAID = tuple(Outcome), Booked.PAID.value
_AFTER_WINNER = ANSWER.size + CANDIDATE.size


class Winner(msgspec.Struct, gc=False):
    number: int
    value: int
    cost: int
    price: float
    score: float
    creative: str  # the one that it is counted for, or empty


class Decided(msgspec.Struct, gc=False):
    attempt: str  # the one that made the decision, which for a retry is an earlier one
    outcome: Outcome
    winner: Winner | None
    held_at: float | None  # None where the ledger keeps no `Hold` of it


Reply = Decided | Undecided


class Refund(msgspec.Struct, gc=False):
    decided: Decided
    stands: bool  # since another attempt may have got that answer


class Charge:
    """One attempt at one impression. The ledger knows it by `attempt`, so it is safe to repeat."""

    __slots__ = ("attempt", "fingerprint", "hold", "keys", "on_page", "packed", "request")

    def __init__(
        self, keys: Keys, attempt: bytes, impression: int, user: int, fingerprint: int, hold: bool
    ) -> None:
        self.attempt = attempt
        self.fingerprint = fingerprint.to_bytes(8, "little")
        self.hold = hold
        self.keys = (
            (keys.record(impression), keys.user(user)) if user else (keys.record(impression),)
        )
        self.packed = b""
        self.on_page = OnPage.NO
        self.request: Any = None  # the caller's, for when the charge is given back

    def offer(
        self,
        candidates: bytes,
        has_more: bool,
        fallback: int,
        revision: float,
        showings: bytes = b"",
    ) -> None:
        """`candidates` go best first. `fallback` is the answer if all are refused and none is left.

        If the shard's revision is past `revision`, the reply is STALE instead of no paid winner.
        `showings` has a `Showing` for each candidate, unless no campaign has any.
        """
        has_user = len(self.keys) > 1
        head = OFFER.pack_cells(
            self.attempt,
            self.fingerprint,
            revision,
            has_user,
            self.hold,
            self.on_page,
            has_more,
            fallback,
            len(candidates) // CANDIDATE.size,
        )
        self.packed = head + candidates + showings

    @property
    def fallback(self) -> Outcome:
        return Outcome(OFFER.unpack(self.packed).fallback)

    def candidate_numbers(self) -> list[int]:
        end = OFFER.size + OFFER.unpack(self.packed).candidates * CANDIDATE.size
        return [each.number for each in CANDIDATE.unpack_all(self.packed[OFFER.size : end])]


async def open_channel(shard: Shard) -> None:
    await shard.open_channel("charge")


def send_charges(
    shard: Shard,
    channel: Channel,
    charges: Sequence[Charge],
    context: bytes,
    on_outcome: Callable[[tuple[list[Reply], bytes] | StoreError], None],
) -> None:
    """One round trip, tried once. It yields each charge's reply, and the accounts that changed."""

    def on_reply(raw: list[Any] | StoreError) -> None:
        on_outcome(raw if isinstance(raw, StoreError) else ([*map(_read_reply, raw[:-1])], raw[-1]))

    own_keys, packed = _spread(charges)
    keys = (*shard.keys.fixed, *own_keys)
    command = (*channel.script_call, len(keys), *keys, context, *packed)
    shard.send_on(channel, command, on_reply)


async def check_charges(
    ledger: Ledger, shard: Shard, charges: Sequence[Charge], days: Days
) -> list[bytes]:
    """For each charge, the `Verdict` that each candidate would get. Nothing is changed."""
    verdicts: list[bytes] = await ledger.run(shard, "check", *_spread(charges), days)
    return verdicts


async def earlier_winners(ledger: Ledger, shard: Shard, charges: Sequence[Charge]) -> list[int]:
    """For each of these impressions, the campaign that has already won it, or -1."""
    numbers: list[int] = await ledger.run(shard, "winners", [each.keys[0] for each in charges])
    return numbers


async def give_back(
    ledger: Ledger, shard: Shard, charges: Sequence[Charge], days: Days
) -> list[Refund | None]:
    """Undo the charges whether or not they have arrived. None is for one that had no decision.

    It waits for no replica, so it tells of no account: one could hold charges that were never
    acknowledged, and a worker would put those back after a failover.
    """
    found = await ledger.run(shard, "give_back", *_spread(charges), days, checked=True)
    return [
        Refund(_read_answer(answer), bool(stands)) if answer else None for answer, stands in found
    ]


def _spread(charges: Sequence[Charge]) -> tuple[list[bytes], list[bytes]]:
    return [key for each in charges for key in each.keys], [each.packed for each in charges]


def _read_reply(reply: bytes | int) -> Reply:
    return Undecided(reply) if isinstance(reply, int) else _read_answer(reply)


def _read_answer(reply: bytes) -> Decided:
    outcome, attempt, _, time, _, booked = ANSWER.unpack_cells(reply)
    winner = _read_winner(reply) if len(reply) > ANSWER.size else None
    return Decided(attempt.decode(), _OUTCOMES[outcome], winner, None if booked == _PAID else time)


def _read_winner(reply: bytes) -> Winner:
    """From the cells of a `Candidate`, in half the time that its `unpack` takes."""
    cells = CANDIDATE.unpack_cells(reply, ANSWER.size)
    number, value, value_nanos, cost, cost_nanos, _, _, price, score = cells
    value = int(value) * NANOS_PER_UNIT + int(value_nanos)
    cost = int(cost) * NANOS_PER_UNIT + int(cost_nanos)
    return Winner(int(number), value, cost, price, score, reply[_AFTER_WINNER:].decode())
