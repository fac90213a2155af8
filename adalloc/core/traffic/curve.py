"""The shape of traffic over a week, and the clock that runs at its speed.

Pacing is done in *traffic time*: seconds, each weighted by how busy its hour of the week is. An
hour at twice the mean lasts 7,200 traffic seconds. With a flat curve it is ordinary time.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.durations import FIRST_MONDAY, HOUR, WEEK
from adalloc.core.errors import InputError
from adalloc.core.traffic.one_offs import without_spikes
from adalloc.core.traffic.steps import to_present_level

HOURS_IN_WEEK = 168
LEARNING_HOURS = 4 * HOURS_IN_WEEK

# Traffic time must never stand still, or a flight inside a dead hour would have no length.
_LEAST_WEIGHT = 0.01


def hour_of_week(epoch_hours: np.ndarray) -> Integers:
    """From Monday 00:00 in UTC."""
    return np.asarray((epoch_hours.astype(np.int64) - FIRST_MONDAY // HOUR) % HOURS_IN_WEEK)


class TrafficCurve:
    def __init__(self, shares: Sequence[float], utc_offset: float = 0.0) -> None:
        """`shares` has one number for each hour from Monday 00:00, `utc_offset` seconds east."""
        given = np.asarray(shares, dtype=np.float64)
        if given.shape != (HOURS_IN_WEEK,):
            raise InputError(f"a traffic curve needs {HOURS_IN_WEEK} hours, not {given.size}")
        if not (np.isfinite(given).all() and given.min() >= 0 and given.max() > 0):
            raise InputError("a traffic curve's shares must be zero or more, and not all zero")
        weights = np.maximum(given / given.mean(), _LEAST_WEIGHT)
        self.weights: list[float] = (weights / weights.mean()).tolist()
        self.utc_offset = utc_offset
        self._week_start = FIRST_MONDAY - utc_offset
        self._before_hour = [HOUR * total for total in accumulate(self.weights, initial=0.0)]
        self.clock = np.array(self._before_hour), float(self._week_start)  # for kernels

    @classmethod
    def flat(cls) -> Self:
        return cls([1.0] * HOURS_IN_WEEK)

    @classmethod
    def in_timezone(cls, shares: Sequence[float], timezone: str, now: float) -> Self:
        """Shares by local hour, placed by the zone's offset at `now`."""
        offset = datetime.fromtimestamp(now, ZoneInfo(timezone)).utcoffset() or timedelta()
        return cls(shares, offset.total_seconds())

    @classmethod
    def learn(cls, requests_by_hour: Mapping[int, int]) -> Self | None:
        """A curve from request counts by epoch hour, once they cover a whole day.

        An hour of the week that has not been seen takes the mean of that hour on the other days.
        """
        # The first and the last hour are only partly counted. One with no count is an outage.
        hours = sorted(requests_by_hour)[1:-1][-LEARNING_HOURS:]
        counts = np.array([requests_by_hour[hour] for hour in hours], np.float64)
        of_week = hour_of_week(np.array(hours))
        if (
            not hours
            or hours[-1] - hours[0] < 23
            or len(set(of_week % 24)) < 12
            or not counts.any()
        ):
            return None
        places = np.array(hours) - hours[0]
        run = np.full((places[-1] + 1, 1), np.nan)
        run[places, 0] = counts
        counts = without_spikes(run * to_present_level(run[:, 0])[:, None])[places, 0]
        daily = np.bincount(of_week % 24, counts, 24) / np.maximum(
            np.bincount(of_week % 24, None, 24), 1
        )
        totals, seen = (np.bincount(of_week, each, HOURS_IN_WEEK) for each in (counts, None))
        return cls(np.where(seen, totals / np.maximum(seen, 1), np.tile(daily, 7)).tolist())

    @property
    def utc_weights(self) -> Floats:
        """The weight of each hour of the week in UTC."""
        hours = FIRST_MONDAY + HOUR * np.arange(HOURS_IN_WEEK + 1.0)
        return np.diff(self.traffic_times(hours)) / HOUR

    def traffic_time(self, moment: float) -> float:
        weeks, in_week = divmod(moment - self._week_start, WEEK)
        hour = min(int(in_week // HOUR), HOURS_IN_WEEK - 1)
        in_hour = in_week - hour * HOUR
        return weeks * WEEK + self._before_hour[hour] + in_hour * self.weights[hour]

    def traffic_times(self, moments: Floats) -> Floats:
        """`traffic_time` of each moment. Infinity stays infinity."""
        finite = np.isfinite(moments)
        weeks, in_week = np.divmod(np.where(finite, moments, 0.0) - self._week_start, WEEK)
        passed = np.interp(in_week / HOUR, np.arange(HOURS_IN_WEEK + 1), self._before_hour)
        return np.where(finite, weeks * WEEK + passed, moments)
