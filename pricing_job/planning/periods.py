"""What is left of each flight, cut into periods. A campaign in a period is a cell of the LP."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.days import midnights
from adalloc.core.durations import DAY, HOUR
from adalloc.core.money import UNLIMITED
from pricing_job.planning.market import Market

# Only the first period's prices are served, so the later ones may be coarse.
PERIODS = 8
FURTHEST = 400 * DAY
_GROWTH = 1.7  # the periods' ends lie at this power of 1/8, 2/8 and so on
_LEAST_SHARE_OF_FLIGHT = 0.05
_LEAST_REST_OF_DAY = 3 * HOUR
_DAYS_FROM = 2 * DAY  # periods of a longer flight end at midnights


class Periods(NamedTuple):
    """A row for each campaign. A period may be empty, and all are for a campaign that sits out."""

    edges: Floats  # one more than there are periods
    days: Integers  # how many calendar days each period touches


def lay_periods(market: Market) -> Periods:
    rows, now, in_play = market.table.rows, market.now, market.in_play
    start, has_days = np.maximum(rows["start"], now), rows["day"]["budget"] != UNLIMITED
    has_days |= market.table.of_advertiser(has_days, False)
    # A daily budget without an end needs tomorrow's price too.
    needed = np.where(np.isfinite(rows["end"]), rows["end"], start + _DAYS_FROM)
    needed = needed[market.paced & in_play]
    horizon = max(needed.max() if len(needed) else now + DAY, market.least_horizon)
    horizon = min(horizon, now + FURTHEST)
    start = np.minimum(start, horizon)
    end = np.where(in_play, np.clip(rows["end"], start, horizon), start)

    steps, by_days = np.arange(PERIODS + 1), has_days | (end - start > _DAYS_FROM)
    edges = start[:, None] + (end - start)[:, None] * (steps / PERIODS) ** _GROWTH
    # The first period's prices must hold until the next solve.
    flight = np.maximum(end - market.table.lines()["flight"][0], 0)
    least = _LEAST_SHARE_OF_FLIGHT * flight * ~by_days
    edges = np.maximum(edges, start[:, None] + least[:, None] * steps)

    days = np.zeros((len(rows), PERIODS), np.int64)
    zones = np.array([campaign.timezone for campaign in market.parties])
    for zone in set(zones[by_days & in_play].tolist()):
        own, day_starts = by_days & (zones == zone), np.array(midnights(zone, now, horizon))
        first_day = np.searchsorted(day_starts, start[own], side="right")[:, None]
        day = np.maximum(np.searchsorted(day_starts, edges[own]), first_day + steps - 1)
        # Today is a period of its own, unless it has no budget and is nearly over.
        is_nearly_over = day_starts[first_day[:, 0]] - start[own] < _LEAST_REST_OF_DAY
        day[:, 1] = first_day[:, 0] + (is_nearly_over & ~has_days[own])
        day = np.minimum(day, np.searchsorted(day_starts, end[own])[:, None])
        day[:, 0] = first_day[:, 0] - 1
        edges[own], days[own] = day_starts[day], np.diff(day)
    edges[:, 0], edges[:, -1] = start, end
    return Periods(np.clip(edges, start[:, None], end[:, None]), days)
