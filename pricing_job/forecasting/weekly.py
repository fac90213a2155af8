"""A weekly pattern from counts by the hour, which has a column for each thing counted."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.traffic.curve import HOURS_IN_WEEK
from adalloc.core.tuning import CLOSED_SHARE, PRIOR_COUNT, WEEKLY_DECAY
from pricing_job.ratios import ratio

_WEEKEND = slice(5, 7)


class Weekly(NamedTuple):
    known: Bools  # the columns that have been counted for a whole day
    counts: Floats  # by hour of the week and column
    level: Floats  # the last day's count over the pattern's
    last_day: Floats


def learn_week(counts: Floats, of_week: Integers) -> Weekly:
    """NaN is an hour that says nothing. The hours run without a gap, up to the present."""
    known = np.count_nonzero(~np.isnan(counts), axis=0) >= 24
    valid, plain = ~np.isnan(counts), np.nan_to_num(counts)
    weeks_ago = np.arange(len(counts))[::-1] // HOURS_IN_WEEK
    placing = (np.arange(HOURS_IN_WEEK)[:, None] == of_week) * WEEKLY_DECAY**weeks_ago
    totals, times = ((placing @ each).reshape(7, 24, -1) for each in (plain, valid))

    # One hour of the week has few counts. So it is averaged with a smoother estimate, which weighs
    # as much as one week: the mean of that hour of the day, times a factor for the day of the week.
    is_closed = _closed_days(totals.sum(axis=1), np.count_nonzero(times, axis=1))
    open_times = times * ~is_closed[:, None]
    daily = ratio((totals * ~is_closed[:, None]).sum(axis=0), open_times.sum(axis=0))
    is_seen = open_times.any(axis=0)
    daily = np.where(is_seen, daily, ratio(daily.sum(axis=0), is_seen.sum(axis=0)))
    surplus = (totals - times * daily).sum(axis=1)
    weekday = 1 + surplus / ((np.maximum(times, 1) * daily).sum(axis=1) + PRIOR_COUNT)
    weekday *= ~is_closed
    pattern = ((totals + daily * weekday[:, None]) / (times + 1)).reshape(HOURS_IN_WEEK, -1)

    last_day, foreseen = plain[-24:].sum(axis=0), (pattern[of_week] * valid)[-24:].sum(axis=0)
    # One day may be a holiday, or a day of the week not seen before. So it is believed by half.
    level = np.sqrt(np.clip((last_day + PRIOR_COUNT) / (foreseen + PRIOR_COUNT), 0.5, 2))
    return Weekly(known, pattern, level, last_day)


def _closed_days(totals: Floats, hours_seen: Integers) -> Bools:
    """Days of the week with next to nothing. An unseen day of the weekend is like the other."""
    busiest = totals.max(axis=0)
    is_closed = (hours_seen > 20) & (totals <= CLOSED_SHARE * busiest) & (busiest >= PRIOR_COUNT)
    is_closed[_WEEKEND] |= is_closed[_WEEKEND].any(axis=0) & (totals[_WEEKEND] == 0)
    return np.asarray(is_closed)
