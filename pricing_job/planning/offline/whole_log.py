"""The LP of a log, whose campaigns' budgets are meant for that log."""

from collections.abc import Iterator, Sequence

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party, binding_caps, column
from adalloc.core.campaigns.schedules import Schedules
from adalloc.core.days import day_at
from adalloc.core.pacing.standing import may_bid_among
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.sampling import draw
from adalloc.core.traffic.stream import Stream
from pricing_job.lp.problem import Problem
from pricing_job.lp.solution import Solution
from pricing_job.lp.solver import solve
from pricing_job.planning.future.partitions import (
    are_capped,
    capped_problem,
    without_anonymous_bids,
)
from pricing_job.planning.future.samples import above_floor
from pricing_job.planning.horizon import Horizon

# About 4 GB in all. A larger log is sampled down to this.
MAX_BIDS = 110_000_000


class WholeLog:
    def __init__(self, stream: Stream, parties: Sequence[Party], horizon: Horizon) -> None:
        self.stream = stream
        stream.match(parties)
        self.parties = [stream.fit(campaign) for campaign in parties]
        self.budgets = np.array(
            [_most_spendable(each, stream) for each in self.parties], np.float64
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
        return len(self.stream) * bids // max(self.stream.bid_count, bids)

    def sample(self, size: int) -> Impressions:
        random, share = np.random.default_rng(0), size / len(self.stream)
        return Impressions.join([draw(block, share, random) for block in self.blocks()])

    def problem(self, sample: Impressions, budget_share: float = 1.0) -> Problem:
        budgets = self.budgets * budget_share * len(sample) / len(self.stream)
        caps = [campaign.caps for campaign in self.parties]
        return capped_problem(sample, budgets, caps, self._horizon.allow_anonymous)

    def blocks(self) -> Iterator[Impressions]:
        return _servable(self.stream, self.parties, self._horizon.allow_anonymous)


def _most_spendable(party: Party, stream: Stream) -> int:
    first, last = stream.start, stream.last
    if isinstance(party, Campaign):
        first, last = max(first, party.starts_at), min(last, party.ends_at - 1e-3)
    if first > last:
        return 0
    days = day_at(last, party.timezone).number - day_at(first, party.timezone).number
    return min(party.budget_nanos, party.daily_budget_nanos * (days + 1))


def _servable(
    stream: Stream, parties: Sequence[Party], allow_anonymous: bool
) -> Iterator[Impressions]:
    """The log without the bids that no rule could accept."""
    start = np.where(may_bid_among(parties), column(parties, lambda c: c.starts_at, 0.0), np.inf)
    end = column(parties, lambda c: c.ends_at, np.inf)
    capped = are_capped(binding_caps(parties)) & (not allow_anonymous)
    defiant = column(parties, lambda c: c.guaranteed or c.share is not None, False)
    schedules = Schedules(parties)
    for _, _, impressions, clock, _ in stream.blocks():
        if impressions.floor.any() or (start > clock[0]).any() or (end <= clock[-1]).any():
            counts, campaign = impressions.bid_counts, impressions.campaign
            time = np.repeat(clock, counts)
            in_flight = (start[campaign] <= time) & (time < end[campaign])
            beats_floor = impressions.value > np.repeat(impressions.floor, counts)
            impressions = impressions.keep_bids(in_flight & (beats_floor | defiant[campaign]))
        if impressions.unshown is not None:  # with hindsight, none of these would be chosen
            impressions = impressions.keep_bids(~impressions.unshown)
        if schedules:
            is_open = schedules.allow(impressions.campaign, impressions.bid_counts, clock)
            impressions = impressions.keep_bids(is_open)
        yield without_anonymous_bids(impressions, capped)
