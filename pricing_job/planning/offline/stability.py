"""The paper's Figure 5: how prices settle as the sample grows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import NO_USER
from pricing_job.lp.certificate import dual_bound
from pricing_job.lp.problem import Problem
from pricing_job.planning.future.samples import above_floor
from pricing_job.planning.offline.whole_log import MAX_BIDS, WholeLog

_SMALLEST = 100


class SamplePrices(NamedTuple):
    size: int
    prices: Floats
    bids: Integers  # of each campaign
    bound: float  # the dual bound that these prices give on the largest sample: lower is better


def prices_by_sample_size(log: WholeLog, largest: int) -> Iterator[SamplePrices]:
    """Sizes double, and each sample holds the one before it."""
    pool = log.sample(min(largest, log.fitting(MAX_BIDS // 2)))
    judge = Problem.of(above_floor(pool), log.budgets * len(pool) / len(log.stream))
    random = np.random.default_rng(0)
    # Shuffled by user, so that repeat visits stay together.
    _, user = np.unique(pool.user, return_inverse=True)
    ticket = np.where(
        pool.user != NO_USER, random.random(len(pool))[user], random.random(len(pool))
    )
    order = np.argsort(ticket, kind="stable")
    doublings = max(len(pool) // _SMALLEST, 1).bit_length()
    for size in (len(pool) >> halvings for halvings in reversed(range(doublings))):
        sample = pool.take(order[:size])
        prices = log.price_sample(sample).prices
        bound = dual_bound([judge.bids], judge.cover, prices, judge.budgets)
        bids = np.bincount(sample.campaign, minlength=len(prices))
        yield SamplePrices(size, prices, bids, bound / NANOS_PER_UNIT)
