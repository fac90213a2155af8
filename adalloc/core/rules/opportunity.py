"""An impression as the rules meet it, and the noise that shares out its near-ties."""

from math import log
from typing import NamedTuple

from adalloc.core.compiled import inlined
from adalloc.core.hashing import uniform
from adalloc.core.pacing.progress import Record, remaining
from adalloc.core.pacing.standing import runs_now
from adalloc.core.tuning import TEMPERATURE


class Opportunity(NamedTuple):
    """What `judge` needs to know of an impression besides its bids."""

    time: float
    traffic_time: float
    floor: int
    caps_allowed: bool  # false where capped campaigns sit out for want of a user id
    draw: int = 0  # seeds the noise, so that a retry gets the same answer
    highest: int = 0  # the highest bid, which sets the scale of the noise
    sponsored: float = 0.0  # the shares of the sponsors that bid, together


@inlined
def can_win_now(campaign: Record, time: float) -> bool:
    """It runs, is within its schedule, and has budget left."""
    return bool(runs_now(campaign, time) and campaign.halt == 0 and remaining(campaign.flight) > 0)


@inlined
def with_bid(highest: int, campaign: Record, value: int, time: float, floor: int) -> int:
    """`highest` after one more bid.

    A guarantee may win below the floor. Its bid is counted on top of the floor, so that the
    distance between the two, which sets the temperature, does not vanish.
    """
    if campaign.guaranteed:
        value = max(value, floor) + floor
    return value if value > highest and can_win_now(campaign, time) else highest


@inlined
def temperature_of(opportunity: Opportunity) -> float:
    return TEMPERATURE * max(opportunity.highest - opportunity.floor, 1)


@inlined
def noise(opportunity: Opportunity, number: int) -> float:
    """In temperatures. With it added to the scores, the winner is drawn from their softmax.

    That is the Gumbel-max trick, which needs Gumbel noise on every option. The floor and bids
    without a price must stay as they are, so their noise is subtracted from all others instead.
    """
    return log(log(uniform(opportunity.draw, 1)) / log(uniform(opportunity.draw, number + 2)))
