"""The rolling horizon of section 7, on a sampled future: from a market and its past to a plan."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.prices import Prices
from pricing_job.lp.solver import Solution, SolverOptions
from pricing_job.planning.courses import prices_from
from pricing_job.planning.history import History
from pricing_job.planning.market import Market
from pricing_job.planning.posing import Posed, pose
from pricing_job.planning.tiers import solve_tiers

# Where more bids than this tie on an impression, as at flat rates, the future has fewer draws.
# Each then tells of all its tied campaigns and not of one winner, so prices lose no precision.
_MOST_TIES = 25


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
        if start is None:
            start = Start(None, history.bids_per_impression)
            if start.ties > _MOST_TIES:  # a first look shows how many of them do tie
                start = self._solve(
                    market, history, start, replace(self.options, certify=False)
                ).start
        return self._solve(market, history, start, self.options)

    def _solve(
        self, market: Market, history: History, start: Start, options: SolverOptions
    ) -> Solved:
        draws = int(history.size * _MOST_TIES / max(start.ties, _MOST_TIES))
        posed = pose(market, history, draws, self.margin, self.allow_anonymous)
        tiers = solve_tiers(market, posed, options, _first_prices(posed, start.prices))
        start = Start(posed.net(tiers.solution.soft.prices), tiers.ties)
        return Solved(prices_from(market, posed, tiers), tiers.solution, start)


def _first_prices(posed: Posed, last: Floats | None) -> Floats | None:
    if last is None:
        return None
    prices = np.zeros(posed.limits.shape)
    prices[: len(last)] = last[: len(prices)]
    return prices[posed.has_row]
