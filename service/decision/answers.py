"""A decision as the caller gets it."""

from decimal import Decimal
from typing import Any

import msgspec
from msgspec import UNSET, UnsetType

from adalloc.core.money import NANOS_PER_UNIT, to_units
from adalloc.store.ledger.charges import Decided
from service.reasons import HOUSE, STORE_UNAVAILABLE, WON, name_of
from service.state.mirror import Mirror

_EXACT_AS_FLOAT = 10**15


class Decision(msgspec.Struct, gc=False):
    impression_id: str
    decision_id: str | None = None
    campaign_id: str | None = None
    value: float | Decimal = 0.0
    cost: float | Decimal = 0.0
    price: float = 0.0
    score: float = 0.0
    reason: str = STORE_UNAVAILABLE
    creative: dict[str, Any] | UnsetType = UNSET
    impression_url: str | UnsetType = UNSET
    click_url: str | UnsetType = UNSET
    loss_url: str | UnsetType = UNSET  # only for a bid


def recorded_decision(mirror: Mirror, impression_id: str, shard: int, reply: Decided) -> Decision:
    decision_id, winner = f"{shard}-{reply.attempt}", reply.winner
    if winner is None:
        return Decision(impression_id, decision_id, reason=name_of(reply.outcome))
    return Decision(
        impression_id,
        decision_id,
        mirror.entries[winner.number].party.id,
        as_number(winner.value),
        as_number(winner.cost),
        winner.price,
        winner.score / NANOS_PER_UNIT,
        WON if winner.value or winner.score else HOUSE,  # a free line has only a score
    )


def as_number(nanos: int) -> float | Decimal:
    return nanos / NANOS_PER_UNIT if nanos < _EXACT_AS_FLOAT else to_units(nanos)
