"""Frequency caps in the LP, as in section 6.4 of the paper.

A row for each user and campaign is too many. Each capped campaign's bids are cut into ten
partitions by value instead, and each is limited to what its users' caps allow, by (34).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers
from adalloc.core.campaigns.caps import FrequencyCap
from adalloc.core.compiled import kernel
from adalloc.core.traffic.impressions import NO_USER, Impressions, offsets_of
from pricing_job.lp.problem import NO_PARTITION, Bids, Problem

PARTITIONS = 10

Caps = Sequence[Sequence[FrequencyCap]]  # by campaign


class Partitions(NamedTuple):
    """A row for each campaign, from a sample that names its users."""

    edges: Integers  # the least value of each partition after the first
    bids: Floats
    allowed: Floats

    @classmethod
    def of(cls, sample: Impressions, caps: Caps) -> "Partitions":
        capped = are_capped(caps)
        edges = np.zeros((len(caps), PARTITIONS - 1), np.int64)
        counts, allowed = np.zeros((2, len(caps), PARTITIONS))
        if not capped.any():
            return cls(edges, counts, allowed)
        starts = offsets_of(np.bincount(sample.campaign, minlength=len(caps)) * capped)
        by_user = np.lexsort((sample.time, sample.user))
        bids, owners = _group(sample.offsets, sample.campaign, by_user, capped, starts)
        for campaign in np.flatnonzero(np.diff(starts)).tolist():
            own = slice(starts[campaign], starts[campaign + 1])
            value = sample.value[bids[own]]
            # Equal values share a partition, so a flat rate gets one exact limit and not ten loose.
            edges[campaign] = np.sort(value)[len(value) * np.arange(1, PARTITIONS) // PARTITIONS]
            quantile = np.searchsorted(edges[campaign], value, side="right")
            user, time = sample.user[owners[own]], sample.time[owners[own]]
            counts[campaign] = np.bincount(quantile, minlength=PARTITIONS)
            allowed[campaign] = most_allowed(quantile, user, time, np.array(caps[campaign], float))
        return cls(edges, counts, allowed)

    def limit(self, problem: Problem, campaign_of_cell: Integers) -> Problem:
        """Each partition of the problem's bids may serve the share that it could in the sample."""
        binds = self.allowed < self.bids  # one whose every bid could be served needs no row
        if not binds.any():
            return problem
        cells = problem.budget_cover.cells + np.cumsum(binds).reshape(binds.shape) - 1
        cells = np.where(binds, cells, NO_PARTITION)
        partition, bids = _assign(problem.bids, campaign_of_cell, self.edges, cells)
        return replace(
            problem,
            bids=problem.bids._replace(partition=partition),
            partition_limits=self.allowed[binds] * (bids[binds] / self.bids[binds]),
        )


def capped_problem(
    sample: Impressions, budgets: Floats, caps: Caps, allow_anonymous: bool = False
) -> Problem:
    """LP (35), given each campaign's caps. With none, it is LP (3)."""
    if not allow_anonymous:
        sample = without_anonymous_bids(sample, are_capped(caps))
    return Partitions.of(sample, caps).limit(Problem.of(sample, budgets), np.arange(len(caps)))


def are_capped(caps: Caps) -> Bools:
    return np.array([bool(own) for own in caps], np.bool_)


def without_anonymous_bids(sample: Impressions, capped: Bools) -> Impressions:
    """Capped campaigns sit out where there is no user."""
    anonymous = sample.user == NO_USER
    if not (anonymous.any() and capped.any()):
        return sample
    return sample.keep_bids(~(np.repeat(anonymous, sample.bid_counts) & capped[sample.campaign]))


@kernel
def _assign(
    bids: Bids, campaign_of_cell: Integers, edges: Integers, cells: Integers
) -> tuple[Indices, Floats]:
    """Each bid's partition, and the bids that each campaign's partitions stand for."""
    partition, totals = np.full(len(bids.value), NO_PARTITION, np.int32), np.zeros(cells.shape)
    for impression, weight in enumerate(bids.weight):
        for bid in range(bids.offsets[impression], bids.offsets[impression + 1]):
            campaign, quantile = campaign_of_cell[bids.cell[bid]], 0
            if edges[campaign, -1] > 0:
                for edge in range(PARTITIONS - 1):
                    quantile += edges[campaign, edge] <= bids.value[bid]
                partition[bid] = cells[campaign, quantile]
                totals[campaign, quantile] += weight
    return partition, totals


@kernel
def _group(
    offsets: Integers, campaign: Indices, order: Integers, capped: Bools, starts: Integers
) -> tuple[Integers, Indices]:
    """The capped campaigns' bids, and their impressions: by campaign, then in `order`."""
    bids, owners = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.int32)
    next_free = starts.copy()
    for impression in order:
        for bid in range(offsets[impression], offsets[impression + 1]):
            if capped[campaign[bid]]:
                place = next_free[campaign[bid]]
                bids[place], owners[place] = bid, impression
                next_free[campaign[bid]] += 1
    return bids, owners


@kernel
def most_allowed(quantile: Integers, user: Integers, time: Floats, caps: Floats) -> Floats:
    """(34) for rolling windows, where serving each user as early as allowed serves the most."""
    limit = np.zeros(PARTITIONS)
    depth = int(caps[:, 0].max())
    served_at, served = np.empty((PARTITIONS, depth)), np.zeros(PARTITIONS, np.int64)
    for bid in range(len(quantile)):
        if bid == 0 or user[bid] != user[bid - 1] or user[bid] == NO_USER:
            served[:] = 0
        part, allowed = quantile[bid], True
        for cap in range(len(caps)):
            earlier = served[part] - int(caps[cap, 0])
            if earlier >= 0 and time[bid] - served_at[part, earlier % depth] < caps[cap, 1]:
                allowed = False
        if allowed:
            served_at[part, served[part] % depth] = time[bid]
            served[part] += 1
            limit[part] += 1
    return limit
