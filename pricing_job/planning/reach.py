"""How many of its bids a campaign could win at all, given its users' caps and its pages.

A page shows a campaign once, however many slots it has. An advertiser's cap is shared by all its
campaigns. Each such limit is measured on the recent sample, as a share of the impressions that the
campaigns bid on, and becomes rows of the LP.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Floats, Integers
from adalloc.core.campaigns.caps import FrequencyCap
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.tuning import PERIODS
from pricing_job.lp.cover import Cover
from pricing_job.planning.market import Market
from pricing_job.planning.partitions import most_allowed
from pricing_job.ratios import ratio


class Reach(NamedTuple):
    campaigns: Integers
    share: float  # of all their bids, which they can win together


def reaches(market: Market, recent: Impressions, length: Floats) -> Iterator[Reach]:
    """`length` is what is left of each flight, in seconds. Limits that never bind are left out."""
    rows, in_play = market.table.rows, market.in_play
    groups = [([n], market.parties[n].caps) for n in np.flatnonzero(in_play).tolist()]
    groups = [each for each in groups if each[1] or recent.page is not None]
    for advertiser in np.unique(rows["advertiser"][in_play & (rows["advertiser"] >= 0)]).tolist():
        if caps := market.parties[advertiser].caps:
            groups.append(
                (np.flatnonzero(in_play & (rows["advertiser"] == advertiser)).tolist(), caps)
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
            pages = recent.page[own]
            share = min(share, (np.sum(pages == 0) + len(np.unique(pages[pages != 0]))) / len(own))
        if share < 1:
            yield Reach(np.array(numbers), share * len(own) / len(bids))


def reach_rows(limits: Sequence[Reach], sampled: Floats, mean_cost: Floats) -> tuple[Cover, Floats]:
    """In impressions. A lone campaign has a row for each period, as it cannot catch up faster."""
    covered, allowed = [], []
    for numbers, share in limits:
        cells = numbers[:, None] * PERIODS + np.arange(PERIODS)
        for own in cells.T if len(numbers) == 1 else [cells.ravel()]:
            if supply := sampled.ravel()[own].sum():
                covered.append(own)
                allowed.append(share * supply)
    cells = np.concatenate([np.empty(0, np.int64), *covered])
    per_unit = (ratio(1, mean_cost) * (mean_cost > 0))[cells // PERIODS]
    starts = np.cumsum([0, *map(len, covered)])
    # In nano-units like all other rows, so that the solver's floors of one unit stay negligible.
    matrix = sparse.csr_array(
        (per_unit * NANOS_PER_UNIT, cells, starts), (len(covered), sampled.size)
    )
    return Cover(matrix), np.array(allowed) * NANOS_PER_UNIT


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
