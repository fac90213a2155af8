"""Advertisers' budgets as rows of the LP, over the cells of all their campaigns."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Bools, Floats
from adalloc.core.days import day_at
from adalloc.core.tuning import PERIODS
from pricing_job.lp.cover import Cover
from pricing_job.planning.market import Market
from pricing_job.planning.periods import Periods


def advertiser_rows(market: Market, periods: Periods, bills: Floats) -> tuple[Cover, Floats]:
    """`bills` is what an advertiser pays for a unit of each cell."""
    owner = np.where(market.in_play, market.table.rows["advertiser"], -1)
    covered, limits = [], []
    for advertiser in np.unique(owner[owner >= 0]).tolist():
        own = np.flatnonzero(owner == advertiser)
        cells = own[:, None] * PERIODS + np.arange(PERIODS)
        for within, limit in _limits(market, advertiser, periods.edges[own]):
            covered.append(cells[within])
            limits.append(float(max(limit, 0)))
    cells = np.concatenate([np.empty(0, np.int64), *covered])
    starts = np.cumsum([0, *map(len, covered)])
    matrix = sparse.csr_array((bills[cells], cells, starts), (len(covered), len(bills)))
    return Cover(matrix), np.array(limits)


def _limits(market: Market, advertiser: int, edges: Floats) -> Iterator[tuple[Bools, int]]:
    """Its campaigns' later periods do not line up, so the days after today share one row."""
    row, party = market.table.rows[advertiser], market.parties[advertiser]
    starts, ends = edges[:, :-1], edges[:, 1:]
    if party.budget is not None:
        yield starts < ends, party.budget_nanos - int(row["flight"]["committed"])
    if party.daily_budget is None:
        return
    today = day_at(market.now, party.timezone)
    for within, is_today in ((starts < today.end, True), (starts >= today.end, False)):
        if (within := within & (starts < ends)).any():
            days = (
                day_at(ends[within].max() - 1e-3, party.timezone).number - today.number + is_today
            )
            yield within, days * party.daily_budget_nanos - int(row["day"]["committed"]) * is_today
