"""The rules, compiled: what one bid scores. `selection.py` compares an impression's bids.

The paper's symbols, and the words used from here on:

    r  value      b  budget       p      base price    r - v'(s) a  score
    a  cost       s  remaining    v'(s)  price         h/M          progress
"""

from math import exp, inf, isnan

from adalloc.core.arrays import Records
from adalloc.core.compiled import inlined, kernel, variable
from adalloc.core.hashing import uniform
from adalloc.core.pacing.progress import Record, is_paced, lead, remaining, used
from adalloc.core.rules.guarantees import guarantee_price, guarantee_with_noise
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.rotation import is_its_turn, sponsor_price
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.rules.steering import (
    MAX_EXPONENT,
    own_lead,
    room_before_brake,
    steered_price,
    with_noise,
)
from adalloc.core.verdict import Verdict

# Without a gamma, the `log` rule takes this share of what each campaign's budget is worth.
LOG_WEIGHT = 0.005


@inlined
def judge(
    campaign: Record, rule: Rule, opportunity: Opportunity, value: int, cost: int
) -> tuple[Verdict, float, float]:
    """A bid's verdict, price and score. Caps and its advertiser are left to the caller."""
    if campaign.house and campaign.known:
        return Verdict.HOUSE_CAMPAIGN, 0.0, 0.0
    verdict = eligibility(campaign, rule, opportunity, cost)
    if verdict != Verdict.ELIGIBLE:
        return verdict, 0.0, 0.0
    if campaign.sponsor:
        price = sponsor_price(campaign, opportunity, value, cost)
        return Verdict.ELIGIBLE, price, value - price * cost
    price = price_of(campaign, rule, opportunity, float(value), cost)
    if rule.kind == Kind.ADAPTIVE.value and campaign.guaranteed:
        price = guarantee_with_noise(campaign, price, opportunity, value, cost)
    elif rule.kind == Kind.ADAPTIVE.value:
        price = with_noise(campaign, price, 0.0, opportunity, cost)
    score = value - price * cost
    return (Verdict.ELIGIBLE if score > opportunity.floor else Verdict.PRICED_OUT), price, score


@inlined
def cannot_beat(campaign: Record, value: int, tier: int, score: float) -> bool:
    """Whether a bid need not be judged, beside one of that tier and score."""
    if not campaign.outranks:  # no price of its own is negative
        return tier > 0 or value < score
    can_add = campaign.guaranteed or campaign.sponsor
    return bool(campaign.tier < tier or (campaign.tier == tier and value < score and not can_add))


@inlined
def bill_of(campaign: Record, value: int, cost: int) -> int:
    """What its advertiser pays, which is always money."""
    return value if campaign.counts_impressions else cost


@inlined
def advertiser_verdict(
    rows: Records, campaign: Record, opportunity: Opportunity, value: int, cost: int
) -> Verdict:
    if campaign.advertiser < 0:
        return Verdict.ELIGIBLE
    advertiser, bill = rows[campaign.advertiser], bill_of(campaign, value, cost)
    if advertiser.capped and not opportunity.caps_allowed:
        return Verdict.NO_USER_ID
    yields = bill > 0 and not campaign.guaranteed
    if bill > remaining(advertiser.flight) - yields * int(advertiser.flight.course.reserved):
        return Verdict.ADVERTISER_BUDGET_SPENT
    if bill > remaining(advertiser.day) - yields * int(advertiser.day.course.reserved):
        return Verdict.ADVERTISER_DAILY_BUDGET_SPENT
    return Verdict.ELIGIBLE


@inlined
def eligibility(campaign: Record, rule: Rule, opportunity: Opportunity, cost: int) -> Verdict:
    if not campaign.known:
        return Verdict.UNKNOWN_CAMPAIGN
    if campaign.paused:
        return Verdict.PAUSED
    if opportunity.time < campaign.start:
        return Verdict.NOT_STARTED
    if opportunity.time >= campaign.end:
        return Verdict.ENDED
    if campaign.halt:
        is_off = campaign.halt == Verdict.OFF_SCHEDULE.value
        return Verdict.OFF_SCHEDULE if is_off else Verdict.ADVERTISER_PAUSED
    if campaign.capped and not opportunity.caps_allowed:
        return Verdict.NO_USER_ID
    if cost > remaining(campaign.flight):
        return Verdict.BUDGET_SPENT
    if cost > remaining(campaign.day):
        return Verdict.DAILY_BUDGET_SPENT
    if campaign.sponsor and not is_its_turn(campaign, opportunity):
        return Verdict.SHARE_REACHED
    if min(brakes_of(campaign, rule, opportunity, cost)) < 0:
        return Verdict.AHEAD_OF_PLAN
    return Verdict.ELIGIBLE


@inlined
def price_of(
    campaign: Record, rule: Rule, opportunity: Opportunity, value: float, cost: int
) -> float:
    """What one unit of the campaign's budget is worth."""
    if rule.kind == Kind.ADAPTIVE.value and campaign.guaranteed:
        return guarantee_price(campaign, rule.kappa, opportunity, value, cost)
    if rule.kind == Kind.GREEDY.value or not is_paced(campaign):
        return 0.0
    base_price: float = max(campaign.base_price, 0.0)  # the paper knows no guarantee
    now = opportunity.traffic_time
    if rule.kind == Kind.ADAPTIVE.value:
        return steered_price(campaign, rule.kappa, opportunity, value, cost)
    if rule.kind == Kind.EXPONENTIAL.value:  # (31)
        return base_price * exp(min(rule.kappa * lead(campaign, cost, now), MAX_EXPONENT))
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
def wins_tie(
    campaign: Record, earlier: Record, rule: Rule, opportunity: Opportunity, are_stored: bool
) -> bool:
    """Against one with the same score that was listed earlier: by being further behind.

    Stored rates are listed in an order that nobody has chosen, so those draw lots next.
    """
    is_adaptive = rule.kind == Kind.ADAPTIVE.value
    lag = own_lead(earlier, opportunity) - own_lead(campaign, opportunity) if is_adaptive else 0.0
    if lag or not are_stored:
        return lag > 0
    draw = opportunity.draw
    return uniform(draw, -1 - campaign.number) < uniform(draw, -1 - earlier.number)


@kernel
def current_price(campaign: Record, rule: Rule, now: Opportunity) -> float:
    """The price that a typical, very small bid would meet."""
    return price_of(campaign, rule, now, campaign.typical or 1.0, variable(1))


@inlined
def brakes_of(campaign: Record, rule: Rule, now: Opportunity, cost: int) -> tuple[float, float]:
    """How much more its flight and its day may commit before it sits out.

    The books brake too, or a burst that is judged all at once would run through.
    """
    if rule.kind != Kind.ADAPTIVE.value:
        return inf, inf
    room = room_before_brake(campaign, campaign.flight, now, cost)
    return float(room), float(room_before_brake(campaign, campaign.day, now, cost))


@inlined
def _log_term(campaign: Record, gamma: float, cost: int) -> float:
    flight, day = campaign.flight, campaign.day
    left = max(min(remaining(flight), remaining(day)) - cost, 1)
    if isnan(gamma):
        budget = day.budget if day.plan_end < inf else flight.budget
        return float(LOG_WEIGHT * campaign.typical * budget / left)
    return gamma * 1e9 / left
