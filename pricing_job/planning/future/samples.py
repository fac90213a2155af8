"""The bids of a sample that an LP should see."""

from dataclasses import replace

import numpy as np

from adalloc.core.arrays import Bools
from adalloc.core.traffic.impressions import Impressions

_LOOKED_AT = 5000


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


def at_one_rate(sample: Impressions, campaigns: int) -> Bools:
    """The campaigns whose bids all have about the same value for their cost."""
    some = sample.slice(0, _LOOKED_AT)
    some = some.keep_bids((some.cost > 0) & (some.campaign < campaigns))
    lowest, highest = np.full(campaigns, np.inf), np.zeros(campaigns)
    np.minimum.at(lowest, some.campaign, rates := some.value / some.cost)
    np.maximum.at(highest, some.campaign, rates)
    return np.asarray(highest <= 1.01 * lowest)
