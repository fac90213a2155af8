"""How many of its bids a campaign could win at all, given its users' caps and its pages.

A page gives a campaign at most its `per_page` slots. An advertiser's cap is shared by all its
campaigns. Each such limit is measured on the recent sample, as a share of the impressions that the
campaigns bid on, and becomes rows of the LP in `rows/reach.py`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.caps import FrequencyCap
from adalloc.core.campaigns.parties import binding_caps
from adalloc.core.traffic.impressions import Impressions
from pricing_job.forecasting.future import Past
from pricing_job.planning.future.new_users import growth_of_reach
from pricing_job.planning.future.partitions import Partitions, most_allowed, without_anonymous_bids
from pricing_job.planning.future.periods import Periods
from pricing_job.planning.future.placing import defies_floors
from pricing_job.planning.future.samples import above_floor, known_only
from pricing_job.planning.market import Market
from pricing_job.ratios import ratio


class Reach(NamedTuple):
    campaigns: Integers
    share: float  # of all their bids, which they can win together


class _Flight(NamedTuple):
    past: Floats  # seconds
    left: Floats
    shown: Floats  # ads so far
    bids: Floats  # still to come


class UserLimits(NamedTuple):
    partitions: Partitions | None = None
    reaches: Sequence[Reach] = ()

    def own_reach(self, campaigns: int) -> Floats:
        """The share of its bids that each campaign's own caps and pages let it win."""
        shares = np.ones(campaigns)
        for numbers, share in (each for each in self.reaches if len(each.campaigns) == 1):
            shares[numbers] = np.minimum(shares[numbers], share)
        return shares


def user_limits(
    past: Past,
    usual_span: float,
    market: Market,
    needs_user: Bools,
    periods: Periods,
    expected: Floats,
) -> UserLimits:
    """From the recent sample, since only that names its users and its pages.

    At the usual pace, its requests take `usual_span` seconds. Each campaign has its `expected`
    bids still to come.
    """
    table, caps = market.table, binding_caps(market.parties)
    if not any(caps) and past.impressions.page is None:
        return UserLimits()
    recent = known_only(past.impressions.slice(0, len(past.recent)), len(table))
    if table.schedules:
        is_open = table.schedules.allow(recent.campaign, recent.bid_counts, recent.time)
        recent = recent.keep_bids(is_open)
    named = without_anonymous_bids(above_floor(recent, defiant=defies_floors(table)), needs_user)
    partitions = Partitions.of(named, caps)
    partitions = partitions._replace(allowed=partitions.allowed / table.rows["show_rate"][:, None])
    lengths = periods.edges[:, -1] - periods.edges[:, 0]
    return UserLimits(partitions, list(_reaches(market, named, usual_span, lengths, expected)))


def _reaches(
    market: Market, recent: Impressions, usual_span: float, length: Floats, expected: Floats
) -> Iterator[Reach]:
    """`length` is what is left of each flight, in seconds. Limits that never bind are left out."""
    rows, can_still_win = market.table.rows, market.can_still_win
    groups = [([n], market.parties[n].caps) for n in np.flatnonzero(can_still_win).tolist()]
    groups = [each for each in groups if each[1] or recent.page is not None]
    for advertiser in np.unique(
        rows["advertiser"][can_still_win & (rows["advertiser"] >= 0)]
    ).tolist():
        if caps := market.parties[advertiser].caps:
            groups.append(
                (np.flatnonzero(can_still_win & (rows["advertiser"] == advertiser)).tolist(), caps)
            )
    if not groups or not len(recent):
        return
    by_campaign = sparse.csr_array(
        (np.ones(len(recent.campaign), np.bool_), recent.campaign, recent.offsets),
        (len(recent), len(rows)),
    ).tocsc()
    flights = _flights(market, recent, length, expected)
    for numbers, caps in groups:
        bids = np.concatenate(
            [by_campaign.indices[slice(*by_campaign.indptr[n : n + 2])] for n in numbers]
        )
        if not len(own := bids if len(numbers) == 1 else np.unique(bids)):
            continue
        flight = _Flight._make(each[numbers] for each in flights)
        share = min(
            (_within_cap(recent, usual_span, own, cap, flight) for cap in caps), default=1.0
        )
        # An ad that is not shown gives its place under a cap back, but not its place on a page.
        share /= rows["show_rate"][numbers].min()
        if len(numbers) == 1 and recent.page is not None:
            party = market.parties[numbers[0]]
            most = party.slots_on_a_page if isinstance(party, Campaign) else 1
            pages, slots = np.unique(recent.page[own], return_counts=True)
            share = min(share, np.where(pages, np.minimum(slots, most), slots).sum() / len(own))
        if share < 1:
            yield Reach(np.array(numbers), share * len(own) / len(bids))


def _flights(market: Market, recent: Impressions, length: Floats, expected: Floats) -> _Flight:
    """Of each campaign."""
    rows, count = market.table.rows, len(length)
    start = np.maximum(rows["start"], market.created_at)
    start = np.where(start > 0, start, market.table.lines()["flight"][0])
    mean_cost = ratio(
        np.bincount(recent.campaign, recent.cost, count), np.bincount(recent.campaign, None, count)
    )
    shown = rows["flight"]["committed"] / np.maximum(mean_cost, 1) * (mean_cost > 0)
    return _Flight(np.maximum(market.now - start, 0), length, shown, expected)


def _within_cap(
    recent: Impressions, usual_span: float, own: Integers, cap: FrequencyCap, flight: _Flight
) -> float:
    """The share of these impressions that the cap lets through, in what is left of the flight."""
    last, span = recent.time.max(), max(np.ptp(recent.time), 1.0)
    past, left = flight.past.max(), flight.left.max()
    stands_for = max(span, usual_span)  # a burst does not go on all day
    window = min(cap.window_seconds, left)
    lasts = cap.window_seconds >= past + left and flight.shown.any()
    if span < window or lasts:
        served_in = growth_of_reach(recent.user[own], recent.time[own], cap.limit)
    if span >= window:  # a part of one more window would count its users again
        rows = own[recent.time[own] > last - span // window * window]
        rows = rows[np.lexsort((recent.time[rows], recent.user[rows]))]
        one_part, limit = np.zeros(len(rows), np.int64), np.array([cap], float)
        served = most_allowed(one_part, recent.user[rows], recent.time[rows], limit)[0]
        share = served / len(rows) if len(rows) else 1.0
    else:
        share = served_in(window / stands_for) / (len(own) * window / stands_for)
    if not lasts:
        return float(share)
    # Users who have had their ads stay capped to the end. New ones are left in any case.
    so_far, in_all = (
        served_in(it / stands_for) / (len(own) * left / stands_for) for it in (past, past + left)
    )
    return float(min(share, in_all - min(flight.shown.sum() / max(flight.bids.max(), 1), so_far)))
