"""How `adaptive` keeps a campaign on its plan between two solves.

The *line* spreads a budget evenly over the campaign's own bids. The *course* is the way near that
line which the last solve chose.
"""

from math import exp, inf

from adalloc.core.compiled import inlined, kernel
from adalloc.core.durations import HOUR
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.progress import Record, progress, remaining, used
from adalloc.core.rules.opportunity import Opportunity, luck, temperature_of

# Distances from the line, as shares of the budget. A solve stays within the band. Further ahead
# than the lead, a campaign sits out. Further behind than the lag, it bids its full value.
BAND = 0.06
MAX_LEAD = 0.1
MAX_LAG = 0.1
# Until its first solve, a campaign's price rises with its lead, and here shuts out its best bid.
UNPRICED_LEAD = 0.025
# However small a budget is, a distance of this many impressions is within any of these.
FEW_IMPRESSIONS = 2
# The exponential acts on the price plus this share of the campaign's typical value per cost, so
# that a price of zero can rise too.
PRICE_OFFSET = 0.1

MAX_EXPONENT = 50.0
_SURGE = 2.0


@inlined
def count_bid(campaign: Record, time: float, value: int, cost: int) -> None:
    campaign.seen += time >= campaign.start and campaign.halt == 0
    if not campaign.priced and cost > 0:
        campaign.best_ratio = max(campaign.best_ratio, value / cost)


@kernel
def own_progress(campaign: Record, allowance: Record, now: Opportunity) -> float:
    """The bids that it has had, over those and the ones to come. Unpriced, it follows traffic."""
    if not campaign.priced:
        return progress(allowance, now.traffic_time)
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
    allowed = MAX_LEAD if campaign.priced else min(MAX_LEAD, _first_lead(allowance, cost))
    planned = allowance.budget - allowance.origin
    kept_back = max(1 - done - allowed, 0.0) * planned
    if not campaign.priced:
        return remaining(allowance) - int(kept_back)
    should_remain = allowance.budget - on_course(allowance.course, allowance.budget, done)
    if campaign.guaranteed:  # its course may work further ahead, to be met
        kept_back = min(kept_back, max(should_remain - (MAX_LEAD - BAND) * planned, 0.0))
    if _level(campaign, _foreseen(campaign, now)) > _SURGE:
        # Its price was for far less supply, and is as good as none. It may still reach its line.
        should_remain = min(should_remain, (1 - done) * planned)
        kept_back = max(kept_back, should_remain - _first_lead(allowance, cost) * planned)
    return remaining(allowance) - int(kept_back)


@kernel
def steered_price(
    campaign: Record, kappa: float, now: Opportunity, value: float, cost: int
) -> float:
    if not campaign.priced:
        dearest: float = max(campaign.best_ratio, value / max(cost, 1))
        return dearest * max(unpriced_lead(campaign, now, cost), 0.0)
    flight, day, price = campaign.flight, campaign.day, float(campaign.advertiser_price)
    if flight.plan_end < inf:
        done = own_progress(campaign, flight, now)
        lag = done - used(flight, FEW_IMPRESSIONS * cost // 2)
        # The flight's price includes the advertiser's, which holds however far behind it is.
        kept = max(patience(lag), price / flight.course.price if price else 0.0)
        price = kept * steered(flight, done, kappa, campaign.typical)
    if day.plan_end < inf:
        price += steered(day, own_progress(campaign, day, now), kappa, campaign.typical)
    return price


@inlined
def unpriced_lead(campaign: Record, now: Opportunity, cost: int) -> float:
    """1 where it shuts the campaign out."""
    return own_lead(campaign, now) / min(UNPRICED_LEAD, _first_lead(campaign.flight, cost))


@inlined
def patience(lag: float) -> float:
    """How much of its price a campaign keeps."""
    return min(max((MAX_LAG - lag) / (MAX_LAG - BAND), 0.0), 1.0)


@kernel
def drawn_price(
    campaign: Record, price: float, lowest: float, now: Opportunity, cost: int
) -> float:
    """The price with this impression's luck, which fades as the price nears its `lowest`."""
    if price <= lowest or cost == 0 or not campaign.priced:
        return price
    stake: float = min(campaign.luck * temperature_of(now) / cost, price - lowest)
    return max(price - stake * luck(now, campaign.number), lowest)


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
def _foreseen(campaign: Record, now: Opportunity) -> float:
    return float(campaign.foreseen + campaign.bid_rate * max(now.time - campaign.foreseen_at, 0.0))


@inlined
def _level(campaign: Record, foreseen: float) -> float:
    """More bids than foreseen promise more to come, or a surge would spend the budget at once."""
    return float(max((campaign.evidence + campaign.seen) / (campaign.evidence + foreseen), 1.0))


@kernel
def steered(allowance: Record, done: float, kappa: float, typical: float) -> float:
    # The lead over the course, as a share of what the course has left. So a campaign that should
    # have 10 left and has 8 is 0.2 ahead, be there a week to go or a minute.
    should_remain = allowance.budget - on_course(allowance.course, allowance.budget, done)
    ahead = 1 - remaining(allowance) / max(should_remain, 1.0)
    offset = PRICE_OFFSET * typical
    price: float = (allowance.course.price + offset) * exp(min(kappa * ahead, MAX_EXPONENT))
    return max(price - offset, 0.0)


@kernel
def _first_lead(allowance: Record, cost: int) -> float:
    """Before the first price: an hour of the plan with this impression, or a few impressions."""
    if allowance.plan_end == inf:
        return inf
    one = cost / max(allowance.budget - allowance.origin, 1)
    hour = HOUR / max(allowance.plan_end - allowance.plan_start, 1.0)
    return float(max(hour - one, FEW_IMPRESSIONS * one))
