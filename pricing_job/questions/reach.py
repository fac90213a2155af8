"""The supply that a campaign can have without harm to those that are owed theirs."""

from dataclasses import replace

import numpy as np

from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import PERIODS
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.goals import BONUS
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve
from pricing_job.planning.market import Market
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed


def available(market: Market, posed: Posed, tiers: Tiers, number: int, at_most: float) -> float:
    """The most that it can take while no guarantee or sponsorship falls shorter."""
    rows, problem, cells = market.table.rows, posed.problem, posed.problem.cover.cells
    is_own = np.arange(len(rows)) == number
    if not (market.can_still_win & (rows["guaranteed"] | rows["sponsor"]) & ~is_own).any():
        return at_most
    weight = problem.bids.weight
    for taken in tiers.allocations:
        campaign = taken.bids.cell // PERIODS
        sponsored = Allocation(taken.bids, taken.shares * (rows["sponsor"] & ~is_own)[campaign])
        weight = np.maximum(weight - taken.bids.weight * sponsored.totals(cells).sold, 1e-9)
    bids = problem.bids.pick(
        np.flatnonzero((rows["guaranteed"] | is_own)[problem.bids.cell // PERIODS])
    )
    value = np.where(is_own[bids.cell // PERIODS], NANOS_PER_UNIT, int(BONUS * NANOS_PER_UNIT))
    own_cells = np.repeat(is_own, PERIODS).astype(np.float64)
    budgets = np.where(problem.budget_cover.by_row(own_cells) > 0, np.inf, problem.budgets)
    rest = replace(
        problem, bids=bids._replace(value=value, weight=weight), budgets=budgets, scale=None
    )
    usage = solve(rest, SolverOptions(certify=False)).soft.usage
    return float(min(posed.bidding.scaled(usage)[number].sum(), at_most))
