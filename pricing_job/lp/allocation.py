"""A fractional allocation: the primal side of the certificate."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.compiled import inlined, kernel
from pricing_job.lp.cover import Cover, RowsOfCells
from pricing_job.lp.problem import NO_PARTITION, Bids

_SLIVER = 1e-9  # of an impression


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

    def filled(self, cover: Cover, limits: Floats) -> "Allocation":
        """A feasible allocation, with what is unsold given to the highest bids that have room.

        Where most bids tie, scaling down frees a sliver of every impression: too many for GLOP.
        """
        _, usage, sold = self.totals(cover.cells)
        fuller = Allocation(self.bids, self.shares.copy())
        _fill(*fuller, 1 - sold, cover.rows_of_cells, limits - cover.by_row(usage))
        return fuller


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


@kernel
def _fill(bids: Bids, shares: Floats, unsold: Floats, rows: RowsOfCells, left: Floats) -> None:
    offsets, cell, value, cost, partition, weight = bids
    room = np.full(len(rows.offsets) - 1, np.inf)  # of each cell, when it was last looked at
    for impression in range(len(weight)):
        sliver = _SLIVER * weight[impression]
        while unsold[impression] > _SLIVER:
            best, highest = -1, 0
            for bid in range(offsets[impression], offsets[impression + 1]):
                has_room = room[np.uint32(cell[bid])] >= sliver * cost[bid] or cost[bid] == 0
                if has_room & (value[bid] > highest) and _fits(bids, bid, room) > sliver:
                    best, highest = bid, value[bid]
            if best < 0:
                break
            capped = len(partition) > 0 and partition[best] != NO_PARTITION
            room[cell[best]] = _room(rows, left, cell[best])
            if capped:
                room[partition[best]] = _room(rows, left, partition[best])
            fits = _fits(bids, best, room)
            if fits <= sliver:
                continue
            share = min(unsold[impression], fits / weight[impression])
            shares[best] += share
            unsold[impression] -= share
            _use(rows, left, cell[best], share * weight[impression] * cost[best])
            if capped:
                _use(rows, left, partition[best], share * weight[impression])


@inlined
def _fits(bids: Bids, bid: int, room: Floats) -> float:
    """How many times the bid fits into its cells."""
    fits = np.inf
    if bids.cost[bid] > 0:
        fits = room[bids.cell[bid]] / bids.cost[bid]
    if len(bids.partition) and bids.partition[bid] != NO_PARTITION:
        fits = min(fits, room[bids.partition[bid]])
    return fits


@inlined
def _room(rows: RowsOfCells, left: Floats, cell: int) -> float:
    room = np.inf
    for entry in range(rows.offsets[cell], rows.offsets[cell + 1]):
        room = min(room, left[rows.row[entry]] / rows.use[entry])
    return room


@inlined
def _use(rows: RowsOfCells, left: Floats, cell: int, amount: float) -> None:
    for entry in range(rows.offsets[cell], rows.offsets[cell + 1]):
        left[rows.row[entry]] -= amount * rows.use[entry]
