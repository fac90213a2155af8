"""The second step: what a campaign's budgets, and the band around its even line, let it spend.

Every row is an upper limit, so no row's price is negative. The band's lower side is a limit on what
may be left for *after* a period: a campaign that cannot keep up gets a price of zero until then.

For example, a budget of 1,000 has a band of 60. If its line is at 300 when a period ends, it may
spend at most 360 up to then, and at most 760 after.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers, Records
from adalloc.core.money import UNLIMITED
from adalloc.core.tuning import BAND, FLAT_SWING, GUARANTEES_BAND, LEAST_PACE, PERIODS
from pricing_job.lp.cover import Cover
from pricing_job.planning.future.foresight import Bidding, Foresight
from pricing_job.planning.future.lines import Line
from pricing_job.planning.future.periods import Periods
from pricing_job.planning.market import Market
from pricing_job.ratios import ratio

_NEARLY_MET = 0.98


class Span(IntEnum):
    """What a row covers, in relation to its period."""

    UP_TO = 0  # the last period's is the flight's budget
    AFTER = 1
    WITHIN = 2  # the budgets of its days


class Limits(NamedTuple):
    amounts: Floats  # by campaign, span and period; infinite where there is no row
    cover: Cover  # of those rows
    # By row. The counts know a campaign's supply better than the sample does, so the LP gets each
    # amount times the sample's bids over those that the campaign counts on.
    scale: Floats
    margin: float  # the epsilon of section 1: the share of each budget that the LP holds back

    @property
    def has_row(self) -> Bools:
        return np.isfinite(self.amounts)

    def by_place(self, of_rows: Floats) -> Floats:
        """In the shape of `amounts`."""
        placed = np.zeros(self.amounts.shape)
        placed[self.has_row] = of_rows[: self.cover.rows]
        return placed


def lay_out_limits(market: Market, foresight: Foresight, margin: float) -> Limits:
    bidding, lines = foresight.bidding, foresight.lines
    amounts = _amounts(market.table.rows, foresight.periods, lines["flight"], bidding)
    amounts[~market.can_still_win] = np.inf
    campaign, span, period = np.nonzero(np.isfinite(amounts))
    first, after = _covered_periods()[:, span, period] + campaign * PERIODS
    cover = Cover.of_runs(first, after, bidding.sampled.size)
    trust = np.where(
        span == Span.WITHIN, lines["day"].trust[campaign], lines["flight"].trust[campaign]
    )
    counted_on = cover.by_row(bidding.billed.ravel()) * trust
    return Limits(amounts, cover, ratio(cover.by_row(bidding.sampled.ravel()), counted_on), margin)


def _amounts(rows: Records, periods: Periods, line: Line, bidding: Bidding) -> Floats:
    limits = np.full((len(rows), len(Span), PERIODS), np.inf)
    flight, day = rows["flight"], rows["day"]
    budget, committed, origin = (
        flight[name][:, None].astype(np.float64) for name in ("budget", "committed", "origin")
    )
    left, so_far = np.maximum(budget - committed, 0), np.cumsum(bidding.expected, axis=1)
    evenly = left * np.minimum(ratio(so_far, line.to_come[:, None]), 1)
    on_line = origin + (budget - origin) * line.progress(so_far) - committed
    band = np.where(rows["guaranteed"], GUARANTEES_BAND, BAND)[:, None] * (budget - origin)
    swing = FLAT_SWING * np.minimum(evenly, left - evenly)
    # One that was last expected to fall short needs every day that it can get.
    is_short = flight["course"]["expected"] < _NEARLY_MET * flight["budget"]
    swing[~bidding.is_flat | (is_short & rows["priced"]) | (periods.days.sum(axis=1) < 2)] = np.inf

    has_budget = flight["budget"] != UNLIMITED
    paced = np.isfinite(flight["plan_end"]) & has_budget & (flight["goal"] == flight["budget"])
    # A flight that outlasts the horizon gets its even share of the budget.
    total = np.where(paced[:, None], evenly[:, -1:], left)
    ends_early = (periods.edges[:, 1:] < periods.edges[:, -1:]) & paced[:, None]
    most = np.clip(on_line + band, LEAST_PACE * evenly, evenly + swing)
    least = np.clip(on_line - band, evenly - swing, evenly)
    limits[:, Span.UP_TO] = np.where(ends_early & (most < total), most, np.inf)
    limits[:, Span.AFTER] = np.where(ends_early & (least > 0), total - least, np.inf)
    limits[has_budget, Span.UP_TO, -1] = total[has_budget, 0]

    daily = periods.days * day["budget"][:, None].astype(np.float64)
    daily[:, 0] = np.maximum(daily[:, 0] - day["committed"], 0)
    has_days = (day["budget"] != UNLIMITED)[:, None] & (periods.days > 0)
    limits[:, Span.WITHIN] = np.where(has_days, daily, np.inf)
    return limits


def _covered_periods() -> Integers:
    """By span and period: the first period that such a row covers, and the one after its last."""
    period = np.arange(PERIODS)
    runs = np.empty((2, len(Span), PERIODS), np.int64)
    runs[:, Span.UP_TO] = 0 * period, period + 1
    runs[:, Span.AFTER] = period + 1, 0 * period + PERIODS
    runs[:, Span.WITHIN] = period, period + 1
    return runs
