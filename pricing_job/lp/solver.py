"""Solve the sampled LP, and certify the answer on the whole sample."""

from contextlib import suppress
from math import log

import numpy as np
from threadpoolctl import ThreadpoolController

from adalloc.core.arrays import Floats
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import TEMPERATURE
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.box_steps import BoxSteps
from pricing_job.lp.certificate import Certificate, Dual
from pricing_job.lp.problem import Problem, Scale
from pricing_job.lp.smoothing import Descent, SmoothedDual
from pricing_job.lp.solution import Method, Soft, Solution, SolverOptions, Status
from pricing_job.lp.stopwatch import OutOfTimeError, Stopwatch

# Temperatures are shares of a bid's value. Each stage cools by the same factor.
_FIRST_TEMPERATURE = 0.1
_LAST_TEMPERATURE = 1e-7
_COOLING = 3.0
# Warm stages keep too many bids for a large sample, so they run on a part of it.
_PART_BIDS = 1_000_000

_blas = ThreadpoolController()


def solve(
    problem: Problem, options: SolverOptions | None = None, start: Floats | None = None
) -> Solution:
    """`start` holds earlier prices of the rows to begin from, less their neutral ones."""
    search = _Search(problem, options or SolverOptions())
    # BLAS threads spin between L-BFGS-B's tiny calls, on the cores that the passes need.
    with suppress(OutOfTimeError), _blas.limit(limits=1, user_api="blas"):
        return search.solution(search.run(start))
    return search.solution("time_limit")


class _Search:
    def __init__(self, problem: Problem, options: SolverOptions) -> None:
        self._problem, self._options = problem, options
        self._watch = watch = Stopwatch(options.seconds)
        self._cover = cover = problem.cover
        self._smoothed = SmoothedDual(
            problem.bids, cover, problem.limits, problem.scale, watch.check
        )
        self._certificate = Certificate(problem, self._smoothed)
        self._boxes = BoxSteps(self._smoothed, self._certificate, options, watch)
        prices, usage = np.zeros(cover.rows), np.zeros(cover.cells)
        self._soft = Soft(prices, usage, usage, prices, Allocation.empty(problem.bids))

    def run(self, start: Floats | None) -> Status:
        """Returns the status that holds unless the certificate shows a better one."""
        descent = self._soften(self._first_prices(start))
        if not self._options.certify:
            return "uncertified"
        self._offer(descent)
        if self._options.method == "smoothed":
            self._finish(descent)
        else:
            self._boxes.solve_whole()
        return "solver_failed" if self._boxes.has_failed else "gap_not_closed"

    def solution(self, ending: Status) -> Solution:
        certificate, budgets = self._certificate, self._problem.budget_cover
        dual, solver, status = self._verdict(ending)
        return Solution(
            prices=dual.prices[: budgets.rows],
            solver=solver,
            delivery=certificate.primal.usage[: budgets.cells],
            soft=self._soft,
            primal=certificate.primal.revenue / NANOS_PER_UNIT,
            dual_bound=certificate.bound(dual) / NANOS_PER_UNIT,
            status=status,
            seconds=self._watch.seconds,
        )

    def _verdict(self, ending: Status) -> tuple[Dual, Method, Status]:
        certificate, options = self._certificate, self._options
        duals, presolved = certificate.duals, certificate.presolved
        widest = options.enough_gap(is_late=True)
        if (gap := certificate.gap(duals)) <= widest:
            return duals, options.backend, "optimal" if gap <= options.gap else "good_enough"
        if certificate.gap(presolved) <= widest:
            return presolved, "smoothed", "soft"
        if duals.objective < presolved.objective:
            return duals, options.backend, ending
        return presolved, "smoothed", ending

    def _finish(self, descent: Descent) -> None:
        """Where the presolve leaves too many bids for OR-Tools, a colder stage leaves fewer."""
        certificate, boxes = self._certificate, self._boxes
        temperature, cooling = TEMPERATURE, _first_cooling(descent.allocation)
        slope = np.zeros(self._cover.rows)
        while temperature > _LAST_TEMPERATURE:
            boxes.finish(temperature, len(descent.allocation.shares))
            soft_will_do = certificate.gap(certificate.presolved) <= boxes.enough_gap
            if boxes.is_done or (boxes.has_failed and soft_will_do):
                return
            boxes.enough_gap = self._options.enough_gap(is_late=True)
            warmer, step = descent.prices, temperature - temperature / cooling
            temperature, cooling = temperature - step, _COOLING
            descent = self._smoothed.descend(warmer - slope * step, temperature)
            self._offer(descent)
            # Where bids tie, prices are off by a multiple of the temperature, so two stages tell
            # where they are heading.
            slope = (warmer - descent.prices) / step
            certificate.offer_presolved(descent.prices - slope * temperature)

    def _offer(self, descent: Descent) -> None:
        self._certificate.offer_presolved(descent.prices)
        self._certificate.offer_allocation(descent.allocation)

    def _soften(self, prices: Floats) -> Descent:
        descent = self._smoothed.descend(prices, TEMPERATURE)
        prices, (bids, shares), smoothed = descent
        shared = Allocation(bids, shares * (1 - shares)).totals(self._cover.cells).usage
        unused = (self._smoothed.limits - self._cover.by_row(smoothed.usage)) * (prices > 0)
        self._soft = Soft(prices, smoothed.usage, shared, unused, descent.allocation)
        return descent

    def _first_prices(self, start: Floats | None) -> Floats:
        prices, bids, scale = self._problem.neutral.copy(), self._problem.bids, self._problem.scale
        if start is not None and start.any():
            known = start[: len(prices)]
            prices[: len(known)] += np.nan_to_num(known)
            return prices
        step = len(bids.value) // _PART_BIDS + 1
        some, limits = bids.take(np.arange(0, bids.impressions, step)), self._smoothed.limits / step
        scale = scale and Scale(scale.highest[::step], scale.value / step, scale.neutral)
        part = SmoothedDual(some, self._cover, limits, scale, self._watch.check)
        temperature = _FIRST_TEMPERATURE
        while temperature > TEMPERATURE:
            prices = part.descend(prices, temperature).prices
            temperature /= _COOLING
        return prices


def _first_cooling(allocation: Allocation) -> float:
    """The first stage cools less where many bids share an impression: by 3 for one, 1.6 for ten.

    Prices then move far, and there are not yet two stages to extrapolate from.
    """
    shares = allocation.shares
    sharers = shares.sum() / max(shares @ shares, 1e-9)
    return 1 + (_COOLING - 1) / (1 + log(max(sharers, 1)))
