"""Compiled passes over all the bids of an LP, shared out among the cores. Prices are the cells'."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf, log
from typing import Any, NamedTuple, TypeVar

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.compiled import inlined, kernel
from pricing_job.lp.problem import NO_PARTITION, Bids

Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# A bid this many temperatures behind the leader would get under 0.04% of the leader's share.
CONTENTION = 8.0

_NEGLIGIBLE = 20.0
_IMPRESSIONS_IN_CACHE = 64
_LEAST_BIDS_FOR_A_THREAD = 30_000
_threads = ThreadPoolExecutor(_CORES, "lp")
_cores_in_use = ContextVar("cores_in_use", default=_CORES)


class Totals(NamedTuple):
    """Over all the bids of each cell, or of each row. A bid costs its partition 1."""

    value: Floats
    cost: Floats
    best_ratio: Floats  # the highest value per cost: no optimal price is above it

    @property
    def typical(self) -> Floats:
        return self.value / np.maximum(self.cost, 1.0)


class Smoothed(NamedTuple):
    surplus: float
    usage: Floats  # of each cell
    curvature: Floats  # how fast each cell's usage falls as its price rises


@contextmanager
def on_one_core() -> Iterator[None]:
    """Within this, passes run in the calling thread alone."""
    token = _cores_in_use.set(1)
    try:
        yield
    finally:
        _cores_in_use.reset(token)


def cell_totals(bids: Bids, cells: int) -> Totals:
    parts = np.array(_in_parallel(_cell_totals, bids, cells))
    value, cost, best_ratio = parts.T
    return Totals(value.sum(axis=1), cost.sum(axis=1), best_ratio.max(axis=1))


def surplus(bids: Bids, prices: Floats) -> float:
    """The sum of each impression's best score, or of zero where none is above it."""
    return sum(_in_parallel(_surplus, bids, _padded(prices)))


def within_reach(bids: Bids, prices: Floats) -> Floats:
    """What each cell could use if it alone had no price."""
    return np.asarray(np.sum(_in_parallel(_within_reach, bids, _padded(prices)), axis=0)[:-1])


def contenders(bids: Bids, lowest: Floats, highest: Floats, temperatures: Floats) -> Integers:
    """The bids that can come near the lead at some prices between `lowest` and `highest`."""
    parts = _in_parallel(_contenders, bids, _padded(lowest), _padded(highest), temperatures)
    return np.concatenate(parts)


def settle(bids: Bids, highest: Floats, temperatures: Floats) -> tuple[Bools, Floats]:
    """Which impressions are open at prices up to `highest`, and how the others use each cell."""
    is_open, usage = _settle(bids, _padded(highest), temperatures)
    return is_open, usage[:-1]


def smooth(bids: Bids, prices: Floats, temperatures: Floats, shares: Floats) -> Smoothed:
    """Split each impression among its bids by the softmax of their scores, into `shares`."""
    parts = _in_parallel(_smooth, bids, _padded(prices), temperatures, shares)
    surpluses, usages, curvatures = zip(*parts, strict=True)
    return Smoothed(sum(surpluses), np.sum(usages, axis=0)[:-1], np.sum(curvatures, axis=0)[:-1])


def _padded(prices: Floats) -> Floats:
    """With a last cell that is free, for NO_PARTITION to point at. A test would mispredict."""
    return np.append(prices, 0.0)


def _in_parallel(run: Callable[..., Result], bids: Bids, *arguments: Any) -> list[Result]:
    parts = min(_cores_in_use.get(), len(bids.value) // _LEAST_BIDS_FOR_A_THREAD + 1)
    edges = [bids.impressions * part // parts for part in range(parts + 1)]
    others = [
        _threads.submit(run, bids, edges[part], edges[part + 1], *arguments)
        for part in range(1, parts)
    ]
    return [run(bids, 0, edges[1], *arguments), *(other.result() for other in others)]


@kernel
def _cell_totals(bids: Bids, first: int, last: int, cells: int) -> Floats:
    offsets, cell, value, cost, partition, weight = bids
    totals = np.zeros((cells, 3))
    for impression in range(first, last):
        for bid in range(offsets[impression], offsets[impression + 1]):
            if cost[bid] > 0:
                _add_to_cell(totals, cell[bid], weight[impression], value[bid], cost[bid])
            if len(partition) and partition[bid] != NO_PARTITION:
                _add_to_cell(totals, partition[bid], weight[impression], value[bid], 1)
    return totals


@inlined
def _add_to_cell(totals: Floats, cell: int, weight: float, value: int, cost: int) -> None:
    totals[cell, 0] += weight * value
    totals[cell, 1] += weight * cost
    totals[cell, 2] = max(totals[cell, 2], value / cost)


@kernel
def _scores(bids: Bids, start: int, stop: int, prices: Floats, scores: Floats) -> None:
    """Write the scores of bids `start` to `stop` at the head of `scores`."""
    # Slices are indexed from zero, which spares numba its check for an index from the end.
    cell, value, cost = bids.cell[start:stop], bids.value[start:stop], bids.cost[start:stop]
    for bid in range(stop - start):
        scores[bid] = value[bid] - prices[np.uint32(cell[bid])] * cost[bid]
    for bid, partition in enumerate(bids.partition[start:stop]):
        scores[bid] -= prices[partition]


@kernel
def _best_score(bids: Bids, start: int, stop: int, prices: Floats, scores: Floats) -> float:
    _scores(bids, start, stop, prices, scores)
    best = -inf
    for bid in range(stop - start):
        best = scores[bid] if scores[bid] > best else best
    return best


@kernel
def _scratch(bids: Bids, first: int, last: int) -> Floats:
    longest = 0
    for impression in range(first, last):
        longest = max(longest, bids.offsets[impression + 1] - bids.offsets[impression])
    return np.empty(longest)


@kernel
def _surplus(bids: Bids, first: int, last: int, prices: Floats) -> float:
    offsets, scores = bids.offsets, _scratch(bids, first, last)
    total = 0.0
    for impression in range(first, last):
        best = _best_score(bids, offsets[impression], offsets[impression + 1], prices, scores)
        total += bids.weight[impression] * max(best, 0)
    return total


@kernel
def _within_reach(bids: Bids, first: int, last: int, prices: Floats) -> Floats:
    offsets, scores, usage = bids.offsets, _scratch(bids, first, last), np.zeros(len(prices))
    for impression in range(first, last):
        best = _best_score(bids, offsets[impression], offsets[impression + 1], prices, scores)
        for bid in range(offsets[impression], offsets[impression + 1]):
            if bids.value[bid] > best:
                usage[bids.cell[bid]] += bids.weight[impression] * bids.cost[bid]
    return usage


@kernel
def _contenders(
    bids: Bids, first: int, last: int, lowest: Floats, highest: Floats, temperatures: Floats
) -> Integers:
    offsets, cell, value, cost, partition, _ = bids
    at_best = _scratch(bids, first, last)
    found, count = np.empty(offsets[last] - offsets[first], np.int64), 0
    for impression in range(first, last):
        start, stop = offsets[impression], offsets[impression + 1]
        _scores(bids, start, stop, lowest, at_best)
        # A bid that cannot come near what an earlier one is assured of needs no second score.
        assured, near, earlier = 0.0, CONTENTION * temperatures[impression], count
        for place in range(stop - start):
            if at_best[place] > assured - near:
                bid = found[count] = start + place
                at_worst = value[bid] - highest[cell[bid]] * cost[bid]
                at_worst -= highest[partition[bid]] if len(partition) else 0.0
                assured, count = max(assured, at_worst), count + 1
        passed, count = found[earlier:count], earlier
        for bid in passed:
            found[count] = bid
            count += at_best[bid - start] > assured - near
    return found[:count]


@kernel
def _settle(bids: Bids, highest: Floats, temperatures: Floats) -> tuple[Bools, Floats]:
    offsets, cell, value, cost, partition, weight = bids
    is_open, usage = np.empty(len(weight), np.bool_), np.zeros(len(highest))
    for impression in range(len(weight)):
        bid, margin = offsets[impression], CONTENTION * temperatures[impression]
        is_open[impression] = offsets[impression + 1] > bid
        if offsets[impression + 1] != bid + 1:
            continue
        score = value[bid] - highest[cell[bid]] * cost[bid]
        if score - (highest[partition[bid]] if len(partition) else 0.0) > margin:
            is_open[impression] = False
            usage[cell[bid]] += weight[impression] * cost[bid]
            if len(partition):
                usage[partition[bid]] += weight[impression]
    return is_open, usage


@kernel
def _smooth(
    bids: Bids, first: int, last: int, prices: Floats, temperatures: Floats, shares: Floats
) -> tuple[float, Floats, Floats]:
    totals, surplus = np.zeros((len(prices), 2)), 0.0
    best = np.empty(_IMPRESSIONS_IN_CACHE)
    for start in range(first, last, _IMPRESSIONS_IN_CACHE):
        stop = min(start + _IMPRESSIONS_IN_CACHE, last)
        _odds_of_each(bids, start, stop, prices, temperatures, shares, best)
        surplus += _share_out(bids, start, stop, temperatures, shares, best, totals)
    return surplus, totals[:, 0].copy(), totals[:, 1].copy()


@kernel
def _odds_of_each(
    bids: Bids,
    first: int,
    last: int,
    prices: Floats,
    temperatures: Floats,
    odds: Floats,
    best: Floats,
) -> None:
    """Each bid's odds against its impression's best score, which goes into `best`."""
    offsets = bids.offsets
    own = odds[offsets[first] : offsets[last]]
    _scores(bids, offsets[first], offsets[last], prices, own)
    for impression in range(first, last):
        highest, sharpness = 0.0, 1 / temperatures[impression]  # unsold, it scores zero
        for bid in _bids_of(offsets, impression):
            highest = odds[bid] if odds[bid] > highest else highest
        for bid in _bids_of(offsets, impression):
            odds[bid] = (highest - odds[bid]) * sharpness
        best[impression - first] = highest
    for bid in range(len(own)):
        own[bid] = _odds(own[bid])


@kernel
def _share_out(
    bids: Bids,
    first: int,
    last: int,
    temperatures: Floats,
    shares: Floats,
    best: Floats,
    totals: Floats,
) -> float:
    """Turn odds into shares, add to each cell's usage and curvature, and return the surplus."""
    offsets, cell, _, cost, partition, weight = bids
    surplus = 0.0
    for impression in range(first, last):
        highest, temperature = best[impression - first], temperatures[impression]
        odds = _odds(highest / temperature)
        for bid in _bids_of(offsets, impression):
            odds += shares[bid]
        surplus += weight[impression] * (highest + temperature * log(odds))
        per_odds, sharpness, stands_for = 1 / odds, 1 / temperature, weight[impression]
        for bid in _bids_of(offsets, impression):
            if shares[bid] == 0:
                continue
            share = shares[bid] = shares[bid] * per_odds
            taken, own = stands_for * share, np.uint32(cell[bid])
            sensitivity = taken * (1 - share) * sharpness
            totals[own, 0] += taken * cost[bid]
            totals[own, 1] += sensitivity * cost[bid] * cost[bid]
            if len(partition):
                totals[partition[bid], 0] += taken
                totals[partition[bid], 1] += sensitivity
    return surplus


@inlined
def _bids_of(offsets: Integers, impression: int) -> range:
    """Unsigned, which spares numba its check for an index from the end."""
    return range(np.uint64(offsets[impression]), np.uint64(offsets[impression + 1]))


@inlined
def _odds(behind: float) -> float:
    """exp(-behind) to seven digits. Unlike the library's, it runs on several bids at once."""
    x = min(behind, _NEGLIGIBLE) / -64
    root = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
    root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * root)))
    for _ in range(6):
        root *= root
    return root if behind < _NEGLIGIBLE else 0.0
