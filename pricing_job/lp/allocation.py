"""A fractional allocation: the primal side of the certificate."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.compiled import kernel
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import NO_PARTITION, Bids


class Totals(NamedTuple):
    revenue: float
    usage: Floats  # of each cell
    sold: Floats  # the share of each impression that is given away


class Allocation(NamedTuple):
    bids: Bids
    shares: Floats  # each bid's share of its impression

    @classmethod
    def empty(cls, bids: Bids) -> "Allocation":
        return cls(bids.pick(np.empty(0, np.int64)), np.empty(0))

    def totals(self, cells: int) -> Totals:
        return Totals(*_totals(self.bids, self.shares, cells))

    def within(self, cover: Cover, limits: Floats) -> "Allocation":
        """Scaled down wherever it passes a limit, so that no solver's word has to be taken."""
        scaled = Allocation(self.bids, np.clip(self.shares, 0.0, 1.0))
        _fit_impressions(*scaled)
        used = cover.by_row(scaled.totals(cover.cells).usage)
        excess = 1 - np.divide(limits, used, out=np.ones(len(limits)), where=used > limits)
        _fit_cells(*scaled, 1 - cover.highest_by_cell(excess))
        return scaled


@kernel
def _totals(bids: Bids, shares: Floats, cells: int) -> tuple[float, Floats, Floats]:
    offsets, cell, value, cost, partition, weight = bids
    revenue, usage, sold = 0.0, np.zeros(cells), np.zeros(len(weight))
    for impression in range(len(weight)):
        for bid in range(offsets[impression], offsets[impression + 1]):
            taken = shares[bid] * weight[impression]
            sold[impression] += shares[bid]
            revenue += taken * value[bid]
            usage[cell[bid]] += taken * cost[bid]
            if len(partition) and partition[bid] != NO_PARTITION:
                usage[partition[bid]] += taken
    return revenue, usage, sold


@kernel
def _fit_impressions(bids: Bids, shares: Floats) -> None:
    for impression in range(len(bids.weight)):
        own = range(bids.offsets[impression], bids.offsets[impression + 1])
        sold = 0.0
        for bid in own:
            sold += shares[bid]
        for bid in own:
            shares[bid] /= max(sold, 1.0)


@kernel
def _fit_cells(bids: Bids, shares: Floats, fits: Floats) -> None:
    _, cell, _, cost, partition, _ = bids
    for bid in range(len(shares)):
        factor = fits[cell[bid]] if cost[bid] > 0 else 1.0
        if len(partition) and partition[bid] != NO_PARTITION:
            factor = min(factor, fits[partition[bid]])
        shares[bid] *= factor
