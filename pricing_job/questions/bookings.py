"""How much of each kind of request the plan gives to guarantees and sponsorships.

Requests are of one kind if the same of those deals bid on them. To the deals they are all alike, so
a small segment shares the estimate of its kind, and needs no draws of its own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Floats
from adalloc.core.errors import InputError
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.tuning import PERIODS
from pricing_job.forecasting.history import History
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market
from pricing_job.ratios import ratio

SOLD_OUT_FROM = 0.98  # the plan leaves a sliver of what is oversold, to bound its price

_PLANS_DOUBT = 0.02  # of what is booked: a deal may run that much faster or slower in a period


def booked_shares(
    market: Market,
    history: History,
    horizon: Horizon,
    start: Start | None,
    period: tuple[float, float],
    past: Impressions,
) -> tuple[Floats, Floats]:
    """For each past request, the share that is booked in the period, and how far off it may be."""
    rows, (since, until) = market.table.rows, period
    is_firm = market.can_still_win & (rows["guaranteed"] | rows["sponsor"])
    is_firm &= (rows["start"] < until) & (rows["end"] > since)
    if not is_firm.any():
        return np.zeros(len(past)), np.zeros(len(past))
    market = replace(market, least_horizon=until, asked_period=period)
    start = start or horizon.first_start(market, history)
    posed = horizon.pose(market, history, start)
    tiers, _ = horizon.solve(market, posed, start)
    if tiers.solution.status == "time_limit":
        raise InputError("the solve took longer than solve_time_limit")
    draws = posed.foresight.future.draws
    taken = np.zeros(len(draws.time))
    for bids, shares in tiers.allocations:
        taken += np.bincount(
            bids.owner, shares * is_firm[bids.cell // PERIODS] * bids.weight[bids.owner], len(taken)
        )
    within = (since <= draws.time) & (draws.time < until)

    past = market.table.matcher.with_rates(past)
    past = past.keep_bids(np.isin(past.campaign, np.flatnonzero(is_firm)))
    ones = np.ones(len(past.campaign))
    deals = sparse.csr_array((ones, past.campaign, past.offsets), (len(past), len(rows)))
    # The sum of a random whole number for each of its deals tells one kind from another.
    marks = np.random.default_rng(0).integers(1, 2**40, len(rows))
    _, example, kind = np.unique(deals @ marks, return_index=True, return_inverse=True)
    count, offered, booked = (
        np.bincount(kind[draws.source[within]], each[within], len(example))
        for each in (np.ones(len(taken)), draws.weight, taken)
    )
    # A kind without a draw is as booked as the fullest audience of its deals. If that has no draw
    # either, nothing is known, and none of it is offered.
    of_kind = deals[example]
    of_deal = np.where(offered @ of_kind > 0, ratio(booked @ of_kind, offered @ of_kind), 1)
    share = np.where(
        count > 0, ratio(booked, offered), (of_kind * of_deal).max(axis=1).toarray().ravel()
    )
    share[share >= SOLD_OUT_FROM] = 1
    doubt = 2 * np.sqrt(share * (1 - share) / np.maximum(count, 1)) + _PLANS_DOUBT * share * (
        share < 1
    )
    doubt[(count == 0) & (share > 0)] = 1
    return share[kind], doubt[kind]
