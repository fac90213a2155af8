"""Each budget's even line, counted in its campaign's own bids."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Records
from adalloc.core.campaigns.parties import binding_caps
from adalloc.core.durations import DAY, HOUR
from adalloc.core.money import UNLIMITED
from adalloc.core.traffic.curve import LEARNING_HOURS
from adalloc.core.traffic.supply import Supply
from adalloc.core.tuning import MOST_FINISHED_EARLY
from pricing_job.forecasting.history import Counts, History
from pricing_job.planning.future.partitions import are_capped
from pricing_job.planning.market import Market
from pricing_job.ratios import ratio


class Line(NamedTuple):
    had: Floats
    to_come: Floats  # of those that it counts on
    trust: Floats  # the share of its expected bids that it counts on

    def progress(self, bids: Floats | float = 0.0) -> Floats:
        """After that many more, for which there is a row for each campaign."""
        total = np.maximum(self.had + self.to_come, 1e-9)[:, None]
        return np.asarray(np.minimum((self.had[:, None] + bids) / total, 1.0))


def even_lines(
    market: Market,
    history: History,
    by_hour: Counts,
    supply: Supply,
    first_day: Floats,
    trust_in_days: Floats,
) -> dict[str, Line]:
    """Of each flight, and of its first day, in which it expects `first_day` bids."""
    table, lines, now = market.table, {}, np.array([market.now])
    is_wary = table.rows["guaranteed"] & are_capped(binding_caps(market.parties))
    for period, (start, end) in table.lines().items():
        forgotten = supply.between(start, now - LEARNING_HOURS * HOUR)
        had = history.bids_since(start, by_hour, table.schedules) + forgotten
        trust = _early_finish(table.rows[period], is_wary)
        if period == "day":
            to_come, trust = first_day, trust * trust_in_days
        else:
            to_come = supply.between(np.maximum(start, now), end)
        lines[period] = Line(had, to_come * trust, trust)
    return lines


def _early_finish(allowance: Records, is_wary: Bools) -> Floats:
    """The share of its bids to come within which a campaign aims to be done."""
    most = MOST_FINISHED_EARLY * allowance["budget"] * (allowance["budget"] != UNLIMITED)
    half_a_day = DAY / 2 / np.maximum(allowance["plan_end"] - allowance["plan_start"], 1)
    blocked = np.minimum(allowance["unshown"] + is_wary * half_a_day * allowance["budget"], most)
    return np.clip(1 - ratio(blocked, allowance["budget"] - allowance["committed"]), 0.01, 1)
