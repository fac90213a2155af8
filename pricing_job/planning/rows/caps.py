"""Frequency caps as rows of the LP. `future/partitions.py` measures what they allow."""

import numpy as np

from adalloc.core.tuning import PERIODS
from pricing_job.lp.problem import Problem
from pricing_job.planning.future.foresight import Foresight
from pricing_job.planning.market import Market
from pricing_job.planning.rows.limits import Limits


def with_caps(problem: Problem, market: Market, foresight: Foresight, limits: Limits) -> Problem:
    if not (partitions := foresight.users.partitions):
        return problem
    return partitions.limit(problem, np.arange(foresight.bidding.sampled.size) // PERIODS)
