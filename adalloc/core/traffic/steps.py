"""Finding lasting changes in the level of traffic, as when a site moves over in stages.

The week's shape is learned slowly. So that its level need not be, the hours before a step are
counted as if they had already had the level after it.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adalloc.core.arrays import Bools, Floats
from adalloc.core.tuning import CHANCE_COUNT, HOURS_OF_A_SPIKE, LONG_WEEKEND_HOURS, SPIKE, STEP

_DAY, _WEEK = 24, 7 * 24
_HOURS_OF_A_STEP = HOURS_OF_A_SPIKE + 1


def to_present_level(requests: Floats) -> Floats:
    """The factor for each of a run of hours. NaN is an hour that says nothing."""
    # An hour without any request may be an outage, and no level could be learned from it.
    counts, factors = np.where(requests > 0, requests, np.nan), np.ones(len(requests))
    for start, stop in pairwise([*_steps(counts.copy()), len(counts)]):
        factors[:start] *= _size((counts * factors)[:start], counts[start:stop][:_WEEK])
    return factors


def _steps(counts: Floats) -> Iterator[int]:
    """The first hour of each. It scales `counts`, so that one step hides no later one."""
    start, sides = 0, _sides(counts)
    while len(found := _starts_of_runs(sides[start:])):
        start += int(found[0])
        size = _size(counts[:start], counts[start : start + _DAY])
        if _has_lasted(counts[:start], counts[start:], size):
            yield start
            counts[:start] *= size
            sides = _sides(counts)
        start += _HOURS_OF_A_STEP


def _sides(counts: Floats) -> Floats:
    """1 for an hour far above both the usual day and the week before, -1 far below, else 0."""
    padded = np.append(np.full(_WEEK, np.nan), counts)
    days_before = sliding_window_view(padded, _WEEK)[:-1, ::_DAY].T
    references = _median(days_before), days_before[0]
    is_above = counts > STEP * np.fmax(*references) + CHANCE_COUNT
    is_below = STEP * counts + CHANCE_COUNT < np.fmin(*references)
    return np.asarray(1.0 * is_above - is_below)


def _size(before: Floats, after: Floats) -> float:
    usual = _usual(before, len(after))
    ratios = after / usual
    middle = _median(ratios)
    is_plain = (ratios < SPIKE * middle) & (ratios > middle / SPIKE)
    return float(after[is_plain].sum() / usual[is_plain].sum()) if is_plain.any() else 1.0


def _has_lasted(before: Floats, after: Floats, size: float) -> bool:
    """What soon returns to the old level is an event, or a part of the week's shape."""
    knows_week = len(before) >= _WEEK
    if not knows_week and size < SPIKE and len(after) < LONG_WEEKEND_HOURS:
        return False  # it may be what this day of the week is like
    after = after[: LONG_WEEKEND_HOURS if knows_week else _WEEK]
    logs = np.log(after / _usual(before, len(after)))
    is_back = abs(logs) < np.minimum(abs(logs - np.log(size)), np.log(STEP))
    is_over = len(after) < _DAY and is_back[-1]
    return not (is_over or len(_starts_of_runs(is_back)))


def _usual(before: Floats, hours: int) -> Floats:
    """What the next hours would have had: as a week before, unless that was a one-off."""
    week = np.append(np.full(_WEEK, np.nan), before)[-_WEEK:]
    day = np.tile(_median(week.reshape(7, _DAY)), 7)
    return np.resize(np.where(week < SPIKE * day, week, day), hours)


def _starts_of_runs(marks: Floats | Bools) -> np.ndarray:
    if len(marks) < _HOURS_OF_A_STEP:
        return np.empty(0, np.int64)
    totals = sliding_window_view(marks, _HOURS_OF_A_STEP).sum(axis=1)
    return np.flatnonzero(abs(totals) == _HOURS_OF_A_STEP)


def _median(counts: Floats) -> Floats:
    """Along the first axis, and NaN where none is known."""
    ordered, known = np.sort(counts, axis=0), np.count_nonzero(~np.isnan(counts), axis=0)
    middle = np.stack([np.maximum(known - 1, 0) // 2, known // 2])
    return np.asarray(np.take_along_axis(ordered, middle, axis=0).mean(axis=0))
