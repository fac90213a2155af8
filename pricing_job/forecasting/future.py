"""A sampled future: past impressions, laid over the flights to come."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.durations import HOUR
from adalloc.core.traffic.curve import HOURS_IN_WEEK, hour_of_week
from adalloc.core.traffic.impressions import Impressions, offsets_of
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.core.traffic.supply import Supply
from adalloc.core.tuning import MOST_REPEATS, NEAR_SHARE, SHORT_FLIGHT
from pricing_job.forecasting.history import History

# Draws come from pools: one for each hour of the week, one for each hour of any day, and the recent
# sample.
_ANY_DAY, _RECENT = HOURS_IN_WEEK, HOURS_IN_WEEK + 24


class Past(NamedTuple):
    """The impressions to draw from."""

    impressions: Impressions
    sampled_until: Floats  # the end of each one's chunk
    hour: Integers  # of the week
    recent: Integers  # the positions of those in the window
    recent_requests: int  # that those stand for

    @classmethod
    def of(cls, history: History, window: Sequence[SampleChunk], is_weekly: bool) -> "Past":
        chunks = list(window)
        if is_weekly:
            dense_from = min(chunk.since for chunk in window)
            chunks += [each for each in history.hours.values() if each.since < dense_from]
        sizes = [len(chunk.impressions) for chunk in chunks]
        return cls(
            Impressions.join([chunk.impressions for chunk in chunks]),
            np.repeat([float(chunk.until) for chunk in chunks], sizes),
            np.repeat(hour_of_week(np.array([chunk.hour for chunk in chunks])), sizes),
            np.arange(sum(sizes[: len(window)])),
            sum(chunk.requests for chunk in window),
        )


class Draws(NamedTuple):
    """In time order."""

    time: Floats
    weight: Floats
    source: Integers  # a position in the past


def draw_future(
    past: Past, edges: Floats, requests: Floats, is_weekly: bool, flight: float, size: int
) -> Draws:
    """About `size` impressions over the periods with these `edges`, weighted up to `requests`."""
    starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    starts, ends = starts[starts < ends], ends[starts < ends]
    if not len(starts) or not len(past.impressions):
        return Draws(np.empty(0), np.empty(0), np.empty(0, np.int64))
    cuts, expected, pool = _slots(past, np.append(starts, ends), requests, is_weekly, flight)
    members, first = _pools(past)
    wanted = expected * _density(cuts, starts, ends)
    wanted *= min(size, MOST_REPEATS * len(past.impressions)) / wanted.sum()
    wanted = np.clip(wanted, 1e-9, MOST_REPEATS * np.maximum(np.diff(first)[pool], 1))
    so_far = np.concatenate([[0], np.cumsum(wanted)])
    ticks = np.arange(0.5, so_far[-1])
    slot = np.searchsorted(so_far, ticks) - 1
    source = members[first[pool[slot]] + _earlier_draws(pool[slot]) % np.diff(first)[pool[slot]]]
    return Draws(np.interp(ticks, so_far, cuts), (expected / wanted)[slot], source)


def weigh_past(
    past: Past, edges: Floats, requests: Floats, is_weekly: bool, flight: float
) -> Iterator[Floats]:
    """Between each two edges: how many requests each past impression stands for.

    Nothing is drawn, so the weights of two periods add up to those of both.
    """
    cuts, expected, pool = _slots(past, edges, requests, is_weekly, flight)
    (members, first), stretch = _pools(past), np.searchsorted(edges, cuts[:-1], "right") - 1
    sizes = np.diff(first)
    for own in (stretch == each for each in range(len(edges) - 1)):
        each = np.bincount(pool[own], expected[own], _RECENT + 1) / np.maximum(sizes, 1)
        yield np.asarray(np.bincount(members, np.repeat(each, sizes), len(past.hour)), float)


def _slots(
    past: Past, edges: Floats, requests: Floats, is_weekly: bool, flight: float
) -> tuple[Floats, Floats, Integers]:
    """Cuts at these edges and at each hour. Between two, the requests and the pool for them."""
    now = edges.min()
    cuts = np.union1d(HOUR * np.arange(now // HOUR + 1, edges.max() / HOUR), edges)
    expected = Supply(requests[None]).between(cuts[None, :-1], cuts[None, 1:])[0]
    pool = np.full(len(expected), _RECENT)
    if is_weekly:
        hour = hour_of_week(cuts[:-1] // HOUR)
        pool = np.where(np.isin(hour % 24, past.hour % 24), _ANY_DAY + hour % 24, pool)
        pool = np.where(np.isin(hour, past.hour), hour, pool)
        if flight <= SHORT_FLIGHT and len(past.recent):
            pool[cuts[:-1] < now + flight] = _RECENT
    return cuts, expected, pool


def _density(cuts: Floats, starts: Floats, ends: Floats) -> Floats:
    """How densely to draw between each two cuts: more where periods are short, and near now."""
    need, change = 1 / np.maximum(ends - starts, (cuts[-1] - cuts[0]) * 1e-6), np.zeros(len(cuts))
    np.add.at(change, np.searchsorted(cuts, starts), need)
    np.add.at(change, np.searchsorted(cuts, ends), -need)
    distance = (cuts[:-1] - cuts[0]) / (cuts[-1] - cuts[0])
    return np.asarray(np.sqrt(np.maximum(np.cumsum(change)[:-1], 0) / (distance + NEAR_SHARE)))


def _pools(past: Past) -> tuple[Integers, Integers]:
    """The pools' members end to end, each in a random order, and where each pool starts."""
    order = np.random.default_rng(0).permutation(len(past.hour))
    recent = order[order < len(past.recent)] if len(past.recent) else order
    pool = np.concatenate(
        [past.hour[order], _ANY_DAY + past.hour[order] % 24, np.full(len(recent), _RECENT)]
    )
    members = np.concatenate([order, order, recent])[np.argsort(pool, kind="stable")]
    return members, offsets_of(np.bincount(pool, minlength=_RECENT + 1))


def _earlier_draws(pool: Integers) -> Integers:
    """How often each draw's pool has been drawn from before. No member comes twice too soon."""
    order, earlier = np.argsort(pool, kind="stable"), np.empty(len(pool), np.int64)
    earlier[order] = np.arange(len(pool)) - np.searchsorted(pool[order], pool[order])
    return earlier
