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
from pricing_job.planning.future.partitions import Partitions, most_allowed, without_anonymous_bids
from pricing_job.planning.future.periods import Periods
from pricing_job.planning.future.placing import defies_floors
from pricing_job.planning.future.samples import above_floor, known_only
from pricing_job.planning.market import Market


class Reach(NamedTuple):
    campaigns: Integers
    share: float  # of all their bids, which they can win together


class UserLimits(NamedTuple):
    partitions: Partitions | None = None
    reaches: Sequence[Reach] = ()

    def own_reach(self, campaigns: int) -> Floats:
        """The share of its bids that each campaign's own caps and pages let it win."""
        shares = np.ones(campaigns)
        for numbers, share in (each for each in self.reaches if len(each.campaigns) == 1):
            shares[numbers] = np.minimum(shares[numbers], share)
        return shares


def user_limits(past: Past, market: Market, needs_user: Bools, periods: Periods) -> UserLimits:
    """From the recent sample, since only that names its users and its pages."""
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
    return UserLimits(partitions, list(_reaches(market, named, lengths)))


def _reaches(market: Market, recent: Impressions, length: Floats) -> Iterator[Reach]:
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
    for numbers, caps in groups:
        bids = np.concatenate(
            [by_campaign.indices[slice(*by_campaign.indptr[n : n + 2])] for n in numbers]
        )
        if not len(own := np.unique(bids)):
            continue
        # An ad that is not shown gives its place under a cap back, but not its place on a page.
        share = (
            _within_caps(recent, own, caps, length[numbers].max())
            / rows["show_rate"][numbers].min()
        )
        if len(numbers) == 1 and recent.page is not None:
            party = market.parties[numbers[0]]
            most = party.slots_on_a_page if isinstance(party, Campaign) else 1
            pages, slots = np.unique(recent.page[own], return_counts=True)
            share = min(share, np.where(pages, np.minimum(slots, most), slots).sum() / len(own))
        if share < 1:
            yield Reach(np.array(numbers), share * len(own) / len(bids))


def _within_caps(
    recent: Impressions, own: Integers, caps: Sequence[FrequencyCap], length: float
) -> float:
    """The share of these impressions that the caps let through, over a flight of that length."""
    last, span = recent.time.max(), max(np.ptp(recent.time), 1.0)

    def allowed(cap: FrequencyCap, since: float, until: float) -> tuple[float, float]:
        rows = own[(since < recent.time[own]) & (recent.time[own] <= until)]
        rows = rows[np.lexsort((recent.time[rows], recent.user[rows]))]
        one_part, limit = np.zeros(len(rows), np.int64), np.array([cap], float)
        return most_allowed(one_part, recent.user[rows], recent.time[rows], limit)[0], len(rows)

    share = 1.0
    for cap in caps:
        window = min(cap.window_seconds, length)
        if span >= window:  # a part of one more window would count its users again
            served, asked = allowed(cap, last - span // window * window, last)
        else:
            # If either half of the sample has all its users, no more will come in the rest of the
            # window. If each half has users of its own, they will keep coming at that rate.
            (whole, asked), middle = allowed(cap, -np.inf, last), last - span / 2
            halves = allowed(cap, -np.inf, middle)[0] + allowed(cap, middle, last)[0]
            served = whole + (window / span - 1) * max(2 * whole - halves, 0)
            asked *= window / span
        share = min(share, served / asked if asked else 1.0)
    return share
