"""How many bids each campaign can expect, hour by hour of the week.

A *week* is 169 running totals: the bids from Monday 00:00 UTC to each hour, and to its end.
"""

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.compiled import inlined, kernel
from adalloc.core.durations import FIRST_MONDAY, HOUR, WEEK
from adalloc.core.traffic.curve import HOURS_IN_WEEK

_NEVER = 1e12  # later than any date, and still a number


class Supply:
    """`rates` has a row for each campaign, of bids a second. So has each array of moments."""

    def __init__(self, rates: Floats) -> None:
        self._weeks = week_of(rates)

    def between(self, start: Floats, end: Floats) -> Floats:
        moments = np.array(np.broadcast_arrays(start, end), np.float64)
        totals = _each_between(self._weeks, *np.ascontiguousarray(np.atleast_3d(moments)))
        return totals.reshape(len(totals), *moments.shape[2:])


def week_of(rates: Floats) -> Floats:
    week = np.zeros((*rates.shape[:-1], HOURS_IN_WEEK + 1))
    week[..., 1:] = HOUR * np.cumsum(rates, axis=-1)
    return week


@kernel
def total_between(week: Floats, start: float, end: float) -> float:
    start, end = min(max(start, 0.0), _NEVER), min(max(end, 0.0), _NEVER)
    weeks_before, in_first_week = weeks_and_rest(week, start - FIRST_MONDAY)
    weeks, in_last_week = weeks_and_rest(week, max(start, end) - FIRST_MONDAY)
    return max((weeks - weeks_before) * float(week[-1]) + in_last_week - in_first_week, 0.0)


@kernel
def rate_at(week: Floats, moment: float) -> float:
    hour = int((moment - FIRST_MONDAY) // HOUR) % HOURS_IN_WEEK
    return float(week[hour + 1] - week[hour]) / HOUR


@inlined
def weeks_and_rest(week: Floats, seconds: float) -> tuple[float, float]:
    """The whole weeks in so many seconds from a Monday, and the total of the rest."""
    weeks = np.floor(seconds / WEEK)
    hours = (seconds - weeks * WEEK) / HOUR
    hour = min(int(hours), HOURS_IN_WEEK - 1)
    return weeks, week[hour] + (hours - hour) * (week[hour + 1] - week[hour])


@kernel
def _each_between(weeks: Floats, start: Floats, end: Floats) -> Floats:
    totals = np.empty((len(weeks), start.shape[1]))
    for row, column in np.ndindex(totals.shape):
        own = row % len(start)  # one row of moments serves all campaigns
        totals[row, column] = total_between(weeks[row], start[own, column], end[own, column])
    return totals
