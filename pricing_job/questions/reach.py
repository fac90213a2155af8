"""The supply within a campaign's reach, and who else is after it."""

from dataclasses import replace

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import PERIODS
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.goals import BONUS
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve
from pricing_job.planning.market import Market
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.ratios import ratio


def matched(posed: Posed) -> Floats:
    """What each could take, alone and without a budget. Floors and caps still hold."""
    bidding = posed.bidding
    problem, reach = posed.problem, posed.foresight.users.own_reach(len(bidding.sampled))
    bids, cells = problem.bids, problem.cover.cells
    usage = Allocation(bids, np.ones(len(bids.value))).totals(cells).usage
    within_reach = bidding.scaled(usage).sum(axis=1) * reach
    if count := len(problem.partition_limits):
        fits = np.ones(cells + 1)  # the last is for bids without a partition
        fits[-count - 1 : -1] = ratio(problem.partition_limits, usage[-count:])
        usage = Allocation(bids, np.minimum(fits, 1)[bids.partition]).totals(cells).usage
    unsampled = bidding.expected * (bidding.sampled == 0) * bidding.mean_cost[:, None]
    unsampled = unsampled.sum(axis=1) * reach * bidding.show_rate
    return np.asarray(np.minimum(bidding.scaled(usage).sum(axis=1), within_reach) + unsampled)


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


def competitors(posed: Posed, tiers: Tiers, number: int) -> Floats:
    """The share of its supply that each campaign will get."""
    bids, taken = posed.problem.bids, np.zeros(len(posed.bidding.sampled))
    is_its = np.zeros(bids.impressions, np.bool_)
    is_its[
        np.searchsorted(bids.offsets, np.flatnonzero(bids.cell // PERIODS == number), "right") - 1
    ] = True
    for own, shares in tiers.allocations:
        taken += np.bincount(
            own.cell // PERIODS, shares * (own.weight * is_its)[own.owner], len(taken)
        )
    return np.asarray(taken / max(bids.weight[is_its].sum(), 1e-9))
