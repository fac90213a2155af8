"""The supply within each campaign's reach, and who gets it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Floats, Integers
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import PERIODS
from pricing_job.lp.allocation import Allocation
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.ratios import ratio


class Potential(NamedTuple):
    """What each campaign could take in each period, alone and without a budget."""

    winnable: Floats  # all its bids, but those under a floor or without the user that its cap needs
    matched: Floats  # as many of those as its caps and the pages allow


def offered(posed: Posed) -> Floats:
    """By period: all that it bids on. A campaign that can win none counts a unit for each bid."""
    bids, bidding = posed.problem.bids, posed.bidding
    campaign, weight = bids.cell // PERIODS, bids.weight[bids.owner]
    count, cost = (
        np.bincount(campaign, weight * it, len(bidding.sampled)) for it in (1, bids.cost)
    )
    return np.asarray(
        bidding.billed * np.where(count > 0, ratio(cost, count), NANOS_PER_UNIT)[:, None]
    )


def potential(posed: Posed) -> Potential:
    problem, users = posed.problem, posed.foresight.users
    usage = _usage(posed, np.ones(len(problem.bids.value)))
    winnable = _stands_for(posed, usage)
    matched = winnable * users.own_reach(len(posed.bidding.sampled))[:, None]
    if count := len(problem.partition_limits):
        fits = np.ones(problem.cover.cells + 1)  # the last is for bids without a partition
        fits[-count - 1 : -1] = ratio(problem.partition_limits, usage[-count:])
        usage = _usage(posed, np.minimum(fits, 1)[problem.bids.partition])
        matched = np.minimum(_stands_for(posed, usage), matched)
    return Potential(winnable, matched)


def takers(posed: Posed, tiers: Tiers, numbers: Integers) -> sparse.csr_array:
    """A row for each of these campaigns: the share of its supply that each campaign will get."""
    bids = posed.problem.bids
    shape = bids.impressions, len(posed.bidding.sampled)
    has_bid = sparse.csr_array((np.ones(len(bids.cell)), bids.cell // PERIODS, bids.offsets), shape)
    supplies = has_bid[:, numbers].T
    taken = sum(
        sparse.csr_array((shares * own.weight[own.owner], own.cell // PERIODS, own.offsets), shape)
        for own, shares in tiers.allocations
    )
    return sparse.csr_array((supplies @ taken) * ratio(1, supplies @ bids.weight)[:, None])


def _usage(posed: Posed, shares: Floats) -> Floats:
    return Allocation(posed.problem.bids, shares).totals(posed.problem.cover.cells).usage


def _stands_for(posed: Posed, usage: Floats) -> Floats:
    """A period whose bids are too rare for the sample counts in full."""
    bidding = posed.bidding
    unsampled = bidding.billed * (bidding.sampled == 0) * bidding.mean_cost[:, None]
    return np.asarray(bidding.scaled(usage) + unsampled)
