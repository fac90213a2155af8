"""The price of a guarantee under `adaptive`. It falls below zero as far as the goal needs."""

from math import exp, inf

from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.steering import (
    FEW_IMPRESSIONS,
    MAX_EXPONENT,
    PRICE_OFFSET,
    drawn_price,
    on_course,
    own_progress,
    patience,
    steered,
    steered_price,
    unpriced_lead,
)

# Without a penalty, the most that is given up: in multiples of the impression's highest bid.
STRONGEST = 100.0
# It steers to be done with this share of its goal to spare, since the last bids may not come.
_RESERVE = 0.01
_UNPRICED_GAIN = 3.0


@kernel
def guarantee_price(
    campaign: Record, kappa: float, now: Opportunity, value: float, cost: int
) -> float:
    lowest = _lowest(campaign, now, value, cost)
    has_flight_goal = campaign.flight.plan_end < inf
    goal = campaign.flight if has_flight_goal else campaign.day
    if goal.plan_end == inf:
        return lowest
    done = own_progress(campaign, goal, now)
    if not campaign.priced:
        lag = -unpriced_lead(campaign, now, cost) / max(1 - done, 1e-9)
        if lag <= 0:
            return steered_price(campaign, kappa, now, value, cost)
        return max(-value / max(cost, 1) * _growth(_UNPRICED_GAIN * lag), lowest)

    due, budget = on_course(goal.course, goal.budget, done), max(goal.budget, 1)
    lag = (due - goal.committed) / budget
    if campaign.urgency > 0:
        # Overbooked. It outbids all else, and yields only to one that will fall further short.
        shortfall = min(max(campaign.urgency + lag, 0.0), 1.0)
        return float(max(lowest * (1 + shortfall), -campaign.penalty))
    should_remain = goal.budget - due - _RESERVE * budget - cost / 2
    ahead = kappa * (1 - (goal.budget - goal.committed) / max(should_remain, 1.0))
    stake = abs(goal.course.price) + PRICE_OFFSET * campaign.typical
    price = goal.course.price + (0.0 if has_flight_goal else campaign.advertiser_price)
    price += stake * (_growth(ahead) if ahead > 0 else -_growth(-ahead))
    if has_flight_goal and campaign.day.plan_end < inf:
        today = own_progress(campaign, campaign.day, now)
        price += steered(campaign.day, today, kappa, campaign.typical)
    kept = patience(lag - FEW_IMPRESSIONS * cost / budget)
    return float(max(kept * price + (1 - kept) * lowest, lowest))


@inlined
def drawn_guarantee_price(
    campaign: Record, price: float, now: Opportunity, value: float, cost: int
) -> float:
    return drawn_price(campaign, price, _lowest(campaign, now, value, cost), now, cost)


@inlined
def _lowest(campaign: Record, now: Opportunity, value: float, cost: int) -> float:
    return float(-min(campaign.penalty, STRONGEST * max(now.highest, value) / max(cost, 1)))


@inlined
def _growth(exponent: float) -> float:
    return exp(min(exponent, MAX_EXPONENT)) - 1
