"""How much of a day's expected bids can be counted on. A day's budget that is left over is lost.

Counts have a row for each past hour, and columns for the requests and then each campaign's bids.
NaN is an hour that says nothing. `pattern` is what the weekly pattern makes of those hours.
"""

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.tuning import DOUBT, DROUGHT, DROUGHT_WEIGHT, WORST_DROUGHT
from pricing_job.ratios import ratio


def trust_in(counts: Floats, pattern: Floats) -> Floats:
    return np.asarray(1 / (1 + DROUGHT_WEIGHT * _droughts(counts, pattern)) ** DOUBT)


def _droughts(counts: Floats, pattern: Floats) -> Floats:
    """The share of the pattern that fell on hours with next to nothing, beyond chance."""
    is_known = ~np.isnan(counts)
    # One day cannot tell set hours from a supply that may stop at any time. So for two days, a
    # campaign is expected to bid whenever there are requests.
    is_young = is_known.sum(axis=0) < 2 * 24
    traffic = np.where(is_young[0], 1, pattern[:, :1]) * is_known
    by_traffic = ratio(traffic * np.nansum(counts, axis=0), traffic.sum(axis=0))
    foreseen = np.where(is_young, by_traffic, pattern * is_known)
    is_dry = ~(counts > DROUGHT * foreseen)
    chance = np.exp(-foreseen)  # that an hour is empty, if bids come at random
    noise = np.sqrt((foreseen**2 * chance * (1 - chance)).sum(axis=0))
    missing = np.maximum((foreseen * (is_dry - chance)).sum(axis=0) - 2 * noise, 0)
    # The worst run of such hours counts only as far as others bear it out.
    so_far = np.cumsum(foreseen * is_dry, axis=0)
    worst = (so_far - np.maximum.accumulate(so_far * ~is_dry, axis=0)).max(axis=0, initial=0)
    missing = np.clip((1 + WORST_DROUGHT) * (missing - worst * ~is_young), 0, missing)
    return ratio(missing, foreseen.sum(axis=0))
