"""Solving tier by tier, from the top. Each gets what those above it leave of every impression."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple, get_args

import numpy as np

from adalloc.core.arrays import Bools, Floats
from adalloc.core.tuning import PERIODS
from pricing_job.lp import passes
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.goals import fair_shortfalls
from pricing_job.lp.problem import Problem, Scale
from pricing_job.lp.solution import Soft, Solution, SolverOptions, Status
from pricing_job.lp.solver import solve
from pricing_job.planning.market import Market
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.limits import Span
from pricing_job.ratios import ratio

_BINDS_FROM = 0.9  # of a row's limit; a soft solve never uses all of it
_CRUMB = 1e-9  # of an impression; the solver needs every weight above zero
# A goal that is cut to the very last impression would leave its price without a bound.
_NEARLY_ALL = 0.995


class Tiers(NamedTuple):
    solution: Solution  # of all tiers together
    allocations: list[Allocation]
    # By campaign: what its advertiser's rows add to its price, and to its soft price.
    advertiser_price: Floats
    soft_advertiser_price: Floats
    urgency: Floats

    @property
    def ties(self) -> float:
        """Bids in contention on the mean impression."""
        contenders = sum(int(np.count_nonzero(each.shares)) for each in self.allocations)
        return contenders / max(self.allocations[0].bids.impressions, 1)


def solve_tiers(
    market: Market, posed: Posed, options: SolverOptions, start: Floats | None
) -> Tiers:
    rows, left = market.table.rows, posed.problem
    tiers = np.unique(rows["tier"][market.can_still_win])[::-1].tolist() or [0]
    if len(tiers) > 1 and left.scale is None:  # serving takes its temperature from all tiers
        value = passes.cell_totals(left.bids, left.cover.cells).value
        left = replace(left, scale=Scale(left.bids.highest_values(), value, left.neutral))
    solutions, urgency = [], np.zeros(len(rows))
    duals, soft = np.zeros((2, len(rows)))
    for tier in tiers:
        own, problem = rows["tier"] == tier, left
        if len(tiers) > 1:
            own_bids = np.flatnonzero(own[left.bids.cell // PERIODS])
            problem = replace(left, bids=left.bids.pick(own_bids))
            problem = _sparing_lower_guarantees(problem, posed, rows["tier"] < tier, own)
        if rows["sponsor"][own].any():
            shares = np.minimum(rows["share"] / rows["show_rate"], 1)
            solution = _sponsor(problem, posed, shares, options)
        else:
            problem = _with_fair_goals(problem, market, posed, own, urgency)
            solution = solve(problem, options, start)
        solutions.append(solution)
        duals[own] = posed.advertiser_price(solution.prices)[own]
        soft[own] = posed.advertiser_price(solution.soft.prices)[own]
        if tier != tiers[-1]:
            left = _after(left, solution.soft)
    allocations = [each.soft.allocation for each in solutions]
    return Tiers(reduce(_added, solutions), allocations, duals, soft, urgency)


def _sparing_lower_guarantees(problem: Problem, posed: Posed, lower: Bools, own: Bools) -> Problem:
    """An advertiser's money goes to its guarantees first, also to those of a lower tier."""
    shared = np.arange(posed.limits.cover.rows, len(problem.budgets))
    needs = _needs(posed)
    later, now = (
        problem.budget_cover.by_row((needs * each[:, None]).ravel())[shared]
        for each in (lower, own)
    )
    limits = problem.budgets[shared]
    return problem.with_budgets(shared, np.maximum(limits - later, np.minimum(limits, now)))


def _needs(posed: Posed) -> Floats:
    """By period: what a guarantee must win to be met. Each goal is spread as its supply is."""
    problem, goals = posed.problem, posed.goals
    supply = posed.bidding.sampled * posed.bidding.mean_cost[:, None]
    shares = np.zeros(len(problem.budgets))
    within = problem.budget_cover.by_row(supply.ravel())[goals.rows]
    shares[goals.rows] = np.minimum(ratio(problem.budgets[goals.rows], within), 1)
    return np.asarray(problem.budget_cover.by_cell(shares).reshape(supply.shape) * supply)


def _with_fair_goals(
    problem: Problem, market: Market, posed: Posed, own: Bools, urgency: Floats
) -> Problem:
    """Cut overbooked goals to what can be met, and fill in their `urgency`.

    Guarantees with the same penalty, or with none, miss equal shares. Higher penalties go first.
    """
    goals, supply = posed.goals, problem
    penalty = (market.table.rows["penalty"] * np.maximum(posed.bidding.mean_cost, 1))[
        goals.campaign
    ]
    campaign, span, period = np.nonzero(posed.limits.has_row)
    for level in np.unique(penalty[own[goals.campaign]])[::-1]:
        equals = own[goals.campaign] & (penalty == level)
        members, rows = np.unique(goals.campaign[equals]), goals.rows[equals]
        if level < np.inf and len(members) == 1:
            continue  # the LP weighs its penalty
        supply = supply.with_budgets(np.flatnonzero(span == Span.AFTER), np.inf)
        fair = fair_shortfalls(supply, rows, goals.size[equals])
        # A goal goes before evenness: one that would fall short may work ahead of its band.
        is_short = np.isin(campaign, goals.campaign[equals][fair.by_goal > 0])
        bands = np.flatnonzero(is_short & (span == Span.UP_TO) & (period < PERIODS - 1))
        if (fair.used[bands] > _BINDS_FROM * supply.budgets[bands]).any():
            fair = fair_shortfalls(supply.with_budgets(bands, np.inf), rows, goals.size[equals])
            problem = problem.with_budgets(
                bands, np.maximum(problem.budgets, fair.used[: len(problem.budgets)])[bands]
            )
        # Of a goal of many times its supply, the shortfall's small error would be all the rest.
        met = np.clip(fair.used[rows], problem.budgets[rows] - fair.by_goal, problem.budgets[rows])
        cut = met * np.where(fair.by_goal > 0, _NEARLY_ALL, 1)
        problem = problem.with_budgets(rows, np.maximum(cut, 0))
        urgency[members] = fair.urgency[members * PERIODS]
        supply = _thinned(supply, fair.sold)
    return problem


def _sponsor(problem: Problem, posed: Posed, shares: Floats, options: SolverOptions) -> Solution:
    """Each takes its share of all its bids, out of those that it can still get."""
    bids, cover = problem.bids, problem.cover
    within_reach = np.bincount(bids.cell, bids.weight[bids.owner], posed.bidding.sampled.size)
    wanted = (shares[:, None] * posed.bidding.sampled).ravel() / np.maximum(within_reach, _CRUMB)
    taken = Allocation(bids, wanted[bids.cell]).within(cover, problem.limits)
    usage, budgets = taken.totals(cover.cells).usage, problem.budget_cover
    soft = Soft(np.zeros(cover.rows), usage, 0 * usage, np.zeros(cover.rows), taken)
    prices, delivery = np.zeros(budgets.rows), usage[: budgets.cells]
    return Solution(prices, options.backend, delivery, soft, 0, 0, "optimal", 0)


def _after(problem: Problem, soft: Soft) -> Problem:
    used = problem.budget_cover.by_row(soft.usage[: problem.budget_cover.cells])
    thinned = _thinned(problem, soft.allocation.totals(len(soft.usage)).sold)
    if side := problem.side_cover:
        left = problem.side_limits - side.by_row(soft.usage[: side.cells])
        thinned = replace(thinned, side_limits=np.maximum(left, 0))
    return replace(thinned, budgets=np.maximum(problem.budgets - used, 0))


def _thinned(problem: Problem, sold: Floats) -> Problem:
    weight = problem.bids.weight * np.maximum(1 - sold, _CRUMB)
    return replace(problem, bids=problem.bids._replace(weight=weight))


def _added(upper: Solution, lower: Solution) -> Solution:
    """A campaign's rows and cells are zero in every tier but its own."""
    soft = lower.soft._replace(
        prices=upper.soft.prices + lower.soft.prices,
        usage=upper.soft.usage + lower.soft.usage,
        unused=upper.soft.unused + lower.soft.unused,
        shared=upper.soft.shared + lower.soft.shared,
    )
    return Solution(
        upper.prices + lower.prices,
        lower.solver if upper.solver == lower.solver else "smoothed",
        upper.delivery + lower.delivery,
        soft,
        upper.primal + lower.primal,
        upper.dual_bound + lower.dual_bound,
        max(upper.status, lower.status, key=get_args(Status).index),
        upper.seconds + lower.seconds,
    )
