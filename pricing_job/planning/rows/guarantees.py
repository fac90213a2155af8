"""Guarantees in the LP: which rows are goals, and the bonus that fills them.

Each bid of a guarantee gets a bonus so large that the LP gives it all it can. Its goal's row then
gets a price that cancels what is not needed: with a bonus of 0.030 and a row's price of 0.028, the
campaign's price is -0.002. `adalloc/core/rules/guarantees.py` steers that between solves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.campaigns.parties import column
from adalloc.core.tuning import PERIODS
from pricing_job.lp import passes
from pricing_job.lp.goals import BONUS, with_bonus
from pricing_job.lp.problem import Problem, Scale
from pricing_job.planning.future.foresight import Foresight
from pricing_job.planning.market import Market
from pricing_job.planning.rows.limits import Limits, Span


class Goals(NamedTuple):
    rows: Integers
    campaign: Integers
    size: Floats  # the whole goal, of which the row's limit is what is left


def find_goals(market: Market, foresight: Foresight, limits: Limits) -> Goals:
    """A guarantee's goal is its flight's budget, or failing that each day's."""
    rows, periods, has_row = market.table.rows, foresight.periods, limits.has_row
    by_flight = column(market.parties, lambda campaign: campaign.has_flight_goal, False)
    by_day = rows["guaranteed"] & ~by_flight
    size = np.full(has_row.shape, np.nan)
    size[by_flight, Span.UP_TO, -1] = rows["flight"]["budget"][by_flight]
    size[by_day, Span.WITHIN] = periods.days[by_day] * 1.0 * rows["day"]["budget"][by_day, None]
    size = size[has_row] * limits.scale
    goals = np.flatnonzero(size > 0)
    return Goals(goals, np.nonzero(has_row)[0][goals], size[goals])


def with_guarantees(
    problem: Problem, market: Market, foresight: Foresight, limits: Limits
) -> Problem:
    """Other bids already have their floors subtracted. A guarantee's is subtracted here, once the
    bonus keeps its value above zero."""
    rows, bids, floors = market.table.rows, problem.bids, foresight.future.floors
    if not rows["guaranteed"].any():
        return problem
    goals, bonus = find_goals(market, foresight, limits), np.zeros(len(rows))
    is_guaranteed = rows["guaranteed"][bids.cell // PERIODS]
    floor = np.repeat(floors, np.diff(bids.offsets)) * is_guaranteed
    # The temperature goes by the values without their bonus, as it does in serving.
    plain = bids._replace(value=np.maximum(bids.value, floor))
    highest = plain.highest_values()
    most = BONUS * highest.max(initial=1) / np.maximum(foresight.bidding.mean_cost, 1)
    bonus[goals.campaign] = np.minimum(rows["penalty"], most)[goals.campaign]
    neutral = np.zeros(len(problem.limits))
    neutral[goals.rows] = bonus[goals.campaign]
    raised = with_bonus(bids._replace(value=bids.value - floor), np.repeat(bonus, PERIODS))
    scale = Scale(highest, passes.cell_totals(plain, problem.cover.cells).value, neutral)
    return replace(problem, bids=raised, scale=scale)
