"""How much of each kind of request the plan gives to guarantees and sponsorships.

A period is cut into stretches wherever one of those deals starts or ends. Within one, requests are
of one kind if the same deals bid on them. To the deals they are all alike, so a small segment
shares the estimate of its kind, and needs no draws of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.errors import InputError
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.tuning import PERIODS
from pricing_job.forecasting.future import Draws
from pricing_job.forecasting.history import History
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market
from pricing_job.ratios import ratio

SOLD_OUT_FROM = 0.98  # the plan leaves a sliver of what is oversold, to bound its price

_MOST_STRETCHES = 64
_PLANS_DOUBT = 0.02  # of what is booked: a deal may run that much faster or slower in a stretch


def cut_into_stretches(market: Market, since: float, until: float) -> Floats:
    deals = market.table.rows[_are_owed(market, since, until)]
    edges = np.unique(np.clip([since, until, *deals["start"], *deals["end"]], since, until))
    kept = np.linspace(0, len(edges) - 1, min(len(edges), _MOST_STRETCHES + 1))
    return np.asarray(edges[kept.round().astype(int)])


def booked_shares(
    market: Market,
    history: History,
    horizon: Horizon,
    start: Start | None,
    edges: Floats,
    past: Impressions,
) -> Iterator[tuple[Floats, Floats]]:
    """For each stretch: the share of each past request that is booked, and how far off that is."""
    since, until = float(edges[0]), float(edges[-1])
    if not (is_owed := _are_owed(market, since, until)).any():
        yield np.zeros(len(past)), np.zeros(len(past))
        return
    market = replace(market, least_horizon=until, asked_period=(since, until))
    draws, taken = _taken_by(is_owed, market, history, horizon, start)
    past = market.table.matcher.with_rates(past)
    past = past.keep_bids(np.isin(past.campaign, np.flatnonzero(is_owed)))
    entries = np.ones(len(past.campaign)), past.campaign, past.offsets
    bidders, sort = _kinds(sparse.csr_array(entries, (len(past), len(is_owed))))
    for first, after in pairwise(edges.tolist()):
        deals, kind = _kinds(sparse.csr_array(bidders * _are_owed(market, first, after)))
        within = (first <= draws.time) & (draws.time < after)
        count, offered, booked = (
            np.bincount(kind[sort[draws.source[within]]], each[within], deals.shape[0])
            for each in (np.ones(len(taken)), draws.weight, taken)
        )
        # A kind without a draw is as booked as the fullest audience of its deals. If that has no
        # draw either, nothing is known, and none of it is offered.
        of_deal = np.where(offered @ deals > 0, ratio(booked @ deals, offered @ deals), 1)
        fullest = (deals * of_deal).max(axis=1).toarray().ravel()
        share = np.where(count > 0, ratio(booked, offered), fullest)
        share[share >= SOLD_OUT_FROM] = 1
        chance = 2 * np.sqrt(share * (1 - share) / np.maximum(count, 1))
        doubt = np.where(count > 0, chance + _PLANS_DOUBT * share * (share < 1), share > 0)
        yield share[kind[sort]], doubt[kind[sort]]


def _are_owed(market: Market, since: float, until: float) -> Bools:
    rows = market.table.rows
    is_owed = market.can_still_win & (rows["guaranteed"] | rows["sponsor"])
    return np.asarray(is_owed & (rows["start"] < until) & (rows["end"] > since))


def _taken_by(
    deals: Bools, market: Market, history: History, horizon: Horizon, start: Start | None
) -> tuple[Draws, Floats]:
    """The sampled future, and how much of each draw's weight the plan gives to these deals."""
    start = start or horizon.first_start(market, history)
    posed = horizon.pose(market, history, start)
    tiers, _ = horizon.solve(market, posed, start)
    if tiers.solution.status == "time_limit":
        raise InputError("the solve took longer than solve_time_limit")
    taken = np.zeros(posed.problem.bids.impressions)
    for bids, shares in tiers.allocations:
        own = shares * deals[bids.cell // PERIODS] * bids.weight[bids.owner]
        taken += np.bincount(bids.owner, own, len(taken))
    return posed.foresight.future.draws, taken


def _kinds(bidders: sparse.csr_array) -> tuple[sparse.csr_array, Integers]:
    """The distinct rows, and which of them each row is. A sum of random marks tells them apart."""
    marks = np.random.default_rng(0).integers(1, 2**40, bidders.shape[1])
    _, example, kind = np.unique(bidders @ marks, return_index=True, return_inverse=True)
    return bidders[example], kind
