"""How a campaign stands against its plan.

`campaign` is a record of `table.CAMPAIGN`, `allowance` one of its two budgets, and `now` is in
traffic time. Where both budgets are paced, the tighter one counts.
"""

from math import inf
from typing import Any, TypeAlias

import numpy as np

from adalloc.core.arrays import Floats, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.money import UNLIMITED

Record: TypeAlias = Any  # NumPy has no type for the fields of a record

# An even campaign sits out while it is further than this ahead of its plan.
MAX_LEAD = 0.1

_INSTANT = 1e-6


@inlined
def is_paced(campaign: Record) -> bool:
    return bool(campaign.flight.plan_end < inf or campaign.day.plan_end < inf)


@inlined
def remaining(allowance: Record) -> int:
    room: int = allowance.budget - allowance.committed
    return room


@inlined
def time_left(allowance: Record, now: float) -> float:
    return max(float(allowance.plan_end - max(now, allowance.plan_start)), _INSTANT)


@inlined
def progress(allowance: Record, now: float) -> float:
    """The share of the plan's expected traffic that has passed: the paper's h/M."""
    length = max(allowance.plan_end - allowance.plan_start, _INSTANT)
    return min(max(float(now - allowance.plan_start) / length, 0.0), 1.0)


@inlined
def used(allowance: Record, cost: int) -> float:
    """The share of the plan's budget that is gone, once `cost` is paid too."""
    planned = max(allowance.budget - allowance.origin, 1)
    return float((allowance.committed + cost - allowance.origin) / planned)


@inlined
def lead(campaign: Record, cost: int, now: float) -> float:
    """Used minus progress: above zero when ahead of the plan."""
    ahead = -inf
    if campaign.flight.plan_end < inf:
        ahead = used(campaign.flight, cost) - progress(campaign.flight, now)
    if campaign.day.plan_end < inf:
        ahead = max(ahead, used(campaign.day, cost) - progress(campaign.day, now))
    return ahead


@inlined
def affordable_rate(campaign: Record, now: float) -> float:
    """What the campaign can spend in each traffic second from now on."""
    flight, day = campaign.flight, campaign.day
    rate = inf
    if flight.plan_end < inf:
        rate = remaining(flight) / time_left(flight, now)
    if day.plan_end < inf:
        today = min(remaining(day), remaining(flight))
        rate = min(rate, today / time_left(day, now))
    return max(rate, 0.0)


@inlined
def room_before_brake(allowance: Record, now: float) -> int:
    """How much more may be committed before the campaign sits out. Below zero, it does."""
    if allowance.plan_end == inf:
        return UNLIMITED
    kept_back = max(1 - progress(allowance, now) - MAX_LEAD, 0.0)
    return remaining(allowance) - int(kept_back * (allowance.budget - allowance.origin))


@kernel
def affordable_rates(campaigns: Records, now: float) -> Floats:
    return np.array([affordable_rate(campaign, now) for campaign in campaigns], np.float64)
