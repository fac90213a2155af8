"""Advertisers' budgets as rows of the LP, over the cells of all their campaigns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.days import day_at
from adalloc.core.tuning import PERIODS
from pricing_job.lp import passes
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Problem
from pricing_job.planning.future.foresight import Foresight
from pricing_job.planning.future.placing import defies_floors
from pricing_job.planning.market import Market
from pricing_job.planning.rows.limits import Limits
from pricing_job.ratios import ratio


def with_advertisers(
    problem: Problem, market: Market, foresight: Foresight, limits: Limits
) -> Problem:
    rows, edges = market.table.rows, foresight.periods.edges
    if not (rows["advertiser"] >= 0).any():
        return problem
    covered, budgets = [], []
    for advertiser, own in campaigns_by_advertiser(market):
        cells = own[:, None] * PERIODS + np.arange(PERIODS)
        for within, budget in budgets_of(market, advertiser, edges[own]):
            covered.append(cells[within])
            budgets.append(float(max(budget, 0)))
    return replace(
        problem,
        budgets=np.append(problem.budgets, np.array(budgets) * (1 - limits.margin)),
        budget_cover=problem.budget_cover.above(Cover.of_cells(covered, _bills(market, foresight))),
    )


def campaigns_by_advertiser(market: Market) -> Iterator[tuple[int, Integers]]:
    """Those that can still win."""
    owner = np.where(market.can_still_win, market.table.rows["advertiser"], -1)
    for advertiser in np.unique(owner[owner >= 0]).tolist():
        yield advertiser, np.flatnonzero(owner == advertiser)


def _bills(market: Market, foresight: Foresight) -> Floats:
    """What an advertiser pays for a unit of each cell: money, for all that the unit stands for."""
    bids, table, sampled = foresight.bids, market.table, foresight.bidding.sampled
    floor = np.repeat(foresight.future.floors, np.diff(bids.offsets))
    floor *= ~defies_floors(table)[bids.cell // PERIODS]
    bills = passes.cell_totals(bids._replace(value=bids.value + floor), sampled.size).typical
    bills = np.where(np.repeat(table.rows["counts_impressions"], PERIODS), bills, 1.0)
    bills *= np.repeat(~table.rows["free"], PERIODS)
    return np.asarray(bills * (ratio(foresight.bidding.billed, sampled) * (sampled > 0)).ravel())


def budgets_of(market: Market, advertiser: int, edges: Floats) -> Iterator[tuple[Bools, int]]:
    """Each with the periods that it covers, of campaigns that have these `edges`.

    Their later periods do not line up, so the days after today share rows: one for all of them,
    and one for each flight, which could otherwise use the days of a longer one.
    """
    row, party = market.table.rows[advertiser], market.parties[advertiser]
    starts, ends = edges[:, :-1], edges[:, 1:]
    if party.budget is not None:
        yield starts < ends, party.budget_nanos - int(row["flight"]["committed"])
    if party.daily_budget is None:
        return

    def days_between(since: float, until: float) -> int:
        return (
            day_at(until - 1e-3, party.timezone).number - day_at(since, party.timezone).number + 1
        )

    today = day_at(market.now, party.timezone)
    if (within := (starts < today.end) & (starts < ends)).any():
        days = days_between(market.now, ends[within].max())
        yield within, days * party.daily_budget_nanos - int(row["day"]["committed"])
    later = (starts >= today.end) & (starts < ends)
    spans = {
        (starts[at][own].min(), ends[at][own].max()) for at, own in enumerate(later) if own.any()
    }
    spans |= {(starts[later].min(), ends[later].max())} if spans else set()
    for since, until in sorted(spans):
        within = later & (starts >= since) & (ends <= until)
        yield within, days_between(since, until) * party.daily_budget_nanos
