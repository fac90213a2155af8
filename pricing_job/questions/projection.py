"""What a solved plan says will happen. Arrays have a row for each campaign."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.traffic.supply import Supply
from adalloc.core.tuning import PERIODS
from pricing_job.planning.market import Market
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.limits import Span
from pricing_job.ratios import ratio

_AS_GOOD_AS_FULL = 0.99  # closer than the sample can tell


class Takings(NamedTuple):
    """Of the sampled future as it is, without scaling to each campaign's counts."""

    impressions: Floats
    floors: Floats
    beyond_floors: Floats


class Projection(NamedTuple):
    delivery: Floats  # by period, in each campaign's unit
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

    used, left = bidding.by_period(soft.usage).sum(axis=1), posed.limits.amounts[:, Span.UP_TO, -1]
    # The solver stops a little off each limit that has a price. That would swamp a small change.
    unused, per_unit = posed.limits.by_place(soft.unused), ratio(1, used)
    delivery = posed.in_full(soft.usage)
    total = delivery.sum(axis=1) * (1 + unused[:, Span.UP_TO, -1] * per_unit)
    total = np.where(total > _AS_GOOD_AS_FULL * left, left, total)
    delivery *= ratio(total, delivery.sum(axis=1))[:, None]
    won, earned, floors = (bidding.by_period(each).sum(axis=1) for each in (won, earned, floors))
    worth_of_unused = (posed.net(soft.prices) * unused).sum(axis=(1, 2))
    return Projection(
        delivery,
        delivery * (won * per_unit)[:, None],
        delivery.sum(axis=1) * earned * per_unit,
        Takings(
            won * bidding.show_rate, floors, earned * bidding.show_rate - floors + worth_of_unused
        ),
    )


def delivered_by(posed: Posed, by_period: Floats, numbers: np.ndarray, times: Floats) -> Floats:
    """For those campaigns, how much of `by_period` has come by each of `times`."""
    foresight = posed.foresight
    supply = Supply(foresight.traffic.bid_shares[numbers] * foresight.traffic.requests)
    edges, total = foresight.periods.edges[numbers], np.zeros((len(numbers), len(times)))
    for period in range(PERIODS):
        start, end = edges[:, period, None], edges[:, period + 1, None]
        so_far = supply.between(start, np.clip(times, start, end))
        share = ratio(so_far, posed.bidding.expected[numbers, period, None])
        total += by_period[numbers, period, None] * share
    return total
