"""Asking the ledger to charge an impression."""

from collections.abc import Sequence
from typing import Any

import msgspec

from adalloc.store.keys import Keys
from adalloc.store.ledger import Days, Ledger
from adalloc.store.link import Command
from adalloc.store.rows import ANSWER, CANDIDATE, OFFER, Candidate, Outcome, Undecided
from adalloc.store.scripts import script
from adalloc.store.shard import Shard

_OUTCOMES = tuple(Outcome)


class Decided(msgspec.Struct, gc=False):
    attempt: str  # the one that made the decision, which for a retry is an earlier one
    outcome: Outcome
    winner: Candidate | None


Reply = Decided | Undecided


class Charge:
    """One attempt at one impression. The ledger knows it by `attempt`, so it is safe to repeat."""

    __slots__ = ("attempt", "fingerprint", "hold", "keys", "packed", "sent")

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
        self.sent = False

    def offer(self, candidates: bytes, has_more: bool, fallback: int, revision: float) -> None:
        """`candidates` go best first. `fallback` is the answer if all are refused and none is left.

        If the shard's revision is past `revision`, the reply is STALE instead of no paid winner.
        """
        has_user = len(self.keys) > 1
        head = OFFER.pack_cells(
            self.attempt, self.fingerprint, revision, has_user, self.hold, has_more, fallback
        )
        self.packed = head + candidates

    @property
    def fallback(self) -> Outcome:
        return Outcome(OFFER.unpack(self.packed).fallback)

    def candidate_numbers(self) -> list[int]:
        return [each.number for each in CANDIDATE.unpack_all(self.packed[OFFER.size :])]


async def send_charges(
    shard: Shard, charges: Sequence[Charge], context: bytes
) -> tuple[list[Reply], bytes]:
    """One round trip, tried once. Returns each charge's reply, and the accounts that changed."""
    keys, arguments = _for_sending(shard, charges, context)
    return read_replies(
        await shard.run("charge", keys, arguments, replicated=True, patience=None, checked=True)
    )


def charge_command(shard: Shard, charges: Sequence[Charge], context: bytes) -> Command:
    """The same call, for the shard's line."""
    keys, arguments = _for_sending(shard, charges, context)
    return (b"EVALSHA", script("charge").sha, len(keys), *keys, *arguments)


def read_replies(raw: list[Any]) -> tuple[list[Reply], bytes]:
    *replies, accounts = raw
    return [_read_reply(reply) for reply in replies], accounts


async def check_charges(
    ledger: Ledger, shard: Shard, charges: Sequence[Charge], days: Days
) -> list[bytes]:
    """For each charge, the `Verdict` that each candidate would get. Nothing is changed."""
    verdicts: list[bytes] = await ledger.run(shard, "check", *_spread(charges), days)
    return verdicts


async def earlier_winners(ledger: Ledger, shard: Shard, charges: Sequence[Charge]) -> list[int]:
    """The campaigns that have already won any of these impressions."""
    numbers: list[int] = await ledger.run(shard, "winners", [each.keys[0] for each in charges])
    return numbers


async def give_back(ledger: Ledger, shard: Shard, charges: Sequence[Charge], days: Days) -> None:
    """Undo the charges whether or not they have arrived.

    It waits for no replica, so it tells of no account: one could hold charges that were never
    acknowledged, and a worker would put those back after a failover.
    """
    await ledger.run(shard, "give_back", *_spread(charges), days, checked=True)


def _for_sending(
    shard: Shard, charges: Sequence[Charge], context: bytes
) -> tuple[list[bytes], list[bytes]]:
    for charge in charges:
        charge.sent = True
    keys, packed = _spread(charges)
    return [*shard.keys.fixed, *keys], [context, *packed]


def _spread(charges: Sequence[Charge]) -> tuple[list[bytes], list[bytes]]:
    return [key for each in charges for key in each.keys], [each.packed for each in charges]


def _read_reply(reply: bytes | int) -> Reply:
    if isinstance(reply, int):
        return Undecided(reply)
    outcome, attempt = ANSWER.unpack_cells(reply)[:2]
    winner = CANDIDATE.unpack(reply, ANSWER.size) if len(reply) > ANSWER.size else None
    return Decided(attempt.decode(), _OUTCOMES[outcome], winner)
