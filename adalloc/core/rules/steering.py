"""How `adaptive` keeps a campaign on its plan between two solves.

The *line* spreads a budget evenly over the campaign's own bids. The *course* is the way near that
line which the last solve chose.

The paper's equation (31) prices a campaign at `p * exp(kappa * (used - progress))`, where `p` is
the LP's dual value. `steered` is that equation, with two changes: the lead is measured from the
course and as a share of what is left, and a campaign that ties has a tie-break beside its dual.
Around it, `steered_price` lets the price of a campaign that is far behind fade, `room_before_brake`
stops one that is far ahead, and `with_noise` shares out near-ties.
"""

from math import exp, inf, sqrt

from adalloc.core.compiled import inlined, kernel
from adalloc.core.durations import HOUR
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.progress import Record, open_progress, to_go, used
from adalloc.core.rules.opportunity import Opportunity, noise, temperature_of
from adalloc.core.tuning import BAND, CHANCE_LAG, MAX_LAG, MAX_LEAD, SURGE, UNPRICED_LEAD

MAX_EXPONENT = 50.0  # keeps a price finite


@inlined
def count_bid(campaign: Record, time: float, value: int, cost: int) -> None:
    campaign.seen += time >= campaign.start and campaign.halt == 0
    if not campaign.priced and cost > 0:
        campaign.best_ratio = max(campaign.best_ratio, value / cost)


@kernel
def own_progress(campaign: Record, allowance: Record, now: Opportunity) -> float:
    """The share of the campaign's own bids that have come: 0.25 after 100, with 300 to go.

    Nothing is known of its bids before its first price, so until then it follows all traffic.
    """
    if not campaign.priced:
        return open_progress(allowance, now.traffic_time)
    foreseen = _foreseen(campaign, now)
    to_come = (allowance.due - foreseen) * _level(campaign, foreseen) * allowance.course.trust
    had = max(allowance.course.had + campaign.seen, 0.0)
    return float(had / (had + to_come)) if to_come > 0 else 1.0


@kernel
def own_lead(campaign: Record, now: Opportunity) -> float:
    """Used minus progress, of the tighter budget. Zero where there is nothing to pace."""
    flight, day, ahead = campaign.flight, campaign.day, -inf
    if flight.plan_end < inf:
        ahead = used(flight, 0) - own_progress(campaign, flight, now)
    if day.plan_end < inf:
        ahead = max(ahead, used(day, 0) - own_progress(campaign, day, now))
    return ahead if ahead > -inf else 0.0


@kernel
def room_before_brake(campaign: Record, allowance: Record, now: Opportunity, cost: int) -> int:
    """How much more may be committed before the campaign sits out. Below zero, it does."""
    if allowance.plan_end == inf:
        return UNLIMITED
    done = own_progress(campaign, allowance, now)
    allowed = MAX_LEAD if campaign.priced else min(MAX_LEAD, _unpriced_limit(allowance, cost))
    planned = allowance.goal - allowance.origin
    kept_back = max(1 - done - allowed, 0.0) * planned
    if not campaign.priced:
        return to_go(allowance) - int(kept_back)
    should_remain = allowance.goal - on_course(allowance.course, allowance.goal, done)
    if campaign.guaranteed:
        # To be met, it may have a course outside the band. The brake then goes by the course.
        kept_back = min(kept_back, max(should_remain - (MAX_LEAD - BAND) * planned, 0.0))
    if _level(campaign, _foreseen(campaign, now)) > SURGE:
        # The price is too low for so many bids, so brake as if there were none. The lead is
        # measured from the course or the line, whichever allows more.
        should_remain = min(should_remain, (1 - done) * planned)
        kept_back = max(kept_back, should_remain - _unpriced_limit(allowance, cost) * planned)
    return to_go(allowance) - int(kept_back)


@kernel
def steered_price(
    campaign: Record, kappa: float, now: Opportunity, value: float, cost: int
) -> float:
    if not campaign.priced:
        dearest: float = max(campaign.best_ratio, value / max(cost, 1))
        return dearest * max(unpriced_lead(campaign, now, cost), 0.0)
    flight, day, price = campaign.flight, campaign.day, float(campaign.advertiser_price)
    if flight.plan_end == inf and day.budget == UNLIMITED:
        price = 0.0  # its day's course is its part of the advertiser's, and has that price in it
    if flight.plan_end < inf:
        done = own_progress(campaign, flight, now)
        lag = done - used(flight, 0)
        kept = price_kept(lag, CHANCE_LAG * sqrt(cost / max(flight.goal - flight.origin, 1)))
        # The flight's price includes the advertiser's, which holds however far behind it is.
        kept = max(kept, price / max(solved_price(flight.course), price) if price else 0.0)
        price = kept * steered(flight, done, kappa)
    if day.plan_end < inf:
        price += steered(day, own_progress(campaign, day, now), kappa)
    return price


@inlined
def unpriced_lead(campaign: Record, now: Opportunity, cost: int) -> float:
    """The lead of a campaign that has no price yet: 0 on its line, and 1 where it wins nothing."""
    return own_lead(campaign, now) / min(UNPRICED_LEAD, _unpriced_limit(campaign.flight, cost))


@inlined
def price_kept(lag: float, chance: float) -> float:
    """The share of its price that a campaign keeps: all at 6 points behind, and none at 10.

    Where it may lag by more than those 4 points by `chance`, the price fades over that much.
    """
    return min(max(1 - (lag - BAND) / max(MAX_LAG - BAND, chance), 0.0), 1.0)


@kernel
def with_noise(campaign: Record, price: float, lowest: float, now: Opportunity, cost: int) -> float:
    """The price for this impression. The noise shrinks as the price nears its `lowest`."""
    if price <= lowest or cost == 0 or not campaign.priced:
        return price
    scale: float = min(campaign.noise * temperature_of(now) / cost, price - lowest)
    return max(price - scale * noise(now, campaign.number), lowest)


@kernel
def on_course(course: Record, budget: int, done: float) -> float:
    """What should be committed at the progress `done`."""
    if done < course.to_progress:
        part = (done - course.from_progress) / max(course.to_progress - course.from_progress, 1e-9)
        step = course.to_committed - course.from_committed
        return float(course.from_committed + step * max(part, 0.0))
    part = (done - course.to_progress) / max(1 - course.to_progress, 1e-9)
    return float(course.to_committed + (budget - course.to_committed) * part)


@inlined
def solved_price(course: Record) -> float:
    """What steering starts from."""
    return float(course.price + course.tie_break)


@inlined
def _foreseen(campaign: Record, now: Opportunity) -> float:
    """The bids that the last solve expected between then and now."""
    return float(campaign.foreseen + campaign.bid_rate * max(now.time - campaign.foreseen_at, 0.0))


@inlined
def _level(campaign: Record, foreseen: float) -> float:
    """The factor on the bids to come: near 2 once twice as many as foreseen have been seen.

    Without it, a surge would look like the end of the flight, and spend the budget at once.
    """
    return float(max((campaign.evidence + campaign.seen) / (campaign.evidence + foreseen), 1.0))


@kernel
def steered(allowance: Record, done: float, kappa: float) -> float:
    # The lead over the course, as a share of what the course has left. So a campaign that should
    # have 10 left and has 8 is 0.2 ahead, be there a week to go or a minute.
    should_remain = allowance.goal - on_course(allowance.course, allowance.goal, done)
    ahead = 1 - to_go(allowance) / max(should_remain, 1.0)
    return solved_price(allowance.course) * exp(min(kappa * ahead, MAX_EXPONENT))


@kernel
def _unpriced_limit(allowance: Record, cost: int) -> float:
    """The largest lead before the first price: an hour of the plan, or else two impressions."""
    if allowance.plan_end == inf:
        return inf
    one = cost / max(allowance.goal - allowance.origin, 1)
    hour = HOUR / max(allowance.open_end - allowance.open_start, 1.0)
    return float(max(hour - one, 2 * one))
