"""Decisions and notices as the event log has them.

The ledger says which call has changed a count, and only that call's worker writes an event. So the
events add up to the ledger's counts, however often a request is repeated.
"""

from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec

from adalloc.core.campaigns.attributes import name_key, unpack_attributes
from adalloc.store.ledger.charges import Charge, Decided, Refund
from adalloc.store.ledger.holds import Ending, Order
from service.decision.answers import Decision, as_number, recorded_decision
from service.decision.requests import Request
from service.events.writer import Writer
from service.state.mirror import Mirror

_NOTICES_THAT_COUNT = ("settled", "late", "clicked", "cancelled")
_KINDS_OF_REQUEST_REMEMBERED = 1024


class _Event(msgspec.Struct, gc=False):
    event: str
    timestamp: datetime
    decision_id: str | None
    campaign_id: str | None
    # What it has added to the campaign's counts.
    charged: float | Decimal
    revenue: float | Decimal
    impressions: int
    clicks: int


class _DecisionEvent(_Event, gc=False):
    impression_id: str
    user_id: str | None
    attributes: msgspec.Raw | None
    values: Any
    costs: Any
    floor: float | Decimal
    hold: bool
    creative_id: str | None
    value: float | Decimal
    cost: float | Decimal
    price: float
    score: float
    reason: str


class Events:
    def __init__(self, mirror: Mirror, writer: Writer, private: tuple[str, ...]) -> None:
        self._mirror, self._writer, self._clock = mirror, writer, mirror.ledger.clock
        self._private = {name_key(name) for name in private}
        self._attributes = lru_cache(_KINDS_OF_REQUEST_REMEMBERED)(self._public_attributes)

    def decided(self, charge: Charge, decision: Decision, reply: Decided | None) -> None:
        """`reply` is None where the answer was given without the ledger."""
        request: Request = charge.request
        now, winner = self._clock(), reply and reply.winner
        is_paid = reply is not None and reply.held_at is None
        event = _DecisionEvent(
            "decision",
            datetime.fromtimestamp(now, UTC),
            decision.decision_id,
            decision.campaign_id,
            decision.cost if is_paid else 0.0,
            decision.value if is_paid else 0.0,
            int(bool(winner) and not request.hold),
            0,
            request.impression_id,
            f"{request.user % 2**64:016x}" if request.user else None,
            self._attributes(request.attributes) if request.attributes else None,
            _amounts(request.values),
            _amounts(request.costs),
            as_number(request.floor),
            request.hold,
            (winner.creative or None) if winner else None,
            decision.value,
            decision.cost,
            decision.price,
            decision.score,
            decision.reason,
        )
        self._writer.add(now, event)

    def refunded(self, shard: int, charge: Charge, refund: Refund) -> None:
        """An answer that was never sent counts all the same if a retry has got it."""
        reply, is_own = refund.decided, refund.decided.attempt == charge.attempt.decode()
        if reply.winner and reply.winner.number >= len(self._mirror.entries):
            return
        decision = recorded_decision(self._mirror, charge.request.impression_id, shard, reply)
        if refund.stands:
            self.decided(charge, decision, reply)
        elif reply.winner and not is_own:  # it stood for this retry, which was not answered either
            paid, shown = reply.held_at is None, not charge.hold
            counts = -reply.winner.cost * paid, -reply.winner.value * paid, -shown, 0
            self._add("cancel", decision.decision_id, reply.winner.number, *counts)

    def ended(self, shard: int, order: Order, ending: Ending) -> None:
        if ending.notice in _NOTICES_THAT_COUNT:
            self._add(order.action, f"{shard}-{order.hold}", ending.number, *ending.added)

    def _add(self, name: str, decision_id: str | None, number: int, *counts: int) -> None:
        now, entries, (spent, revenue, impressions, clicks) = (
            self._clock(),
            self._mirror.entries,
            counts,
        )
        campaign_id = entries[number].party.id if number < len(entries) else None
        head = name, datetime.fromtimestamp(now, UTC), decision_id, campaign_id
        event = _Event(*head, as_number(spent), as_number(revenue), impressions, clicks)
        self._writer.add(now, event)

    def _public_attributes(self, packed: bytes) -> msgspec.Raw:
        attributes = {
            name.decode(): values[0].decode() if len(values) == 1 else [*map(bytes.decode, values)]
            for name, values in unpack_attributes(packed).items()
            if name not in self._private
        }
        return msgspec.Raw(msgspec.json.encode(attributes))


def _amounts(posted: bytes | Mapping[str, int]) -> object:
    if isinstance(posted, bytes):  # as it came, so a line break can only be white space
        has_breaks = b"\n" in posted or b"\r" in posted
        return msgspec.Raw(posted.translate(None, b"\r\n") if has_breaks else posted)
    return {campaign_id: as_number(nanos) for campaign_id, nanos in posted.items()}
