"""The part of an advertiser's money that its other campaigns must leave to its guarantees."""

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.durations import DAY
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import RESERVE_MARGIN
from pricing_job.lp.solution import Soft
from pricing_job.planning.market import Market
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.limits import Span


def reserved_for_guarantees(market: Market, posed: Posed, soft: Soft) -> tuple[Floats, Floats]:
    """By advertiser: what its guarantees will cost in all, and in their first periods."""
    bidding = posed.bidding
    rows = market.table.rows
    own = np.flatnonzero(rows["guaranteed"] & ~rows["free"] & (rows["advertiser"] >= 0))
    needed = posed.in_full(soft.usage * RESERVE_MARGIN)
    in_all = np.minimum(needed.sum(axis=1), posed.limits.amounts[:, Span.UP_TO, -1])
    is_on_today = rows["start"] < market.table.lines()["day"][1]
    today = np.minimum(needed[:, 0], in_all) * is_on_today
    # A new guarantee's bids may come only later in the day. Until one day has shown that, or
    # that they never do, all of its goal is kept for it.
    is_unseen = (
        market.can_still_win
        & ~bidding.sampled.any(axis=1)
        & (market.now < market.table.lines()["flight"][0] + DAY)
    )
    left, left_today = (
        rows[each]["budget"] - rows[each]["committed"] for each in ("flight", "day")
    )
    days = np.maximum(posed.foresight.periods.days.sum(axis=1), 1)
    in_all = np.where(is_unseen, np.minimum(left, days * 1.0 * rows["day"]["budget"]), in_all)
    today = np.where(is_unseen, np.minimum(left_today, in_all / days) * is_on_today, today)
    usual = (
        bidding.typical[rows["counts_impressions"]].max(initial=0)
        or bidding.mean_cost.max(initial=0) / NANOS_PER_UNIT
    )
    rates = np.where(
        market.table.matcher.rates[:, 0], market.table.matcher.rates[:, 0] / NANOS_PER_UNIT, usual
    )
    bills = np.where(rows["counts_impressions"], np.where(is_unseen, rates, bidding.typical), 1)
    reserved = np.zeros((len(rows), 2))
    np.add.at(
        reserved, rows["advertiser"][own], (np.column_stack([in_all, today]) * bills[:, None])[own]
    )
    return reserved[:, 0], reserved[:, 1]
