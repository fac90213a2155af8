"""What a solve rested on, so that the job need not solve again until some of that has moved."""

from typing import NamedTuple

import numpy as np

from pricing_job.forecasting.history import History
from pricing_job.planning.market import Market

# Of a flight, a day or a budget. A replay may solve only every 2%, and earns what the docs report.
_STEP = 0.01
_GROWTH = 1.1  # of the requests that the history has counted
_LONGEST_REST = 600.0  # seconds; a change of audience shows in nothing else here


class Basis(NamedTuple):
    market: Market
    catalog_version: int
    requests: int

    @classmethod
    def of(cls, market: Market, catalog_version: int, history: History) -> "Basis":
        return cls(market, catalog_version, sum(hour.requests for hour in history.hours.values()))

    def has_moved_since(self, solved: "Basis") -> bool:
        return (
            self.catalog_version != solved.catalog_version
            or self.requests > _GROWTH * solved.requests
            or _time_has_moved(solved.market, self.market.now)
            or _spend_has_moved(solved.market, self.market)
        )


def _time_has_moved(solved: Market, now: float) -> bool:
    table = solved.table
    edges = np.append(table.rows["start"], table.rows["end"])
    lengths = np.concatenate(
        [(end - start)[solved.can_still_win] for start, end in table.lines().values()]
    )
    step = _STEP * lengths[lengths > 0].min(initial=np.inf)
    due = min(
        solved.now + min(step, _LONGEST_REST),
        edges[edges > solved.now].min(initial=np.inf),
        table.next_boundary,
    )
    return not solved.now <= now < due


def _spend_has_moved(solved: Market, market: Market) -> bool:
    """Any spend counts for a campaign that is still waiting for its first price."""
    rows, before = market.table.rows, solved.table.rows
    step = _STEP * (rows["priced"] | ~(market.paced & market.can_still_win))
    for period in ("flight", "day"):
        spent = rows[period]["committed"] - before[period]["committed"]
        if (np.abs(spent) > step * rows[period]["budget"]).any():
            return True
    return False
