"""Rows whose limit is a goal. A bonus on their bids fills them, and their price rises to cancel
what is not needed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Floats, Integers
from pricing_job.lp import passes
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import NO_PARTITION, Bids, Problem, Scale
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve

# Times the highest value. A goal may push out another, which pushes out a third bid.
BONUS = 3.0

_UNIT = 10**9
_STEPS = 40
# The best stand-in is worth this share less than a real bid, so real bids are used up first.
_KNEE = 0.1
_SHORT_FROM = 1e-3  # of a goal; less comes from smoothing


class Shortfalls(NamedTuple):
    by_goal: Floats
    used: Floats  # by row
    urgency: Floats  # by cell: the share by which its goal falls short for want of that supply
    sold: Floats  # the share of each impression that the goals take


def with_bonus(bids: Bids, bonus: Floats) -> Bids:
    """`bonus` is for a unit of each cell. Bids that it leaves without value are dropped."""
    raised = bids._replace(value=bids.value + (bonus[bids.cell] * bids.cost).astype(np.int64))
    return raised if (raised.value > 0).all() else raised.pick(np.flatnonzero(raised.value > 0))


def fair_shortfalls(problem: Problem, goals: Integers, sizes: Floats) -> Shortfalls:
    """What these rows must go without, if those that compete miss equal shares of their `sizes`.

    Goals of 300 and 100 that compete for 200 impressions get 150 and 50. A plain LP would starve
    the one that pays less. So here every bid is worth the same, and each goal may also be filled
    from stand-in impressions, of which each further step is worth less. What it takes of those is
    its shortfall.
    """
    cover = problem.cover
    is_own = np.asarray(cover.matrix[goals].sum(axis=0)) > 0
    own = problem.bids.pick(np.flatnonzero(is_own[problem.bids.cell]))
    own = own._replace(value=np.full(len(own.value), _UNIT))
    worth, cost, _ = passes.cell_totals(own, cover.cells)
    mean_cost = np.maximum(cover.by_row(cost) * _UNIT / np.maximum(cover.by_row(worth), 1), 1)[
        goals
    ]

    stand_ins = sparse.csr_array(
        (np.ones(len(goals)), (goals, np.arange(len(goals)))), (cover.rows, len(goals))
    )
    wider = Cover(sparse.hstack([cover.matrix, stand_ins]))
    bids = _with_stand_ins(own, cover.cells, mean_cost.astype(np.int64), sizes)
    totals = passes.cell_totals(bids, wider.cells)
    scale = Scale(np.full(bids.impressions, float(_UNIT)), totals.value, np.zeros(cover.rows))
    # Most goals have supply to spare, and so end at the price where their bids score nothing.
    start = np.zeros(cover.rows)
    start[goals] = _UNIT / mean_cost
    with_stand_ins = Problem(bids, problem.limits, wider, scale=scale)
    soft = solve(with_stand_ins, SolverOptions(certify=False), start).soft

    cost_by_cell = mean_cost @ cover.matrix[goals]
    # What caps and pages withhold is wanting supply, and what a budget withholds is not.
    of_budgets = soft.prices * (np.arange(cover.rows) < len(problem.budgets))
    score = 1 - cover.by_cell(of_budgets) * cost_by_cell / _UNIT
    urgency = np.maximum(score - _KNEE, 0) / (1 - _KNEE) * is_own
    shortfalls = soft.usage[cover.cells :] * (soft.usage[cover.cells :] > _SHORT_FROM * sizes)
    sold = soft.allocation.totals(wider.cells).sold[: own.impressions]
    return Shortfalls(shortfalls, cover.by_row(soft.usage[: cover.cells]), urgency, sold)


def _with_stand_ins(bids: Bids, first_cell: int, costs: Integers, sizes: Floats) -> Bids:
    goal, step = np.divmod(np.arange(len(costs) * _STEPS), _STEPS)
    value = _UNIT * (1 - _KNEE) * (1 - (step + 0.5) / _STEPS)
    unlimited = np.full(len(goal) if len(bids.partition) else 0, NO_PARTITION, np.int32)
    added = Bids(
        bids.offsets[-1] + 1 + np.arange(len(goal)),
        (first_cell + goal).astype(np.int32),
        value.astype(np.int64),
        costs[goal],
        unlimited,
        (sizes / costs / _STEPS)[goal],
    )
    return Bids._make(np.append(bids[at], added[at]) for at in range(len(bids)))
