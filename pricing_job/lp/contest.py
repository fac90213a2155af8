"""What is left of the LP inside a box of prices: the impressions with several possible winners."""

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.compiled import kernel
from adalloc.core.hashing import mix
from pricing_job.lp import exact, passes
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.cover import Cover
from pricing_job.lp.exact import Backend, PriceBox
from pricing_job.lp.problem import Bids

_ROUNDING = 1e-9  # of an impression's highest value; a bid this close to the lead ties with it


class Contest:
    def __init__(self, bids: Bids, highest_values: Floats, cover: Cover, box: PriceBox) -> None:
        self._cover, self.box = cover, box
        lowest, highest = cover.by_cell(box.lowest), cover.by_cell(box.highest)
        margins = _ROUNDING * highest_values
        self._bids = bids = bids.pick(passes.contenders(bids, lowest, highest, margins))
        self._is_open, self._settled = passes.settle(bids, highest, margins)
        # Impressions with the same contenders are solved as one. At flat rates, most have a twin.
        opened = np.flatnonzero(self._is_open)
        prints = _fingerprints(bids, opened)
        _, first, self._twin = np.unique(prints, return_index=True, return_inverse=True)
        weights = np.bincount(self._twin, bids.weight[opened]).astype(np.float64)
        self._merged = bids.take(opened[first])._replace(weight=weights)

    def __len__(self) -> int:
        """The bids that OR-Tools gets."""
        return len(self._merged.value)

    def solve(
        self, limits: Floats, backend: Backend, seconds: float
    ) -> tuple[Allocation, Floats] | None:
        """An allocation of all impressions, and the duals. None where OR-Tools has no answer."""
        cover, used = self._cover, self._cover.by_row(self._settled)
        optimum = exact.solve_lp(self._merged, cover, limits, used, self.box, backend, seconds)
        if optimum is None or not np.isfinite(optimum.duals).all():
            return None
        shares = np.ones(len(self._bids.value))
        shares[self._is_open[self._bids.owner]] = optimum.shares[self._merged.bids_of(self._twin)]
        return Allocation(self._bids, shares), optimum.duals


@kernel
def _fingerprints(bids: Bids, impressions: Integers) -> Integers:
    offsets, cell, value, cost, partition, _ = bids
    prints = np.zeros(len(impressions), np.int64)
    for place, impression in enumerate(impressions):
        for bid in range(offsets[impression], offsets[impression + 1]):
            cells = cell[bid] + (partition[bid] << 32 if len(partition) else 0)
            prints[place] = mix(mix(mix(prints[place] + cells) + value[bid]) + cost[bid])
    return prints
