"""The rules, compiled. The service and the replay both decide through `judge`.

The paper's symbols, and the words used from here on:

    r  value      b  budget       p      base price    r - v'(s) a  score
    a  cost       s  remaining    v'(s)  price         h/M          progress
"""

from math import exp, inf, isnan
from typing import NamedTuple

from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing import (
    Record,
    affordable_rate,
    is_paced,
    lead,
    remaining,
    room_before_brake,
    used,
)
from adalloc.core.rules import Kind, Rule
from adalloc.core.verdict import Verdict

# The exponential acts on the base price plus this share of the campaign's typical value per cost,
# so that a base price of zero can rise too.
PRICE_OFFSET = 0.1
# Until its first solve, a campaign's bids lose all their score at this lead over the plan.
UNPRICED_LEAD = 0.025
# Without a gamma, the `log` rule takes this share of what each campaign's budget is worth.
LOG_WEIGHT = 0.005

_MAX_EXPONENT = 50.0


class Occasion(NamedTuple):
    """What `judge` needs to know of an impression besides its bids."""

    time: float
    traffic_time: float
    floor: int
    caps_allowed: bool  # false where capped campaigns sit out for want of a user id


@inlined
def judge(
    campaign: Record, rule: Rule, occasion: Occasion, value: int, cost: int
) -> tuple[Verdict, float, float]:
    """A bid's verdict, price and score. Frequency caps are left to the caller."""
    if campaign.house and campaign.known:
        return Verdict.HOUSE_CAMPAIGN, 0.0, 0.0
    verdict = eligibility(campaign, rule, occasion, cost)
    if verdict != Verdict.ELIGIBLE:
        return verdict, 0.0, 0.0
    price = price_of(campaign, rule, occasion.traffic_time, value, cost)
    score = value - price * cost
    return (Verdict.ELIGIBLE if score > occasion.floor else Verdict.PRICED_OUT), price, score


@inlined
def eligibility(campaign: Record, rule: Rule, occasion: Occasion, cost: int) -> Verdict:
    if not campaign.known:
        return Verdict.UNKNOWN_CAMPAIGN
    if campaign.paused:
        return Verdict.PAUSED
    if occasion.time < campaign.start:
        return Verdict.NOT_STARTED
    if occasion.time >= campaign.end:
        return Verdict.ENDED
    if campaign.capped and not occasion.caps_allowed:
        return Verdict.NO_USER_ID
    if cost > remaining(campaign.flight):
        return Verdict.BUDGET_SPENT
    if cost > remaining(campaign.day):
        return Verdict.DAILY_BUDGET_SPENT
    if rule.kind == Kind.ADAPTIVE.value and _is_braked(campaign, occasion.traffic_time):
        return Verdict.AHEAD_OF_PLAN
    return Verdict.ELIGIBLE


@inlined
def price_of(campaign: Record, rule: Rule, now: float, value: float, cost: int) -> float:
    """What one unit of the campaign's budget is worth at traffic time `now`."""
    if rule.kind == Kind.GREEDY.value or not is_paced(campaign):
        return 0.0
    base_price: float = campaign.base_price
    if rule.kind == Kind.ADAPTIVE.value:
        return _adaptive_price(campaign, rule.kappa, now, value, cost)
    if rule.kind == Kind.EXPONENTIAL.value:  # (31)
        return base_price * exp(min(rule.kappa * lead(campaign, cost, now), _MAX_EXPONENT))
    if rule.kind == Kind.LOG.value:  # (28)
        return base_price + _log_term(campaign, rule.gamma, cost)
    if rule.kind == Kind.MIRROR.value:
        return max(base_price + rule.kappa * float(campaign.typical) * lead(campaign, 0, now), 0.0)
    if rule.kind == Kind.MSVV.value:
        spent = used(campaign.flight, 0)
        if campaign.day.plan_end < inf:
            spent = max(spent, used(campaign.day, 0))
        return value / max(cost, 1) * exp(spent - 1)
    return base_price  # (26)


@kernel
def current_price(campaign: Record, rule: Rule, now: float) -> float:
    """The price that a typical, very small bid would meet."""
    return price_of(campaign, rule, now, campaign.typical or 1.0, 1)


@inlined
def _adaptive_price(campaign: Record, kappa: float, now: float, value: float, cost: int) -> float:
    if campaign.priced_rate == 0:
        return value / max(cost, 1) * max(lead(campaign, 0, now), 0.0) / UNPRICED_LEAD
    # The lead since the last solve, over what is left of the flight. A campaign priced to spend
    # 10 an hour that can now afford only 8 is 0.2 ahead, be there a week to go or a minute.
    ahead = 1 - affordable_rate(campaign, now) / campaign.priced_rate
    offset = PRICE_OFFSET * campaign.typical
    price: float = (campaign.soft_price + offset) * exp(min(kappa * ahead, _MAX_EXPONENT)) - offset
    return max(price, 0.0)


@inlined
def _log_term(campaign: Record, gamma: float, cost: int) -> float:
    flight, day = campaign.flight, campaign.day
    left = max(min(remaining(flight), remaining(day)) - cost, 1)
    if isnan(gamma):
        budget = day.budget if day.plan_end < inf else flight.budget
        return float(LOG_WEIGHT * campaign.typical * budget / left)
    return gamma * 1e9 / left


@inlined
def _is_braked(campaign: Record, now: float) -> bool:
    return room_before_brake(campaign.flight, now) < 0 or room_before_brake(campaign.day, now) < 0
