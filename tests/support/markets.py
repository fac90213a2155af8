"""Small markets for tests, and the public ones where they are at hand."""

from pathlib import Path

import numpy as np
import pytest

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.money import to_nanos
from adalloc.core.traffic.impressions import Impressions, offsets_of

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "data"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/data is absent")


class LogInMemory:
    def __init__(self, impressions):
        self._impressions = impressions
        self.bid_count = len(impressions.value)
        self.has_timestamps = bool(impressions.time.any())

    def __len__(self):
        return len(self._impressions)

    def read(self, start, stop):
        return self._impressions.slice(start, stop)


def campaign(id="a", **fields):
    return Campaign.parse({"id": id, **fields})


def impressions(rows, users=None, times=None, floors=None):
    """From rows of {campaign number: value, or (value, cost)}, in units."""
    bids = [
        (n, *(bid if isinstance(bid, tuple) else (bid, bid)))
        for row in rows
        for n, bid in row.items()
    ]
    zeros = [0] * len(rows)
    return Impressions(
        offsets_of(np.array([len(row) for row in rows], np.int64)),
        np.array([number for number, _, _ in bids], np.int32),
        np.array([to_nanos(value) for _, value, _ in bids], np.int64),
        np.array([to_nanos(cost) for _, _, cost in bids], np.int64),
        np.array(zeros if users is None else users, np.int64),
        np.array(zeros if times is None else times, np.float64),
        np.array([to_nanos(floor) for floor in floors or zeros], np.int64),
    )


def random_rows(random, count, campaigns, cost=None, density=0.6):
    """`cost` is None for the value itself, a number, or "random"."""

    def bid():
        value = round(float(random.lognormal(0, 0.7)), 3) + 0.001
        if cost == "random":
            return value, round(float(random.uniform(0, 2)), 2)
        return value if cost is None else (value, cost)

    return [{n: bid() for n in range(campaigns) if random.random() < density} for _ in range(count)]
