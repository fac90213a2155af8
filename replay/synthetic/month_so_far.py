"""The synthetic month up to the present, with each deal delivered evenly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import DAY, FIRST_MONDAY, HOUR, WEEK
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.store.rows import PastQuarter
from replay.synthetic.month import DAYS, SyntheticMonth

_DRAWN, _SCALE = 150_000, 400  # one request in so many is drawn, and stands for them all
_SAMPLED_IN_AN_HOUR = 300
_LEAST_DAYS_GONE = 10


class MonthSoFar(NamedTuple):
    month: SyntheticMonth
    delivery: list[PastQuarter]
    history: list[SampleChunk]


def month_so_far(now: float) -> MonthSoFar:
    start = FIRST_MONDAY + (now - _LEAST_DAYS_GONE * DAY - FIRST_MONDAY) // WEEK * WEEK
    month, small = (SyntheticMonth(_DRAWN * each, start=start) for each in (_SCALE, 1))
    campaigns, requests = month.campaigns(), Impressions.join(list(small.blocks(-7, 7 + DAYS)))
    (matcher := Matcher()).define(dict(enumerate(campaigns)))
    bids = matcher.with_rates(requests)
    time = np.repeat(bids.time, bids.bid_counts)
    won = _shares_won(bids, time, campaigns) * ((start <= time) & (time < now))
    past = requests.slice(0, int(np.searchsorted(requests.time, now)))
    return MonthSoFar(month, _by_hour(bids, time, won), _chunks(past, matcher, now))


def _shares_won(bids: Impressions, time: Floats, campaigns: Sequence[Campaign]) -> Floats:
    """Of each bid. A deal takes one share of all that it targets, and the exchange the rest."""
    won, is_exchange = np.zeros(len(time)), np.zeros(len(time), np.bool_)
    for number, deal in enumerate(campaigns):
        own = (bids.campaign == number) & (deal.starts_at <= time) & (time < deal.ends_at)
        if deal.share is not None:
            won[own] = deal.share
        elif deal.budget is not None:
            won[own] = min(deal.budget_nanos / _SCALE / bids.cost[own].sum(dtype=np.float64), 1)
        else:
            is_exchange |= own
    request = np.repeat(np.arange(len(bids)), bids.bid_counts)
    sold = np.bincount(request, won)[request]
    return np.where(is_exchange, np.maximum(1 - sold, 0), won / np.maximum(sold, 1))


def _by_hour(bids: Impressions, time: Floats, won: Floats) -> list[PastQuarter]:
    campaigns = int(bids.campaign.max()) + 1
    keys, row = np.unique(time // HOUR * campaigns + bids.campaign, return_inverse=True)
    impressions = np.bincount(row, won * _SCALE)
    whole = impressions.astype(np.int64)
    cost, value = (
        np.round(whole * np.bincount(row, won * each) * _SCALE / np.maximum(impressions, 1))
        for each in (bids.cost, bids.value)
    )
    rows = np.column_stack([*np.divmod(keys, campaigns), whole, cost, value]).astype(np.int64)
    return [PastQuarter(*each) for each in rows[whole > 0].tolist()]


def _chunks(log: Impressions, matcher: Matcher, now: float) -> list[SampleChunk]:
    hours, firsts, counts = np.unique(log.time // HOUR, return_index=True, return_counts=True)
    chunks = []
    for hour, first, count in zip(hours.tolist(), firsts.tolist(), counts.tolist(), strict=True):
        requests = log.slice(first, first + count)
        bids = np.bincount(matcher.with_rates(requests).campaign).astype(np.float64) * _SCALE
        sample, until = requests.slice(0, _SAMPLED_IN_AN_HOUR), min((hour + 1) * HOUR, now)
        chunks.append(SampleChunk(hour * HOUR, until, count * _SCALE, sample, bids, int(hour)))
    return chunks
