"""The LP of a log, whose campaigns' budgets are meant for that log."""

from collections.abc import Iterator, Sequence

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.campaign import Advertiser, Campaign
from adalloc.core.days import day_at
from adalloc.core.impressions import Impressions
from adalloc.core.sampling import draw
from adalloc.core.schedules import Schedules
from adalloc.core.stream import Stream
from pricing_job.lp.problem import Problem
from pricing_job.lp.solver import Solution, solve
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.partitions import capped_problem, without_anonymous_bids
from pricing_job.planning.samples import above_floor

# About 4 GB in all. A larger log is sampled down to this.
MAX_BIDS = 110_000_000


class WholeLog:
    def __init__(self, stream: Stream, campaigns: Sequence[Campaign], horizon: Horizon) -> None:
        self.stream = stream
        self.campaigns = [stream.fit(campaign) for campaign in campaigns]
        self.budgets = np.array(
            [_most_spendable(each, stream) for each in self.campaigns], np.float64
        )
        self._horizon = horizon

    def price(self, sample_size: int | None = None) -> Solution:
        return self.price_sample(
            self.sample(min(sample_size or len(self.stream), self.fitting(MAX_BIDS)))
        )

    def price_sample(self, sample: Impressions) -> Solution:
        return solve(
            self.problem(above_floor(sample), 1 - self._horizon.margin), self._horizon.options
        )

    def fitting(self, bids: int) -> int:
        """How many impressions hold about that many bids."""
        return len(self.stream) * bids // max(self.stream.log.bid_count, bids)

    def sample(self, size: int) -> Impressions:
        random, share = np.random.default_rng(0), size / len(self.stream)
        return Impressions.join([draw(block, share, random) for block in self.blocks()])

    def problem(self, sample: Impressions, budget_share: float = 1.0) -> Problem:
        budgets = self.budgets * budget_share * len(sample) / len(self.stream)
        caps = [campaign.caps for campaign in self.campaigns]
        return capped_problem(sample, budgets, caps, self._horizon.allow_anonymous)

    def blocks(self) -> Iterator[Impressions]:
        return _servable(self.stream, self.campaigns, self._horizon.allow_anonymous)


def _most_spendable(campaign: Campaign, stream: Stream) -> int:
    first = max(stream.start, campaign.start.timestamp()) if campaign.start else stream.start
    last = min(stream.last, campaign.end.timestamp() - 1e-3) if campaign.end else stream.last
    if first > last:
        return 0
    days = day_at(last, campaign.timezone).number - day_at(first, campaign.timezone).number
    return min(campaign.budget_nanos, campaign.daily_budget_nanos * (days + 1))


def _servable(
    stream: Stream, campaigns: Sequence[Campaign], allow_anonymous: bool
) -> Iterator[Impressions]:
    """The log without the bids that no rule could accept."""
    start: Floats = np.array([c.start.timestamp() if c.start else -np.inf for c in campaigns])
    end: Floats = np.array([c.end.timestamp() if c.end else np.inf for c in campaigns])
    by_key = {campaign.key: campaign for campaign in campaigns}
    advertisers = [by_key.get(Advertiser.key_for(c.advertiser or ""), c) for c in campaigns]
    pairs = list(zip(campaigns, advertisers, strict=True))
    start[[c.paused or c.house or advertiser.paused for c, advertiser in pairs]] = np.inf
    capped = np.array([bool(c.caps or a.caps) and not allow_anonymous for c, a in pairs], np.bool_)
    defiant = np.array([c.guaranteed or c.share is not None for c in campaigns], np.bool_)
    schedules = Schedules(campaigns)
    for _, _, impressions, clock in stream.blocks():
        if impressions.floor.any() or (start > clock[0]).any() or (end <= clock[-1]).any():
            counts, campaign = impressions.bid_counts, impressions.campaign
            time = np.repeat(clock, counts)
            in_flight = (start[campaign] <= time) & (time < end[campaign])
            beats_floor = impressions.value > np.repeat(impressions.floor, counts)
            impressions = impressions.keep_bids(in_flight & (beats_floor | defiant[campaign]))
        if schedules:
            is_open = schedules.allow(impressions.campaign, impressions.bid_counts, clock)
            impressions = impressions.keep_bids(is_open)
        yield without_anonymous_bids(impressions, capped)
