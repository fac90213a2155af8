"""Solve the sampled LP, and certify the answer on the whole sample."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf, log
from time import monotonic
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from adalloc.core.arrays import Floats
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import TEMPERATURE
from pricing_job.lp import exact
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.certificate import dual_bound, relative_gap
from pricing_job.lp.passes import CORES
from pricing_job.lp.problem import Problem, Scale
from pricing_job.lp.smoothing import Descent, SmoothedDual

Method = Literal["smoothed", "glop", "pdlp"]
Status = Literal["optimal", "good_enough", "time_limit", "gap_not_closed", "solver_failed"]

# Temperatures are shares of a bid's value. Each stage cools by the same factor.
_COLD_TEMPERATURE = 0.1
_LAST_TEMPERATURE = 1e-7
_COOLING = 3.0
_WIDE_GAP = 0.1
_STALLED = 1.5  # times the gap that the last cooling should have led to
_HOPELESS = 20  # times the gap that is asked for
_PATIENT_STEPS = 2000
# The colder stages only tighten the certificate, and do not change the soft prices. In a hurry, an
# LP that is large or has stalled ends at this many times the gap that is asked for.
_GOOD_ENOUGH = 100
# Warm stages keep too many bids for a large sample, so they run on a part of it.
_PART_BIDS = 1_000_000
_GLOP_BIDS = 5_000
_MAX_GLOP_BIDS = 40_000

_blas = ThreadpoolController()


@dataclass(frozen=True)
class SolverOptions:
    method: Method = "smoothed"
    gap: float = 1e-4
    seconds: float = inf
    certify: bool = True  # false stops at the soft prices, which is all that serving needs
    hurries: bool = False  # true may end as `good_enough`


class Soft(NamedTuple):
    """The smoothed dual's optimum at the temperature of serving, which shares near-ties out."""

    prices: Floats  # of all rows; what a later solve can start from
    usage: Floats  # of each cell
    shared: Floats  # its usage, each bid's counted by the share of the impression that others get
    unused: Floats  # what each row that has a price leaves of its limit, which is nearly zero
    allocation: Allocation  # of the bids in contention


@dataclass(frozen=True)
class Solution:
    """Amounts are in units of money. The optimum lies between `primal` and `dual_bound`."""

    prices: Floats  # of the budgets; the bound also counts those of the partitions
    delivery: Floats  # what each cell uses in the primal, in nano-units
    soft: Soft
    primal: float
    dual_bound: float
    gap: float
    status: Status
    seconds: float

    @property
    def can_be_served(self) -> bool:
        return self.status in ("optimal", "good_enough")


def solve(
    problem: Problem, options: SolverOptions | None = None, start: Floats | None = None
) -> Solution:
    """`start` holds earlier prices of the rows to begin from, less their neutral ones."""
    options = options or SolverOptions()
    search = _Search(problem, options)
    status: Status = "time_limit"
    # BLAS threads spin between L-BFGS-B's tiny calls, on the cores that the passes need.
    with suppress(_OutOfTimeError), _blas.limit(limits=1, user_api="blas"):
        soft = search.soften(start)
        if not options.certify:
            return search.solution("optimal")
        if options.method == "smoothed":
            status = search.certify(soft)
        else:
            status = search.solve_whole(options.method)
    return search.solution("optimal" if search.gap <= options.gap else status)


def _first_cooling(allocation: Allocation) -> float:
    """The first stage cools less where many bids share an impression: by 3 for one, 1.6 for ten.

    Prices then move far, and there are not yet two stages to extrapolate from.
    """
    shares = allocation.shares
    sharers = shares.sum() / max(shares @ shares, 1e-9)
    return 1 + (_COOLING - 1) / (1 + log(max(sharers, 1)))


class _OutOfTimeError(Exception):
    pass


class _Stopwatch:
    """Apart from the search, or a cycle of references would keep each LP in memory."""

    def __init__(self, limit: float) -> None:
        self._started, self._limit = monotonic(), limit

    @property
    def seconds(self) -> float:
        return monotonic() - self._started

    @property
    def left(self) -> float:
        return min(self._limit - self.seconds, 1e9)

    def check(self) -> None:
        if self.left <= 0:
            raise _OutOfTimeError


class _Search:
    """Keeps the best feasible allocation and the best prices seen so far."""

    def __init__(self, problem: Problem, options: SolverOptions) -> None:
        self._watch = _Stopwatch(options.seconds)
        self._problem, self._options = problem, options
        self._cover = cover = problem.cover
        self._dual = SmoothedDual(
            problem.bids, cover, problem.limits, problem.scale, self._watch.check
        )
        self._limits = self._dual.limits
        self._prices, self._bound = np.zeros(cover.rows), inf
        self._usage, self._primal = np.zeros(cover.cells), 0.0
        self._soft = Soft(
            self._prices, self._usage, self._usage, self._prices, Allocation.empty(problem.bids)
        )

    @property
    def gap(self) -> float:
        return relative_gap(self._primal, self._bound)

    def soften(self, start: Floats | None) -> Descent:
        return self._soften(self._first_prices(start))

    def certify(self, soft: Descent) -> Status:
        status = self._cool_down(soft, gives_up_above=_HOPELESS * self._options.gap)
        if status != "gap_not_closed":
            return status
        # Where cost equals value and supply about fills every budget, every price depends on all.
        # Each stage then needs far more steps, and a colder one cannot make up for them.
        self._dual.most_steps = _PATIENT_STEPS
        return self._cool_down(self._soften(soft.prices), gives_up_above=inf)

    def _soften(self, prices: Floats) -> Descent:
        descent = self._dual.descend(prices, TEMPERATURE)
        prices, (bids, shares), smoothed = descent
        shared = Allocation(bids, shares * (1 - shares)).totals(self._cover.cells).usage
        unused = (self._limits - self._cover.by_row(smoothed.usage)) * (prices > 0)
        self._soft = Soft(prices, smoothed.usage, shared, unused, descent.allocation)
        return descent

    def _cool_down(self, soft: Descent, gives_up_above: float) -> Status:
        (prices, smoothed, _), temperature = soft, TEMPERATURE
        glop_bids, slope, cooling = _GLOP_BIDS, np.zeros(len(prices)), _first_cooling(smoothed)
        gap_due = inf
        while True:
            # Where bids tie, prices are off by a multiple of the temperature, so two stages tell
            # where they are heading.
            self._offer_prices(prices)
            if slope.any():
                self._offer_prices(prices - slope * temperature)
            feasible = self._offer_allocation(smoothed)
            if self.gap > _WIDE_GAP:
                # Where a budget buys a tiny share of its bids, the soft price shuts them all out.
                feasible = self._offer_allocation(self._dual.allocate(self._prices, temperature))
            # The gap should fall with the temperature. With few bids for each row, it stalls.
            is_stalled = self.gap > _STALLED * gap_due
            is_slow = is_stalled or len(self._dual.bids.value) > _PART_BIDS
            if self._options.hurries and is_slow and self.gap <= _GOOD_ENOUGH * self._options.gap:
                return "good_enough"
            is_small = len(feasible.shares) <= (_MAX_GLOP_BIDS if is_stalled else glop_bids)
            if is_small:
                glop_bids = max(glop_bids, len(feasible.shares))
            if self.gap < 2 * self._options.gap or is_small or is_stalled:
                self._offer(
                    exact.reallocate(
                        feasible, self._cover, self._limits, glop_bids, self._watch.left
                    )
                )
                if self.gap <= self._options.gap:
                    return "optimal"
                glop_bids = min(2 * glop_bids, _MAX_GLOP_BIDS)
            gap_due = self.gap / cooling
            warmer, step = prices, temperature - temperature / cooling
            temperature, cooling = temperature - step, _COOLING
            if temperature < _LAST_TEMPERATURE or (is_stalled and self.gap > gives_up_above):
                return "gap_not_closed"
            prices, smoothed, _ = self._dual.descend(prices - slope * step, temperature)
            slope = (warmer - prices) / step

    def solve_whole(self, backend: exact.Backend) -> Status:
        # PDLP's own test of optimality is looser than our certificate of the same figure.
        tolerance = self._options.gap / 10
        pdlp = (
            f"num_threads: {CORES} termination_criteria {{ simple_optimality_criteria {{"
            f" eps_optimal_relative: {tolerance} eps_optimal_absolute: {tolerance} }} }}"
        )
        parameters = pdlp if backend == "pdlp" else ""
        optimum = exact.solve_lp(
            self._dual.bids, self._cover, self._limits, self._watch.left, backend, parameters
        )
        self._offer(optimum)
        self._watch.check()
        return "solver_failed" if optimum is None else "gap_not_closed"

    def solution(self, status: Status) -> Solution:
        budgets = self._problem.budget_cover
        return Solution(
            prices=self._prices[: budgets.rows],
            delivery=self._usage[: budgets.cells],
            soft=self._soft,
            primal=self._primal / NANOS_PER_UNIT,
            dual_bound=self._bound / NANOS_PER_UNIT,
            gap=self.gap,
            status=status,
            seconds=self._watch.seconds,
        )

    def _first_prices(self, start: Floats | None) -> Floats:
        prices, scale = self._problem.neutral.copy(), self._problem.scale
        if start is not None and start.any():
            known = start[: len(prices)]
            prices[: len(known)] += np.nan_to_num(known)
            return prices
        step = len(self._dual.bids.value) // _PART_BIDS + 1
        some = self._dual.bids.take(np.arange(0, self._dual.bids.impressions, step))
        scale = scale and Scale(scale.highest[::step], scale.value / step, scale.neutral)
        part = SmoothedDual(some, self._cover, self._limits / step, scale, self._watch.check)
        temperature = _COLD_TEMPERATURE
        while temperature > TEMPERATURE:
            prices = part.descend(prices, temperature).prices
            temperature /= _COOLING
        return prices

    def _offer(self, optimum: exact.Optimum | None) -> None:
        if optimum is not None:
            self._offer_prices(optimum.prices)
            self._offer_allocation(optimum.allocation)

    def _offer_prices(self, prices: Floats) -> None:
        prices = self._dual.tidy(prices)
        if not np.isfinite(prices).all():
            return
        if (
            bound := dual_bound([self._dual.bids], self._cover, prices, self._limits)
        ) <= self._bound:
            self._prices, self._bound = prices, bound

    def _offer_allocation(self, allocation: Allocation) -> Allocation:
        feasible = allocation.within(self._cover, self._limits).filled(self._cover, self._limits)
        revenue, usage, _ = feasible.totals(self._cover.cells)
        if revenue >= self._primal:  # false for NaN too
            self._usage, self._primal = usage, revenue
        return feasible
