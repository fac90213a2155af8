"""The hindsight bound: no rule, however much it knew, could earn more on this log."""

from collections.abc import Iterator, Sequence

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.campaign import Campaign
from adalloc.core.days import day_at
from adalloc.core.impressions import Impressions
from adalloc.core.money import NANOS_PER_UNIT
from pricing_job import passes
from pricing_job.partitions import capped_problem, without_anonymous_bids
from pricing_job.problem import Problem
from pricing_job.solver import SolverOptions, solve
from replay.stream import Stream

_MAX_BIDS_IN_MEMORY = 25_000_000
_OPTIONS = SolverOptions(gap=2e-5, seconds=120)


def hindsight_bound(stream: Stream, campaigns: Sequence[Campaign], allow_anonymous: bool) -> float:
    """A dual bound of the whole log's LP, in units of money.

    Any prices give a valid bound. A log too large for memory gets them from a sample, and is then
    read once more to add the bound up; that one leaves frequency caps out, and so is looser.
    """
    budgets = np.array([_most_spendable(campaign, stream) for campaign in campaigns], np.float64)
    share = _MAX_BIDS_IN_MEMORY / max(stream.log.bid_count, 1)
    blocks = _servable(stream, campaigns, allow_anonymous)
    if share >= 1:
        caps = [campaign.caps for campaign in campaigns]
        problem = capped_problem(Impressions.join(list(blocks)), budgets, caps, allow_anonymous)
        return solve(problem, _OPTIONS).dual_bound

    random = np.random.default_rng(0)
    sample = Impressions.join(
        [b.take(np.flatnonzero(random.random(len(b)) < share)) for b in blocks]
    )
    prices = solve(Problem.of(sample, budgets * len(sample) / len(stream)), _OPTIONS).prices
    surplus = sum(
        passes.surplus(Problem.of(block, budgets).bids, prices)
        for block in _servable(stream, campaigns, allow_anonymous)
    )
    return (surplus + float(prices @ budgets)) / NANOS_PER_UNIT


def _most_spendable(campaign: Campaign, stream: Stream) -> int:
    first = max(stream.start, campaign.start.timestamp()) if campaign.start else stream.start
    last = min(stream.end, campaign.end.timestamp()) if campaign.end else stream.end
    if first >= last:
        return 0
    days = day_at(last - 1e-3, campaign.timezone).number - day_at(first, campaign.timezone).number
    return min(campaign.budget_nanos, campaign.daily_budget_nanos * (max(days, 0) + 1))


def _servable(
    stream: Stream, campaigns: Sequence[Campaign], allow_anonymous: bool
) -> Iterator[Impressions]:
    """The log without the bids that no rule could accept."""
    start: Floats = np.array([c.start.timestamp() if c.start else -np.inf for c in campaigns])
    end: Floats = np.array([c.end.timestamp() if c.end else np.inf for c in campaigns])
    start[[campaign.paused or campaign.house for campaign in campaigns]] = np.inf
    capped = np.array([bool(c.frequency_caps) and not allow_anonymous for c in campaigns], np.bool_)
    for _, _, impressions, clock in stream.blocks():
        if impressions.floor.any() or (start > clock[0]).any() or (end <= clock[-1]).any():
            counts, campaign = impressions.bid_counts, impressions.campaign
            time = np.repeat(clock, counts)
            in_flight = (start[campaign] <= time) & (time < end[campaign])
            beats_floor = impressions.value > np.repeat(impressions.floor, counts)
            impressions = impressions.keep_bids(in_flight & beats_floor)
        yield without_anonymous_bids(impressions, capped)
