"""The LP of the paper's one hour."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from adalloc.core.traffic.impressions import Impressions
from loadtest.benchmarks.rig.measuring import REPEATS, Figures, in_own_process
from pricing_job.lp.problem import Problem
from pricing_job.lp.solution import Solution, SolverOptions
from pricing_job.lp.solver import solve
from pricing_job.ratios import ratio
from replay.synthetic.hour import SyntheticMarket

_PDLP_CUT_OFF = 20
_TIGHT_BUDGETS = (0.2, 0.3, 0.4, 0.45, 0.5)  # over what the highest bids add up to


def solver_figures(size: int) -> Figures:
    market = SyntheticMarket(size)
    first, second = _problem(market, market.hour(0)), _problem(market, market.hour(1))
    last_prices = solve(first).soft.prices
    pairs = [(solve(second), solve(second, start=last_prices)) for _ in range(REPEATS)]
    cold, warm = (
        median(checked(each).seconds for each in runs) for runs in zip(*pairs, strict=True)
    )
    yield "bids", len(second.bids.value)
    yield "cold seconds", cold
    yield "cold gap", pairs[0][0].gap
    yield "warm seconds", warm
    yield "cold over warm", cold / warm
    for name, accepts_wider_gap in (
        ("as the job solves it", True),
        ("as `price --log` does", False),
    ):
        hardest = max(_hard_solves(second, accepts_wider_gap), key=lambda each: each.seconds)
        yield f"hardest, {name}: seconds", hardest.seconds
        yield f"hardest, {name}: gap", hardest.gap
        yield f"hardest, {name}: over cold", hardest.seconds / cold
    pdlp = solve(second, SolverOptions("pdlp", seconds=_PDLP_CUT_OFF * cold))
    yield "PDLP status", pdlp.status
    yield "PDLP over cold", pdlp.seconds / cold
    del first, second
    seconds, peak = in_own_process(_solve_cold, 10 * size)
    yield "tenfold sample: seconds", seconds
    yield "tenfold sample over cold", seconds / cold
    yield "tenfold sample: peak MB", peak


def checked(solution: Solution) -> Solution:
    if not solution.can_be_served:
        raise RuntimeError(f"the solver stopped with status {solution.status}")
    return solution


def warm_seconds(size: int) -> float:
    market = SyntheticMarket(size)
    last_prices = solve(_problem(market, market.hour(0))).soft.prices
    second = _problem(market, market.hour(1))
    return median(checked(solve(second, start=last_prices)).seconds for _ in range(REPEATS))


def _hard_solves(usual: Problem, accepts_wider_gap: bool) -> Iterator[Solution]:
    """All budgets are money, and together about use up the supply. Nearly all bids then tie."""
    bids = usual.bids._replace(cost=usual.bids.value)
    spread = usual.budgets * ratio(
        *(np.bincount(bids.cell, each) for each in (bids.value, usual.bids.cost))
    )
    for tightness in _TIGHT_BUDGETS:
        budgets = spread / spread.sum() * tightness * bids.highest_values().sum()
        yield checked(
            solve(
                replace(usual, bids=bids, budgets=budgets),
                SolverOptions(accepts_wider_gap=accepts_wider_gap),
            )
        )


def _problem(market: SyntheticMarket, sample: Impressions) -> Problem:
    return Problem.of(sample, np.array([each.budget_nanos for each in market.campaigns()]))


def _solve_cold(size: int) -> float:
    small = SyntheticMarket(1000)
    solve(_problem(small, small.hour(0)))  # loads the kernels
    market = SyntheticMarket(size)
    return checked(solve(_problem(market, market.hour(1)))).seconds
