"""An impression as the rules meet it, and the lots that share out its near-ties."""

from math import log
from typing import NamedTuple

from adalloc.core.compiled import inlined
from adalloc.core.hashing import uniform
from adalloc.core.pacing.progress import Record, remaining
from adalloc.core.tuning import TEMPERATURE


class Opportunity(NamedTuple):
    """What `judge` needs to know of an impression besides its bids."""

    time: float
    traffic_time: float
    floor: int
    caps_allowed: bool  # false where capped campaigns sit out for want of a user id
    draw: int = 0  # the same number gives the same lots
    highest: int = 0  # see `with_bid`


@inlined
def in_play(campaign: Record, time: float) -> bool:
    """Whether the plan counts on the campaign's bids."""
    in_flight = campaign.start <= time < campaign.end and remaining(campaign.flight) > 0
    sits_out = campaign.paused or campaign.house or campaign.halt != 0
    return bool(in_flight and campaign.known and not sits_out)


@inlined
def with_bid(highest: int, campaign: Record, value: int, time: float, floor: int) -> int:
    """The highest of the bids in play so far. A guarantee's stands clear of any floor."""
    if campaign.guaranteed:
        value = max(value, floor) + floor
    return value if value > highest and in_play(campaign, time) else highest


@inlined
def temperature_of(opportunity: Opportunity) -> float:
    return TEMPERATURE * max(opportunity.highest - opportunity.floor, 1)


@inlined
def luck(opportunity: Opportunity, number: int) -> float:
    """In temperatures. With it added to the scores, the winner is drawn from their softmax.

    That takes Gumbel noise on every option. A bid without a price cannot carry any, nor can the
    floor, so theirs is taken from all the others instead.
    """
    return log(log(uniform(opportunity.draw, 1)) / log(uniform(opportunity.draw, number + 2)))
