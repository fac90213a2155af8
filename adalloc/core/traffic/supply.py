"""How many bids each campaign can expect, hour by hour of the week."""

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.durations import HOUR
from adalloc.core.traffic.curve import HOURS_IN_WEEK, hour_of_week

_NEVER = 1e12  # later than any date, and still a number


class Supply:
    """`rates` has a row for each campaign, of bids a second. So has each array of moments."""

    def __init__(self, rates: Floats) -> None:
        self._rates = rates
        self._after_hour = HOUR * np.cumsum(rates, axis=1)

    def rate_at(self, moments: Floats) -> Floats:
        return self._at(self._rates, hour_of_week(moments // HOUR))

    def between(self, start: Floats, end: Floats) -> Floats:
        start, end = np.broadcast_arrays(np.clip(start, 0, _NEVER), np.clip(end, 0, _NEVER))
        weeks, in_last_week = self._so_far(np.maximum(start, end))
        weeks_before, in_first_week = self._so_far(start)
        in_a_week = self._at(self._after_hour, np.full(start.shape, HOURS_IN_WEEK - 1))
        return np.maximum((weeks - weeks_before) * in_a_week + in_last_week - in_first_week, 0.0)

    def _so_far(self, moments: Floats) -> tuple[Floats, Floats]:
        """Whole weeks, and the bids since the last of them."""
        hours = moments // HOUR
        hour = hour_of_week(hours)
        rest_of_hour = ((hours + 1) * HOUR - moments) * self._at(self._rates, hour)
        return (hours - hour) // HOURS_IN_WEEK, self._at(self._after_hour, hour) - rest_of_hour

    @staticmethod
    def _at(table: Floats, hour: np.ndarray) -> Floats:
        rows = np.arange(len(table)).reshape(-1, *[1] * (hour.ndim - 1))
        return np.asarray(table[rows, hour])
