"""Near-optimal prices from a smoothed dual.

The dual's objective sums each impression's best score, which has a kink wherever the lead changes
hands. A softmax at some temperature rounds the kinks off, so that L-BFGS-B can descend. Prices
move only inside a box, which leaves few bids that can lead. Only those are looked at.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.tuning import TEMPERATURE
from pricing_job.lp import passes
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.box import Box, Effort
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Bids, Scale

_BOX_IN_TEMPERATURES = 3.0
_MAX_BOXES = 20
# How far a row's usage may be off its limit, in standard errors of the sample. Colder stages
# serve the certificate, and are held to less.
_TOLERANCE = 0.2
# A colder stage also ends once the money at stake in all rows' misfits together is this share of
# the error that the smoothing itself brings. More steps could hardly narrow the gap then.
_MISFIT = 0.12
_STARVED = 0.9  # a row with a price that leaves this share of its limit unused is overpriced
# While prices run into walls the box will move anyway, so it is not worth many steps.
_FEW_STEPS = 15
_USUAL_STEPS = 100


class Descent(NamedTuple):
    prices: Floats
    allocation: Allocation
    smoothed: passes.Smoothed


class SmoothedDual:
    """Its prices are the rows'."""

    def __init__(
        self,
        bids: Bids,
        cover: Cover,
        limits: Floats,
        scale: Scale | None,
        check_time: Callable[[], None],
    ) -> None:
        self.bids = bids
        self.cover = cover
        value, cost, best_ratio = passes.cell_totals(bids, cover.cells)
        self.highest_values, value, self._neutral = scale or Scale(
            bids.highest_values(), value, np.zeros(cover.rows)
        )
        # A row's cells may be another tier's, and have no bids here.
        self.totals = passes.Totals(
            cover.sum_by_row(value * (cost > 0)),
            cover.by_row(cost),
            cover.highest_price_by_row(best_ratio),
        )
        self.overlapping = cover.overlapping
        self._check_time = check_time
        self._can_bind = limits < self.totals.cost
        # An infinite limit always has a price of zero, and must not turn their product into NaN.
        self.limits = np.where(self._can_bind, limits, self.totals.cost)
        # A row with nothing left gets a price that drives its bids well out of contention.
        self._least = np.where(self._can_bind & (limits <= 0), 2 * self.totals.best_ratio, 0.0)
        self._most = np.where(self._can_bind, 2 * self.totals.best_ratio, 0.0)

    def tidy(self, prices: Floats) -> Floats:
        """Prices in the range that an optimum needs. This can only lower the bound."""
        return np.minimum(np.clip(prices, self._least, self._most), self.totals.best_ratio)

    @property
    def range(self) -> tuple[Floats, Floats]:
        """The least and the most that each row's price needs to be."""
        return self.tidy(self._least), self.tidy(self._most)

    def size(self, prices: Floats) -> Floats:
        """What a change of each price is measured against."""
        return np.maximum(np.abs(prices - self._neutral), self.totals.typical)

    def descend(self, prices: Floats, temperature: float) -> Descent:
        """Minimise at one temperature."""
        prices = np.clip(prices, self._least, self._most)
        prices, slack, box = self._move_box(prices, temperature, self._least, self._most)
        # A limit that is small beside one sampled impression is met within any tolerance, even by
        # a price that shuts all its bids out. Such rows get a descent of their own.
        is_starved = (prices > self._least) & (slack > _STARVED * self.limits)
        if is_starved.any() and temperature == TEMPERATURE:
            least, most = (np.where(is_starved, each, prices) for each in (self._least, self._most))
            prices, _, box = self._move_box(prices, temperature, least, most)
        return Descent(prices, *box.allocate(prices))

    def _move_box(
        self, prices: Floats, temperature: float, least: Floats, most: Floats
    ) -> tuple[Floats, Floats, Box]:
        """Until the minimum lies inside it. Returns the prices, each row's slack, and the box."""
        temperatures, typical = temperature * self.highest_values, self.totals.typical
        radius = _BOX_IN_TEMPERATURES * temperature * self.size(prices)
        reach, steps = radius, _FEW_STEPS
        tolerance = _TOLERANCE * min(temperature / TEMPERATURE, 1)
        # What smoothing may cost: on all impressions, and on one. Neither exceeds what can be won.
        blur = float(temperatures @ self.bids.weight)
        at_stake = max(temperature * float((typical * self.limits)[least < most].sum()), 1e-9)
        money = min(blur / max(len(temperatures), 1), at_stake) or 1.0
        allowed = _MISFIT * (temperature < TEMPERATURE) * min(blur, at_stake)

        def will_do(prices: Floats, slack: Floats) -> bool:
            over = np.maximum(typical, self._neutral)
            return bool(np.maximum(-slack * over, slack * prices).sum() < allowed)

        # A cell's price is the sum of its rows', so letting all of them move would widen the box
        # many times. A row without a price stays at zero until its limit is exceeded.
        dormant = self.overlapping & (prices == 0)
        for _ in range(_MAX_BOXES):
            lowest = np.maximum(prices - reach, least)
            highest = np.where(dormant, 0.0, np.minimum(prices + reach, most))
            walls = lowest, highest
            box = Box(self.bids, self.cover, self.limits, temperatures, walls, self._check_time)
            if box.leaves_out_nothing:  # walls would only make L-BFGS-B forget what it has learned
                lowest, highest, steps = least, most, _USUAL_STEPS
            before, effort = prices, Effort(steps, money, tolerance, will_do)
            prices, slack, is_best = box.minimise(prices, (lowest, highest), radius, effort)
            margin = 0.01 * radius
            at_wall = (prices < lowest + margin) & (lowest > least) & (slack > 0)
            at_wall |= (prices > highest - margin) & (highest < most) & (slack < 0)
            if will_do(prices, slack) or (not at_wall.any() and (is_best or steps == _USUAL_STEPS)):
                break
            dormant &= ~at_wall
            reach = np.maximum(3 * np.abs(prices - before), radius)
            if not at_wall.any():  # from now on, or the box would shrink with the short steps
                steps = _USUAL_STEPS
        return prices, slack, box
