"""The sampled LP: (3) of the paper, with weights and with limits that may overlap.

    maximise    sum of weight * value * share, over the bids
    such that   an impression's shares sum to at most 1
                the usage of a row's cells sums to at most its limit,   for each row

A bid uses its *cell* by weight * cost * share. Under a frequency cap, as in (35), it also uses a
second cell, its *partition*, by weight * share. Each row has a price, and a cell's price is the sum
over the rows that cover it. In the paper a cell is a campaign, and has one row of its own.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Indices, Integers
from adalloc.core.traffic.impressions import Impressions, offsets_of
from pricing_job.lp.cover import Cover

NO_PARTITION = -1


class Bids(NamedTuple):
    """As in `Impressions`. Without caps, `partition` is empty."""

    offsets: Integers
    cell: Indices
    value: Integers
    cost: Integers
    partition: Indices
    weight: Floats  # how many impressions each one stands for

    @classmethod
    def of(cls, sample: Impressions) -> "Bids":
        """With a cell for each bidder."""
        rest = np.empty(0, np.int32), np.ones(len(sample))
        return cls(sample.offsets, sample.campaign, sample.value, sample.cost, *rest)

    @property
    def impressions(self) -> int:
        return len(self.offsets) - 1

    @property
    def owner(self) -> Integers:
        """Each bid's impression."""
        return np.repeat(np.arange(self.impressions), np.diff(self.offsets))

    def highest_values(self) -> Floats:
        """Of each impression; 1 where it has no bid."""
        highest = np.ones(self.impressions)
        with_bids = np.diff(self.offsets) > 0
        highest[with_bids] = np.maximum.reduceat(self.value, self.offsets[:-1][with_bids])
        return highest

    def pick(self, chosen: Integers) -> "Bids":
        """The same impressions, with only the bids at the sorted positions `chosen`."""
        return self._gather(np.searchsorted(chosen, self.offsets), chosen, self.weight)

    def take(self, rows: Integers) -> "Bids":
        """The impressions at `rows`, with all their bids."""
        offsets = offsets_of(np.diff(self.offsets)[rows])
        return self._gather(offsets, self.bids_of(rows), self.weight[rows])

    def bids_of(self, rows: Integers) -> Integers:
        """The positions of those impressions' bids."""
        counts = np.diff(self.offsets)[rows]
        offsets = offsets_of(counts)
        return np.repeat(self.offsets[rows] - offsets[:-1], counts) + np.arange(offsets[-1])

    def _gather(self, offsets: Integers, bids: Integers, weight: Floats) -> "Bids":
        partition = self.partition[bids] if len(self.partition) else self.partition
        return Bids(offsets, self.cell[bids], self.value[bids], self.cost[bids], partition, weight)


class Scale(NamedTuple):
    """For a problem whose values say little of how large a difference in price matters."""

    highest: Floats  # of each impression, for its temperature
    value: Floats  # that stands in for the total of each cell, partitions included
    neutral: Floats  # the price of each row at which it cancels a bonus


@dataclass(frozen=True)
class Problem:
    """Partitions come after the other cells, and their rows after the budgets'."""

    bids: Bids
    budgets: Floats  # nano-units; infinite for no budget
    budget_cover: Cover
    partition_limits: Floats = field(default_factory=lambda: np.empty(0))
    scale: Scale | None = None
    # More rows, which come last. They cover the cells of the budgets, but are no budgets.
    side_cover: Cover | None = None
    side_limits: Floats = field(default_factory=lambda: np.empty(0))
    floors: Integers | None = None  # of each impression: revenue that its bids' values leave out

    @classmethod
    def of(cls, sample: Impressions, budgets: Floats) -> "Problem":
        """LP (3) itself."""
        return cls(Bids.of(sample), np.asarray(budgets, np.float64), Cover.plain(len(budgets)))

    def with_budgets(self, rows: Integers, budgets: Floats | float) -> "Problem":
        changed = self.budgets.copy()
        changed[rows] = budgets
        return replace(self, budgets=changed)

    @property
    def limits(self) -> Floats:
        return np.concatenate([self.budgets, self.partition_limits, self.side_limits])

    @property
    def neutral(self) -> Floats:
        return self.scale.neutral if self.scale else np.zeros(len(self.limits))

    @property
    def cover(self) -> Cover:
        cover = self.budget_cover.beside(Cover.plain(len(self.partition_limits)))
        return cover.above(self.side_cover) if self.side_cover else cover
