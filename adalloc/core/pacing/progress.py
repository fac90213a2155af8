"""How a campaign stands against the paper's plan, which follows all traffic.

`campaign` is a record of `records.CAMPAIGN`, `allowance` one of its two budgets, and `now` is in
traffic time. Where both budgets are paced, the tighter one counts.
"""

from math import inf
from typing import Any, TypeAlias

from adalloc.core.compiled import inlined

Record: TypeAlias = Any  # NumPy has no type for the fields of a record

_INSTANT = 1e-6


@inlined
def is_paced(campaign: Record) -> bool:
    return bool(campaign.flight.plan_end < inf or campaign.day.plan_end < inf)


@inlined
def remaining(allowance: Record) -> int:
    room: int = allowance.budget - allowance.committed
    return room


@inlined
def delivered(allowance: Record) -> int:
    """What is spent, and what its open holds are expected to come to."""
    amount: int = allowance.committed - allowance.unshown
    return amount


@inlined
def to_go(allowance: Record) -> int:
    amount: int = allowance.goal - delivered(allowance)
    return amount


@inlined
def open_progress(allowance: Record, now: float) -> float:
    """As `progress`, but within the hours of a schedule."""
    length = max(allowance.open_end - allowance.open_start, _INSTANT)
    return min(max(float(now - allowance.open_start) / length, 0.0), 1.0)


@inlined
def progress(allowance: Record, now: float) -> float:
    """The share of the plan's expected traffic that has passed: the paper's h/M."""
    length = max(allowance.plan_end - allowance.plan_start, _INSTANT)
    return min(max(float(now - allowance.plan_start) / length, 0.0), 1.0)


@inlined
def used(allowance: Record, cost: int) -> float:
    """The share of the plan's budget that is gone, once `cost` is paid too."""
    planned = max(allowance.goal - allowance.origin, 1)
    return float((delivered(allowance) + cost - allowance.origin) / planned)


@inlined
def lead(campaign: Record, cost: int, now: float) -> float:
    """Used minus progress: above zero when ahead of the plan."""
    ahead = -inf
    if campaign.flight.plan_end < inf:
        ahead = used(campaign.flight, cost) - progress(campaign.flight, now)
    if campaign.day.plan_end < inf:
        ahead = max(ahead, used(campaign.day, cost) - progress(campaign.day, now))
    return ahead
