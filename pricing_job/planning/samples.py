"""The bids of a sample that an LP should see."""

from dataclasses import replace

import numpy as np

from adalloc.core.arrays import Bools
from adalloc.core.traffic.impressions import Impressions


def known_only(sample: Impressions, campaigns: int) -> Impressions:
    """A failover can lose a campaign that the sample still names."""
    return sample.keep_bids(sample.campaign < campaigns)


def above_floor(
    sample: Impressions, bidding: Bools | None = None, defiant: Bools | None = None
) -> Impressions:
    """The bids that could win, each valued at what it earns beyond the impression's floor.

    Those of `defiant` campaigns stay as they are.
    """
    if bidding is not None and not bidding.all():
        sample = sample.keep_bids(bidding[sample.campaign])
    if not sample.floor.any():
        return sample
    floor = np.repeat(sample.floor, sample.bid_counts)
    value = sample.value - (floor if defiant is None else floor * ~defiant[sample.campaign])
    return replace(sample, value=value, floor=np.zeros_like(sample.floor)).keep_bids(value > 0)
