"""The synthetic month up to the present, as the service would have delivered it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import DAY, FIRST_MONDAY, HOUR, WEEK
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.core.traffic.stream import LogInMemory
from adalloc.store.rows import PastHour
from replay.run import Experiment, Winners, replay
from replay.synthetic.month import SyntheticMonth

_REPLAYED, _SCALE = 150_000, 400  # one impression in so many is replayed, and stands for them all
_SAMPLE_SIZE = 4000
_SAMPLED_IN_AN_HOUR = 300
_LEAST_DAYS_GONE = 10


class MonthSoFar(NamedTuple):
    month: SyntheticMonth
    delivery: list[PastHour]
    history: list[SampleChunk]


def month_so_far(now: float, on_percent: Callable[[int], None]) -> MonthSoFar:
    start = FIRST_MONDAY + (now - _LEAST_DAYS_GONE * DAY - FIRST_MONDAY) // WEEK * WEEK
    month, small = (SyntheticMonth(_REPLAYED * each, start=start) for each in (_SCALE, 1))
    train = Impressions.join(list(small.blocks(-7, 7)))
    log = Impressions.join(list(small.blocks(0, int((now - start) // DAY) + 1)))
    log, won = log.slice(0, int(np.searchsorted(log.time, now))), []

    def note(position: int, winners: Winners) -> None:
        won.append(winners["adaptive"])
        on_percent(100 * position // len(log))

    experiment = Experiment([Rule.named("adaptive")], sample_size=_SAMPLE_SIZE)
    campaigns = list(map(_scaled_down, month.campaigns()))
    replay(LogInMemory(log), campaigns, experiment, LogInMemory(train), note)
    (matcher := Matcher()).define(dict(enumerate(campaigns)))
    bids = matcher.with_rates(log)
    sold = bids.keep_bids(bids.campaign == np.repeat(np.concatenate(won), bids.bid_counts))
    return MonthSoFar(month, _by_hour(sold), _chunks(Impressions.join([train, log]), matcher, now))


def _scaled_down(campaign: Campaign) -> Campaign:
    return campaign.with_changes({"budget": campaign.budget and campaign.budget / _SCALE})


def _by_hour(sold: Impressions) -> list[PastHour]:
    hours = np.repeat(sold.time // HOUR, sold.bid_counts).astype(np.int64)
    pairs, row = np.unique(np.column_stack([hours, sold.campaign]), axis=0, return_inverse=True)
    totals = (np.bincount(row, each).astype(np.int64) for each in (None, sold.cost, sold.value))
    rows = np.column_stack([pairs, *(each * _SCALE for each in totals)])
    return [PastHour(*each) for each in rows.tolist()]


def _chunks(log: Impressions, matcher: Matcher, now: float) -> list[SampleChunk]:
    hours, firsts, counts = np.unique(log.time // HOUR, return_index=True, return_counts=True)
    chunks = []
    for hour, first, count in zip(hours.tolist(), firsts.tolist(), counts.tolist(), strict=True):
        requests = log.slice(first, first + count)
        bids = np.bincount(matcher.with_rates(requests).campaign).astype(np.float64) * _SCALE
        sample, until = requests.slice(0, _SAMPLED_IN_AN_HOUR), min((hour + 1) * HOUR, now)
        chunks.append(SampleChunk(hour * HOUR, until, count * _SCALE, sample, bids, int(hour)))
    return chunks
