"""What users and pages let campaigns win, as rows of the LP. `future/reach.py` measures it."""

from dataclasses import replace

import numpy as np

from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.tuning import PERIODS
from pricing_job.lp import passes
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Problem
from pricing_job.planning.future.foresight import Foresight
from pricing_job.planning.market import Market
from pricing_job.planning.rows.limits import Limits
from pricing_job.ratios import ratio


def with_reach(problem: Problem, market: Market, foresight: Foresight, limits: Limits) -> Problem:
    """In impressions. A lone campaign has a row for each period, as it cannot catch up faster."""
    if not foresight.users.reaches:
        return problem
    # Only the bids that can win count here, and the foresight's `sampled` has the others too.
    bids, size = foresight.bids, foresight.bidding.sampled.size
    winnable = np.bincount(bids.cell, np.repeat(bids.weight, np.diff(bids.offsets)), size)
    covered, allowed = [], []
    for numbers, share in foresight.users.reaches:
        cells = numbers[:, None] * PERIODS + np.arange(PERIODS)
        for own in cells.T if len(numbers) == 1 else [cells.ravel()]:
            if supply := winnable[own].sum():
                covered.append(own)
                allowed.append(share * supply)
    cost = passes.cell_totals(bids, size).cost
    mean_cost = ratio(*(each.reshape(-1, PERIODS).sum(axis=1) * 1.0 for each in (cost, winnable)))
    # In nano-units like all other rows, so that the solver's floors of one unit stay negligible.
    per_unit = np.repeat(ratio(1, mean_cost) * (mean_cost > 0), PERIODS) * NANOS_PER_UNIT
    side_limits = np.array(allowed) * NANOS_PER_UNIT
    return replace(problem, side_cover=Cover.of_cells(covered, per_unit), side_limits=side_limits)
