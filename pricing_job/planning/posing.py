"""From a market and its past to the LP of its future, in three steps."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from pricing_job.forecasting.history import History
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Problem
from pricing_job.lp.solution import Soft
from pricing_job.planning.future.foresight import Bidding, Foresight, Future, foresee
from pricing_job.planning.market import Market
from pricing_job.planning.rows.advertisers import with_advertisers
from pricing_job.planning.rows.budgets import with_budgets
from pricing_job.planning.rows.caps import with_caps
from pricing_job.planning.rows.guarantees import Goals, find_goals, with_guarantees
from pricing_job.planning.rows.limits import Limits, Span, lay_out_limits
from pricing_job.planning.rows.reach import with_reach
from pricing_job.ratios import ratio

# Budgets come first, since a row's place tells whose it is: later ones are shared, as an
# advertiser's is. Guarantees come last, since their bonus changes the values that the others read.
# Only `with_reach` has side rows, and sets them all.
KINDS = (with_budgets, with_advertisers, with_caps, with_reach, with_guarantees)


class Posed(NamedTuple):
    """The LP, and what it takes to read its solution."""

    foresight: Foresight
    limits: Limits
    problem: Problem
    goals: Goals

    @property
    def bidding(self) -> Bidding:
        return self.foresight.bidding

    @property
    def bonus(self) -> Floats:
        """By campaign: what a guarantee's bids get for a unit of its goal."""
        return np.asarray(self.limits.by_place(self.problem.neutral).max(axis=(1, 2)))

    def in_full(self, usage: Floats) -> Floats:
        """What the sample's usage stands for in each period, as far as its days' budgets allow."""
        most = self.limits.amounts[:, Span.WITHIN]
        return np.asarray(np.minimum(self.bidding.scaled(usage), most))

    def delivery(self, soft: Soft) -> Floats:
        """As `in_full`. An advertiser's budget that has a price is used up, wherever the solver
        has stopped short of it."""
        cover, limits = self.problem.budget_cover, self.problem.budgets
        usage, is_priced = soft.usage[: cover.cells], soft.prices[: cover.rows] > 0
        is_priced[: self.limits.cover.rows] = False
        if not is_priced.any():
            return self.in_full(usage)
        filled = cover.highest_by_cell(np.where(is_priced, ratio(cover.by_row(usage), limits), 0))
        return self.in_full(usage / np.where(filled > 0, np.minimum(filled, 1), 1))

    def net(self, prices: Floats) -> Floats:
        """By campaign, span and period, and less any bonus."""
        return self.limits.by_place(prices) - self.limits.by_place(self.problem.neutral)

    def advertiser_price(self, prices: Floats) -> Floats:
        """What shared budgets, which are all advertisers', add to each campaign's first period."""
        own = prices[: len(self.problem.budgets)].copy()
        own[: self.limits.cover.rows] = 0
        return self.bidding.by_period(self.problem.budget_cover.by_cell(own))[:, 0]


def pose(
    market: Market,
    history: History,
    size: int,
    margin: float,
    allow_anonymous: bool,
    same_future: Future | None = None,
) -> Posed:
    """Two LPs that are to be compared must have the `same_future`."""
    foresight = foresee(market, history, size, allow_anonymous, same_future)
    limits = lay_out_limits(market, foresight, margin)
    problem = build_problem(market, foresight, limits)
    # With guarantees, the problem has a large copy of the bids, and nothing needs the others.
    foresight = foresight._replace(bids=problem.bids)
    return Posed(foresight, limits, problem, find_goals(market, foresight, limits))


def build_problem(market: Market, foresight: Foresight, limits: Limits) -> Problem:
    no_rows = Cover.of_cells([], np.ones(foresight.bidding.sampled.size))
    problem = Problem(foresight.bids, np.empty(0), no_rows, floors=foresight.future.floors)
    for with_rows in KINDS:
        problem = with_rows(problem, market, foresight, limits)
    return problem
