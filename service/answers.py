"""A decision as the caller gets it, and who may serve while the store cannot be asked."""

from decimal import Decimal

import msgspec

from adalloc.core.money import NANOS_PER_UNIT, to_units
from service.mirror import Mirror

_EXACT_AS_FLOAT = 10**15


class Decision(msgspec.Struct, gc=False):
    impression_id: str
    decision_id: str | None = None
    campaign_id: str | None = None
    value: float | Decimal = 0.0
    cost: float | Decimal = 0.0
    price: float = 0.0
    score: float = 0.0
    reason: str = "store_unavailable"


def as_number(nanos: int) -> float | Decimal:
    return nanos / NANOS_PER_UNIT if nanos < _EXACT_AS_FLOAT else to_units(nanos)


def free_house(mirror: Mirror, turn: int) -> str | None:
    """With nothing recorded, only a house campaign that has no budget or cap may serve."""
    rows, now = mirror.table.rows, mirror.now()
    in_flight = (n for n in mirror.houses if rows[n]["start"] <= now < rows[n]["end"])
    houses = (mirror.entries[number].campaign for number in in_flight)
    free = [
        house.id
        for house in houses
        if not (house.paused or house.frequency_caps) and house.budget is house.daily_budget is None
    ]
    return free[turn % len(free)] if free else None


def without_repeated_house(decisions: list[Decision]) -> list[Decision]:
    shown = {decision.campaign_id for decision in decisions if decision.decision_id}
    for decision in decisions:
        if decision.decision_id is None:
            house, decision.campaign_id = decision.campaign_id, None
            if house not in shown:
                decision.campaign_id = house
                shown.add(house)
    return decisions
