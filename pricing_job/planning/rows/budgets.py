"""Each campaign's own limits, as the first rows of the LP."""

from dataclasses import replace

from pricing_job.lp.problem import Problem
from pricing_job.planning.future.foresight import Foresight
from pricing_job.planning.market import Market
from pricing_job.planning.rows.limits import Limits


def with_budgets(problem: Problem, market: Market, foresight: Foresight, limits: Limits) -> Problem:
    budgets = limits.amounts[limits.has_row] * (1 - limits.margin) * limits.scale
    return replace(problem, budgets=budgets, budget_cover=limits.cover)
