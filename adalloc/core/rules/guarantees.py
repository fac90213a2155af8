"""The price of a guarantee under `adaptive`. It falls below zero as far as the goal needs.

At a price of -0.002, a guarantee that pays 0.003 scores 0.005, and so beats a bid of 0.004. The
price starts from the LP's (`pricing_job/planning/rows/guarantees.py`), and is steered here.
"""

from math import exp, inf

from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record, delivered, used
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.steering import (
    MAX_EXPONENT,
    on_course,
    own_progress,
    price_kept,
    solved_price,
    steered,
    steered_price,
    unpriced_lead,
    with_noise,
)
from adalloc.core.tuning import GUARANTEES_RESERVE, GUARANTEES_SIGHT, STRONGEST


@kernel
def guarantee_price(
    campaign: Record, kappa: float, now: Opportunity, value: float, cost: int
) -> float:
    lowest = _lowest(campaign, now, value, cost)
    flight_is_paced = campaign.flight.plan_end < inf
    goal = campaign.flight if flight_is_paced else campaign.day
    if goal.plan_end == inf:
        return lowest
    done = own_progress(campaign, goal, now)
    if not campaign.priced:
        lag = -unpriced_lead(campaign, now, cost) / max(1 - done, 1e-9)
        if lag <= 0:
            return steered_price(campaign, kappa, now, value, cost)
        # It is behind and has no price yet, so it bids a growing multiple of its value.
        return max(-value / max(cost, 1) * _growth(lag), lowest)

    planned, budget = on_course(goal.course, goal.budget, done), max(goal.budget, 1)
    lag = (planned - delivered(goal)) / budget
    if campaign.urgency > 0:
        # Overbooked. It outbids all else, and yields only to one that will fall further short.
        shortfall = min(max(campaign.urgency + lag, 0.0), 1.0)
        return float(max(lowest * (1 + shortfall), -campaign.penalty))
    gain = max((goal.plan_end - now.traffic_time) / GUARANTEES_SIGHT, 1.0)
    should_remain = goal.budget - planned - GUARANTEES_RESERVE * budget / gain - cost / 2
    ahead = gain * kappa * (1 - (goal.budget - delivered(goal)) / max(should_remain, 1.0))
    # A factor would move a negative price the wrong way, so steering adds a multiple of its size.
    size = abs(solved_price(goal.course))
    price = solved_price(goal.course) + (0.0 if flight_is_paced else campaign.advertiser_price)
    price += size * (_growth(ahead) if ahead > 0 else -_growth(-ahead))
    if flight_is_paced and campaign.day.plan_end < inf:
        today = own_progress(campaign, campaign.day, now)
        kept = price_kept(today - used(campaign.day, 0), 0.0)
        price += kept * steered(campaign.day, today, kappa)
    kept = price_kept(lag, 0.0)
    return float(max(kept * price + (1 - kept) * lowest, lowest))


@inlined
def guarantee_with_noise(
    campaign: Record, price: float, now: Opportunity, value: float, cost: int
) -> float:
    return with_noise(campaign, price, _lowest(campaign, now, value, cost), now, cost)


@inlined
def _lowest(campaign: Record, now: Opportunity, value: float, cost: int) -> float:
    """The price at which it gives up all that it may."""
    return float(-min(campaign.penalty, STRONGEST * max(now.highest, value) / max(cost, 1)))


@inlined
def _growth(exponent: float) -> float:
    return exp(min(exponent, MAX_EXPONENT)) - 1
