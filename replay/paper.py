"""Prices for the paper's rules: one LP, on a sample that stands for all that is left of the log."""

import numpy as np

from adalloc.core.arrays import Floats, Records
from adalloc.core.durations import DAY
from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.standing import runs_now_or_later
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.impressions import Impressions
from pricing_job.lp import passes
from pricing_job.lp.solver import solve
from pricing_job.planning.future.partitions import Caps, capped_problem
from pricing_job.planning.future.samples import above_floor
from pricing_job.planning.horizon import Horizon


def paper_prices(
    table: CampaignTable,
    caps: Caps,
    sample: Impressions,
    level: float,
    horizon: Horizon,
    now: float,
) -> Prices:
    """`level` is requests per traffic second. Each budget is scaled to the sample's span."""
    rows = table.rows
    bidding = runs_now_or_later(rows, now)
    span = max(len(sample), 1) / level * (1 - horizon.margin)
    budgets = _spend_rates(table, table.curve.traffic_time(now)) * span
    problem = capped_problem(above_floor(sample, bidding), budgets, caps, horizon.allow_anonymous)
    typical = passes.cell_totals(problem.bids, len(problem.limits)).typical[: len(rows)]
    prices = solve(problem, horizon.options).prices
    priced = bidding & table.paced & (typical > 0)
    return Prices(base_price=np.where(priced, prices, 0.0).tolist(), typical=typical.tolist())


def _spend_rates(table: CampaignTable, now: float) -> Floats:
    """Budget per traffic second.

    An unpaced campaign gets no price, but it does take impressions from the others. Its budget is
    spread over the time that they typically have left.
    """
    flight, day = table.rows["flight"], table.rows["day"]
    left = flight["budget"] - flight["committed"]
    left_today = day["budget"] - day["committed"]
    paced = np.minimum(_rate(flight, left, now), _rate(day, np.minimum(left, left_today), now))

    time_left = np.minimum(flight["plan_end"], day["plan_end"]) - now
    time_left = time_left[np.isfinite(time_left) & (time_left > 0)]
    horizon = float(np.median(time_left)) if len(time_left) else DAY
    unpaced = np.minimum(left, left_today + day["budget"] * (horizon // DAY)) / horizon
    return np.maximum(np.where(table.paced, paced, unpaced), 0.0)


def _rate(allowance: Records, left: np.ndarray, now: float) -> Floats:
    is_paced = np.isfinite(allowance["plan_end"])
    time_left = allowance["plan_end"] - np.maximum(now, allowance["plan_start"])
    return np.where(is_paced, left / np.maximum(time_left, 1e-6), np.inf)
