"""What is left of each flight, cut into periods. A campaign in a period is a cell of the LP."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.days import midnights
from adalloc.core.durations import DAY
from adalloc.core.money import UNLIMITED
from adalloc.core.tuning import DAILY_PERIODS_FROM, LEAST_PERIOD, PERIOD_GROWTH, PERIODS
from pricing_job.planning.market import Market

FURTHEST = 400 * DAY


class Periods(NamedTuple):
    """A row for each campaign. A period may be empty, and all are for a campaign that sits out."""

    edges: Floats  # one more than there are periods
    days: Integers  # how many calendar days each period touches


def lay_periods(market: Market) -> Periods:
    rows, now, can_still_win = market.table.rows, market.now, market.can_still_win
    start, has_days = np.maximum(rows["start"], now), rows["day"]["budget"] != UNLIMITED
    has_days |= market.table.of_advertiser(has_days, False)
    # A daily budget without an end needs tomorrow's price too.
    needed = np.where(np.isfinite(rows["end"]), rows["end"], start + DAILY_PERIODS_FROM)
    # A sponsorship has no price, but its first days show whether its share is oversold.
    first_days = np.minimum(needed, start + DAILY_PERIODS_FROM)
    is_booked_ahead = rows["sponsor"] & (rows["start"] > now)
    needed = np.append(
        needed[market.paced & can_still_win], first_days[is_booked_ahead & can_still_win]
    )
    horizon = max(needed.max() if len(needed) else now + DAY, market.least_horizon)
    horizon = min(horizon, now + FURTHEST)
    start = np.minimum(start, horizon)
    end = np.where(can_still_win, np.clip(rows["end"], start, horizon), start)

    steps, by_days = np.arange(PERIODS + 1), has_days | (end - start > DAILY_PERIODS_FROM)
    edges = start[:, None] + (end - start)[:, None] * (steps / PERIODS) ** PERIOD_GROWTH
    flight = np.maximum(end - market.table.lines()["flight"][0], 0)
    least = LEAST_PERIOD * flight * ~by_days
    edges = np.maximum(edges, start[:, None] + least[:, None] * steps)

    days = np.zeros((len(rows), PERIODS), np.int64)
    zones = np.array([campaign.timezone for campaign in market.parties])
    for zone in set(zones[by_days & can_still_win].tolist()):
        own, day_starts = by_days & (zones == zone), np.array(midnights(zone, now, horizon))
        first_day = np.searchsorted(day_starts, start[own], side="right")[:, None]
        day = np.maximum(np.searchsorted(day_starts, edges[own]), first_day + steps - 1)
        day[:, 1] = first_day[:, 0]  # today is a period of its own
        day = np.minimum(day, np.searchsorted(day_starts, end[own])[:, None])
        day[:, 0] = first_day[:, 0] - 1
        edges[own], days[own] = day_starts[day], np.diff(day)
    edges[:, 0], edges[:, -1] = start, end
    return Periods(np.clip(edges, start[:, None], end[:, None]), days)
