"""The paper's rolling horizon (section 7) on a sampled future: from a market to a plan."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.pacing.plan import Prices
from adalloc.core.tuning import MOST_TIES
from pricing_job.forecasting.history import History
from pricing_job.lp.solution import Solution, SolverOptions
from pricing_job.planning.future.foresight import Future
from pricing_job.planning.market import Market
from pricing_job.planning.plan.courses import prices_from
from pricing_job.planning.plan.tiers import Tiers, solve_tiers
from pricing_job.planning.posing import Posed, pose


class Start(NamedTuple):
    """What one solve leaves for the next."""

    prices: Floats | None  # by campaign, span and period
    ties: float  # bids in contention on the mean impression


class Solved(NamedTuple):
    prices: Prices
    solution: Solution
    start: Start


@dataclass(frozen=True)
class Horizon:
    options: SolverOptions = field(default_factory=SolverOptions)
    margin: float = 0.0  # the epsilon of section 1: the share of each budget that the LP holds back
    allow_anonymous: bool = False

    def price(self, market: Market, history: History, start: Start | None = None) -> Solved:
        """Check the solution's status before using the prices."""
        market, history = market.with_holds_ended().looking_back(history)
        start = start or self.first_start(market, history)
        posed = self.pose(market, history, start)
        tiers, start = self.solve(market, posed, start)
        return Solved(prices_from(market, posed, tiers), tiers.solution, start)

    def softly(self) -> "Horizon":
        """Stops after the presolve. That tells who gets what, but gives no prices to publish."""
        return replace(self, options=replace(self.options, certify=False))

    def first_start(self, market: Market, history: History) -> Start:
        start = Start(None, history.bids_per_impression)
        if start.ties <= MOST_TIES:
            return start
        # A first look shows how many of them do tie.
        return self.softly().solve(market, self.pose(market, history, start), start)[1]

    def pose(
        self, market: Market, history: History, start: Start, same_future: Future | None = None
    ) -> Posed:
        draws = int(history.size * MOST_TIES / max(start.ties, MOST_TIES))
        return pose(market, history, draws, self.margin, self.allow_anonymous, same_future)

    def solve(self, market: Market, posed: Posed, start: Start) -> tuple[Tiers, Start]:
        options = replace(self.options, accepts_wider_gap=True)
        tiers = solve_tiers(market, posed, options, _first_prices(posed, start.prices))
        return tiers, Start(posed.net(tiers.solution.soft.prices), tiers.ties)


def _first_prices(posed: Posed, last: Floats | None) -> Floats | None:
    if last is None:
        return None
    prices = np.zeros(posed.limits.amounts.shape)
    prices[: len(last)] = last[: len(prices)]
    return prices[posed.limits.has_row]
