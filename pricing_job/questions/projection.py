"""What a solved plan says will happen. Arrays have a row for each campaign."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.campaigns.parties import column
from adalloc.core.money import to_nanos
from adalloc.core.traffic.supply import Supply
from adalloc.core.tuning import PERIODS
from pricing_job.planning.market import Market
from pricing_job.planning.plan import supply
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.advertisers import budgets_of, campaigns_by_advertiser
from pricing_job.planning.rows.limits import Span
from pricing_job.ratios import ratio

_AS_GOOD_AS_FULL = 0.99  # closer than the sample can tell


class Takings(NamedTuple):
    """Of the sampled future as it is, without scaling to each campaign's counts."""

    impressions: Floats
    floors: Floats
    beyond_floors: Floats


class Projection(NamedTuple):
    matched: Floats  # these two are by period, in each campaign's unit
    delivery: Floats
    impressions: Floats  # by period
    revenue: Floats
    takings: Takings


def projection_of(market: Market, posed: Posed, tiers: Tiers) -> Projection:
    bidding = posed.bidding
    soft, rows = tiers.solution.soft, market.table.rows
    won, earned, floors = np.zeros((3, bidding.sampled.size))
    for bids, shares in tiers.allocations:
        owner, campaign = bids.owner, bids.cell // PERIODS
        taken, floor = shares * bids.weight[owner], posed.foresight.future.floors[owner]
        value = bids.value - posed.bonus[campaign] * bids.cost + floor * ~rows["sponsor"][campaign]
        for totals, amounts in ((won, 1.0), (earned, value), (floors, floor)):
            totals += np.bincount(bids.cell, taken * amounts, len(totals))
    won, earned, floors = (bidding.by_period(each).sum(axis=1) for each in (won, earned, floors))
    earned *= ~rows["free"]

    used, left = bidding.by_period(soft.usage).sum(axis=1), posed.limits.amounts[:, Span.UP_TO, -1]
    # The solver stops a little off each limit that has a price. That would swamp a small change.
    unused, per_unit = posed.limits.by_place(soft.unused), ratio(1, used)
    matched, delivery = supply.potential(posed).matched, posed.delivery(soft)
    total = delivery.sum(axis=1) * (1 + unused[:, Span.UP_TO, -1] * per_unit)
    total = np.where(total > _AS_GOOD_AS_FULL * left, left, total)
    delivery *= ratio(np.clip(total, 0, matched.sum(axis=1)), delivery.sum(axis=1))[:, None]
    bills = np.where(rows["counts_impressions"], earned * per_unit, 1.0) * ~rows["free"]
    _keep_within_advertisers(delivery, bills, market, posed)
    worth_of_unused = (posed.net(soft.prices) * unused).sum(axis=(1, 2))
    is_charged = (rows["counts_impressions"] | ~rows["free"])[:, None]
    return Projection(
        matched * is_charged,
        delivery * is_charged,
        delivery * (won * per_unit)[:, None],
        delivery.sum(axis=1) * earned * per_unit + _fees_to_come(market),
        Takings(
            won * bidding.show_rate, floors, earned * bidding.show_rate - floors + worth_of_unused
        ),
    )


def _keep_within_advertisers(delivery: Floats, bills: Floats, market: Market, posed: Posed) -> None:
    """The solver may pass a limit a little too. As in serving, guarantees are cut last."""
    rows = market.table.rows
    for advertiser, own in campaigns_by_advertiser(market):
        for within, budget in budgets_of(market, advertiser, posed.foresight.periods.edges[own]):
            for is_cut in (~rows["guaranteed"][own], rows["guaranteed"][own]):
                paid = delivery[own] * bills[own, None] * within
                excess, cut = paid.sum() - max(budget, 0), (paid > 0) & is_cut[:, None]
                delivery[own] *= 1 - cut * np.clip(ratio(excess, paid[cut].sum()), 0, 1)


def _fees_to_come(market: Market) -> Floats:
    fees = column(market.parties, lambda campaign: float(to_nanos(campaign.fee or 0)), 0.0)
    rows, now = market.table.rows, market.now
    start = np.where(np.isfinite(rows["start"]), rows["start"], market.table.lines()["flight"][0])
    own = np.flatnonzero((fees > 0) & rows["known"] & (rows["end"] > now))
    to_come = np.zeros(len(rows))
    end = rows["end"][own]
    to_come[own] = fees[own] * np.minimum(ratio(end - now, end - start[own]), 1)
    return to_come


def delivered_by(posed: Posed, by_period: Floats, numbers: np.ndarray, times: Floats) -> Floats:
    """For those campaigns, how much of `by_period` has come by each of `times`."""
    foresight = posed.foresight
    bids = Supply(foresight.traffic.bid_shares[numbers] * foresight.traffic.requests)
    edges, total = foresight.periods.edges[numbers], np.zeros((len(numbers), len(times)))
    for period in range(PERIODS):
        start, end = edges[:, period, None], edges[:, period + 1, None]
        so_far = bids.between(start, np.clip(times, start, end))
        share = ratio(so_far, posed.bidding.expected[numbers, period, None])
        total += by_period[numbers, period, None] * share
    return total
