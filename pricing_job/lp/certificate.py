"""The two sides of a certificate. The optimum lies between them, whoever proposed them."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from pricing_job.lp import passes
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Bids, Problem
from pricing_job.lp.smoothing import SmoothedDual


class Primal(NamedTuple):
    """An allocation that keeps every limit."""

    allocation: Allocation
    usage: Floats  # of each cell
    unused: Floats  # of each row's limit
    objective: float  # the LP's own, which counts the guarantees' bonuses
    revenue: float  # what the campaigns pay


class Dual(NamedTuple):
    prices: Floats  # of the rows
    objective: float = inf  # their `dual_bound`


class Certificate:
    """Keeps the best allocation and the best prices that it is offered. Amounts are nano-units."""

    def __init__(self, problem: Problem, smoothed: SmoothedDual) -> None:
        self._problem, self._smoothed = problem, smoothed
        nothing, cover = Allocation.empty(problem.bids), smoothed.cover
        self.primal = Primal(nothing, np.zeros(cover.cells), smoothed.limits, 0.0, 0.0)
        self.presolved = self.duals = Dual(np.zeros(cover.rows))  # ours, and OR-Tools'

    def offer_allocation(self, proposed: Allocation) -> None:
        problem, cover, limits = self._problem, self._smoothed.cover, self._smoothed.limits
        allocation = proposed.within(cover, limits).filled(cover, limits)
        objective, usage, sold = allocation.totals(cover.cells)
        if objective >= self.primal.objective:  # false for NaN too
            used, floors = cover.by_row(usage), problem.floors
            revenue = objective - float(problem.neutral @ used)
            revenue += 0 if floors is None else float((sold * problem.bids.weight) @ floors)
            self.primal = Primal(allocation, usage, limits - used, objective, revenue)

    def offer_presolved(self, prices: Floats) -> None:
        self.presolved = self._better(self.presolved, prices)

    def offer_duals(self, prices: Floats) -> None:
        self.duals = self._better(self.duals, prices)

    def bound(self, dual: Dual) -> float:
        """No allocation earns more revenue, if it gives each guarantee as much as `primal` does.

        Between the two objectives, what a goal lacks counts at its row's whole price. In revenue
        it is worth that price less the bonus. A worth below zero would let a missed goal narrow
        the gap, so its size is taken.
        """
        worth = np.minimum(dual.prices, np.abs(dual.prices - self._problem.neutral))
        overstated = float((dual.prices - worth) @ self.primal.unused)
        return self.primal.revenue + dual.objective - self.primal.objective - overstated

    def gap(self, dual: Dual) -> float:
        return relative_gap(self.primal.revenue, self.bound(dual))

    def _better(self, best: Dual, prices: Floats) -> Dual:
        smoothed = self._smoothed
        prices = smoothed.tidy(prices)
        objective = dual_bound([smoothed.bids], smoothed.cover, prices, smoothed.limits)
        return Dual(prices, objective) if objective <= best.objective else best  # not for NaN


def dual_bound(parts: Iterable[Bids], cover: Cover, prices: Floats, limits: Floats) -> float:
    """No allocation of all the `parts` earns more nano-units than this, whatever the prices are."""
    of_cells = cover.by_cell(prices)
    return sum(passes.surplus(bids, of_cells) for bids in parts) + float(prices @ limits)


def relative_gap(revenue: float, bound: float) -> float:
    # Far below one nano-unit, a difference is the rounding of floats.
    return 0.0 if bound - revenue < 1e-3 else 1 - revenue / bound
