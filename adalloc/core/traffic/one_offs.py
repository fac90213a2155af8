"""Telling a spike or an outage from a pattern, in counts by the hour.

`counts` has a row for each hour in a run, and a column for each thing counted. NaN is not known.
"""

import numpy as np

from adalloc.core.arrays import Bools, Floats
from adalloc.core.tuning import CHANCE_COUNT, HOURS_OF_A_SPIKE, LONG_WEEKEND_HOURS, OUTAGE, SPIKE


def without_spikes(counts: Floats) -> Floats:
    """Each count is cut to a few times the second highest that any day had at that hour.

    Where the other days cannot tell, the day's own other hours do. That is so where the others are
    unknown or next to empty, as before a launch, and on the last day, which may begin a new level.
    """
    days = _in_rows_of(counts, 24)
    other_days = _highest(days, 2)
    own_day = _highest(days.swapaxes(0, 1), HOURS_OF_A_SPIKE + 1)[:, None]
    are_empty = np.nansum(other_days, axis=0) < OUTAGE * np.nansum(_highest(days, 1), axis=0)
    others = np.where(np.isnan(other_days) | are_empty, np.fmax(other_days, own_day), other_days)
    others[-1:] = np.fmax(others[-1:], own_day[-1:])
    cut = np.minimum(days, np.nan_to_num(SPIKE * others + CHANCE_COUNT, nan=np.inf))
    return cut.reshape(-1, counts.shape[1])[-len(counts) % 24 :]


def outages(requests: Floats) -> Bools:
    """Hours with next to none of their usual requests, unless another week had it so too."""
    days = _in_rows_of(requests[:, None], 24)
    usual = np.nan_to_num(_highest(days, len(days) // 2 + 1))
    is_dead = ((days < OUTAGE * usual) & (usual > CHANCE_COUNT)).ravel()[-len(requests) % 24 :]
    weeks = _in_rows_of(is_dead[:, None].astype(np.float64), 7 * 24)
    once = np.broadcast_to(np.nansum(weeks, axis=0) < 2, weeks.shape)
    return np.asarray(is_dead & once.ravel()[-len(requests) % (7 * 24) :])


def long_silences(requests: Floats) -> Bools:
    """Hours in which the service was not in use, as between a loaded log and the first request."""
    latest_with_any = np.cumsum(requests > 0)
    return np.asarray(
        (requests == 0) & (np.bincount(latest_with_any)[latest_with_any] > LONG_WEEKEND_HOURS + 1)
    )


def _in_rows_of(counts: Floats, hours: int) -> Floats:
    padded = np.pad(counts, ((-len(counts) % hours, 0), (0, 0)), constant_values=np.nan)
    return padded.reshape(-1, hours, counts.shape[1])


def _highest(counts: Floats, rank: int) -> Floats:
    """Along the first axis, where a `rank` of 1 is the highest. NaN where too few are known."""
    if len(counts) < rank:
        return np.full(counts.shape[1:], np.nan)
    return np.asarray(-np.partition(-counts, rank - 1, axis=0)[rank - 1])
