"""A seeded synthetic market with the shape of the paper's, whose own data is private.

There are 700 campaigns, a quarter of them narrowly targeted. An impression draws about 200 bids
and at most 450. Each campaign's eligibility drifts within the hour, users come back, and budgets
are such that greedy exhausts over a third of them by mid flight. One in seven budgets counts
impressions, and in the others cost equals value.
"""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import HOUR
from adalloc.core.money import NANOS_PER_UNIT, to_units
from adalloc.core.traffic.impressions import Impressions, offsets_of

CAMPAIGNS = 700
MAX_BIDS = 450
FIRST_HOUR = datetime(2026, 1, 5, 10, tzinfo=UTC).timestamp()

_SEGMENTS = 64  # kinds of user, each with its own tastes
_BLOCK = 2000  # impressions drawn at a time
_BID_NANOS = 2400
_SHARE_SOLD_BY_IMPRESSIONS = 0.15
_MEAN_REVENUE_NANOS = 18_000  # of an impression, as in the paper
_GOLDEN_RATIO_BITS = np.uint64(0x9E3779B97F4A7C15)


class SyntheticMarket:
    def __init__(self, impressions_per_hour: int, seed: int = 0) -> None:
        self.size = impressions_per_hour
        self._seed = seed
        random = np.random.default_rng(seed)
        narrow = np.arange(CAMPAIGNS) % 4 == 3
        reach = np.where(
            narrow, random.uniform(0.002, 0.045, CAMPAIGNS), random.uniform(0.08, 0.72, CAMPAIGNS)
        )
        affinity = random.gamma(3.0, 1 / 3.0, (_SEGMENTS, CAMPAIGNS))
        self._eligibility = (reach * affinity).astype(np.float32)
        taste = random.lognormal(0, 0.35, (_SEGMENTS, CAMPAIGNS))
        self._worth = _BID_NANOS * random.lognormal(0, 0.5, CAMPAIGNS) * taste
        self._swing = random.uniform(0.05, 0.5, CAMPAIGNS)
        self._cycles_per_hour = random.uniform(0.15, 1.0, CAMPAIGNS)
        self._phase = random.uniform(0, 2 * np.pi, CAMPAIGNS)
        appetite = np.sqrt(reach) * random.lognormal(0, 0.8, CAMPAIGNS)
        self._budget_share = appetite / appetite.sum()
        self._counts_impressions = random.random(CAMPAIGNS) < _SHARE_SOLD_BY_IMPRESSIONS

    def campaigns(self, capped_share: float = 0.0, in_impressions: bool = False) -> list[Campaign]:
        """Budgets for one hour. `capped_share` of the campaigns allow 1 to 3 ads a user."""
        booked, counted = self._budget_share * self.size, self._counts_impressions | in_impressions
        budgets = np.where(counted, np.ceil(booked) * NANOS_PER_UNIT, booked * _MEAN_REVENUE_NANOS)
        capped = np.random.default_rng(self._seed).permutation(CAMPAIGNS) < capped_share * CAMPAIGNS
        return [
            Campaign(
                id=f"c{number}",
                budget=to_units(int(budget)),
                unit="impressions" if counted[number] else "money",
                frequency_caps=(f"{number % 3 + 1}/1h",) if capped[number] else (),
            )
            for number, budget in enumerate(budgets)
        ]

    def hour(self, number: int) -> Impressions:
        return Impressions.join(list(self.blocks(number)))

    def blocks(self, hour: int) -> Iterator[Impressions]:
        """One hour's impressions, in time order, a block at a time."""
        for first in range(0, self.size, _BLOCK):
            random = np.random.default_rng([self._seed, hour, first])
            positions = np.arange(first, min(first + _BLOCK, self.size))
            yield self._draw(random, hour + positions / self.size)

    def _draw(self, random: np.random.Generator, hours: np.ndarray) -> Impressions:
        count = len(hours)
        # A few users come very often and most come once or twice.
        visitor = (self.size * random.random(count) ** 4).astype(np.int64)
        segment = visitor % _SEGMENTS
        angle = 2 * np.pi * self._cycles_per_hour * hours[:, None] + self._phase
        chance = self._eligibility[segment] * (1 + self._swing * np.sin(angle.astype(np.float32)))
        chance *= random.uniform(0.3, 1.75, (count, 1))  # some slots suit many campaigns
        bids = random.random((count, CAMPAIGNS), np.float32) < chance
        bids &= bids.cumsum(axis=1, dtype=np.int16) <= MAX_BIDS
        impression, campaign = np.nonzero(bids)
        factor = random.lognormal(0, 0.6, count)[impression] * random.lognormal(
            0, 0.5, len(campaign)
        )
        nanos = np.ceil(self._worth[segment[impression], campaign] * factor).astype(np.int64)
        return Impressions(
            offsets=offsets_of(bids.sum(axis=1)),
            campaign=campaign.astype(np.int32),
            value=nanos,
            cost=np.where(self._counts_impressions[campaign], NANOS_PER_UNIT, nanos),
            user=scattered(visitor),
            time=FIRST_HOUR + HOUR * hours,
            floor=np.zeros(count, np.int64),
        )


def scattered(visitor: Integers) -> Integers:
    """Distinct non-zero numbers that are spread like the hashes of real user ids."""
    return ((visitor + 1).astype(np.uint64) * _GOLDEN_RATIO_BITS).view(np.int64)
