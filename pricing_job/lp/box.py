"""The smoothed dual of the bids that contend within one box of prices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from adalloc.core.arrays import Floats
from pricing_job.lp import passes
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Bids


class Effort(NamedTuple):
    """A descent ends after `steps`, or when either measure of the rows' misfit is met."""

    steps: int
    money: float  # the objective's unit: what smoothing may cost on one impression
    tolerance: float  # for each row, in standard errors of its usage
    will_do: Callable[[Floats, Floats], bool]  # of all rows' prices, and what each leaves unused


class _GoodEnoughError(Exception):
    """SciPy's callback is not given the gradient, so the objective itself has to stop it."""


class Box:
    def __init__(
        self,
        bids: Bids,
        cover: Cover,
        limits: Floats,
        temperatures: Floats,
        walls: tuple[Floats, Floats],
        check_time: Callable[[], None],
    ) -> None:
        self._cover, self._check_time = cover, check_time
        lowest, highest = map(cover.by_cell, walls)
        contenders = passes.contenders(bids, lowest, highest, temperatures)
        # Where most bids tie, a copy of them would cost more memory than it saves time.
        self.leaves_out_nothing = len(contenders) > len(bids.value) / 2
        self._contenders = bids if self.leaves_out_nothing else bids.pick(contenders)
        del contenders
        self._all_temperatures = temperatures
        # Most impressions go to one bid at any price in the box. They only use up the limits.
        is_open, settled = passes.settle(self._contenders, highest, temperatures)
        if self.leaves_out_nothing:
            is_open[:], settled[:] = True, 0
        self._open = (
            self._contenders if is_open.all() else self._contenders.take(np.flatnonzero(is_open))
        )
        self._temperatures, self._shares = temperatures[is_open], np.empty(len(self._open.value))
        self._limits, self._left = limits, limits - cover.by_row(settled)

    def minimise(
        self, start: Floats, walls: tuple[Floats, Floats], radius: Floats, effort: Effort
    ) -> tuple[Floats, Floats, bool]:
        """Better prices, what each row leaves of its limit at them, and whether they will do.

        `walls` may lie beyond the box's own only where it `leaves_out_nothing`.
        """
        (lowest, highest), (steps, money, tolerance, will_do) = walls, effort
        free = np.flatnonzero(lowest < highest)
        at_start = self._smooth(start)
        if not len(free):
            return start, self._slack(at_start), True
        # Scaled so that every price has a curvature near 1, whatever its units. Where there is
        # none yet, the first step is to reach about as far as the box does.
        pull = np.maximum(np.abs(self._slack(at_start)), 0.01 * self._limits)[free]
        curvature = np.maximum(self._cover.by_row(at_start.curvature)[free], pull / radius[free])
        step = np.sqrt(money / curvature)

        def prices_at(moves: Floats) -> Floats:
            prices = start.copy()
            prices[free] += moves * step
            return np.clip(prices, lowest, highest)

        def objective(moves: Floats) -> tuple[float, Floats]:
            prices = prices_at(moves)
            smoothed = self._smooth(prices) if moves.any() else at_start
            slack = self._slack(smoothed)
            if will_do(prices, slack):
                raise _GoodEnoughError(prices, slack)
            change = smoothed.surplus - at_start.surplus + float((prices - start) @ self._left)
            return change / money, slack[free] * step / money

        try:
            result = minimize(
                objective,
                np.zeros(len(free)),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds((lowest - start)[free] / step, (highest - start)[free] / step),
                options={"maxiter": steps, "ftol": 1e-7, "gtol": tolerance, "maxcor": 10},
            )
        except _GoodEnoughError as found:
            return found.args[0], found.args[1], True
        prices = prices_at(result.x)
        return prices, self._slack(self._smooth(prices)), result.nit < steps

    def allocate(self, prices: Floats) -> tuple[Allocation, passes.Smoothed]:
        bids, of_cells = self._contenders, self._cover.by_cell(prices)
        shares = self._shares if bids is self._open else np.empty(len(bids.value))
        return Allocation(bids, shares), passes.smooth(
            bids, of_cells, self._all_temperatures, shares
        )

    def _slack(self, smoothed: passes.Smoothed) -> Floats:
        return self._left - self._cover.by_row(smoothed.usage)

    def _smooth(self, prices: Floats) -> passes.Smoothed:
        self._check_time()
        of_cells = self._cover.by_cell(prices)
        return passes.smooth(self._open, of_cells, self._temperatures, self._shares)
