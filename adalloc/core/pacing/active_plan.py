"""A published plan, kept in step with a table's clock, its edits and its days."""

import numpy as np

from adalloc.core.arrays import Floats, Records
from adalloc.core.pacing.plan import Plan
from adalloc.core.traffic.supply import Supply


class ActivePlan:
    def __init__(self, plan: Plan, rows: Records) -> None:
        """Campaigns that are newer than the plan stay unpriced."""
        known = plan.campaigns["number"] < len(rows)
        planned = plan.campaigns[known]
        self._made_at = plan.made_at
        self._numbers = planned["number"]
        self._requests = Supply(plan.requests[None].astype(np.float64))
        self._supply = Supply(plan.bid_shares[known] * plan.requests.astype(np.float64))
        self._bid_share: Floats = np.zeros(len(planned))
        for name in ("priced", "evidence", "noise", "advertiser_price", "urgency"):
            rows[name][self._numbers] = planned[name]
        for period in ("flight", "day"):
            rows[period]["course"][self._numbers] = planned[period]

    def catch_up(self, rows: Records, now: float, requests: int) -> None:
        """Start the count of bids, from the `requests` since the plan was made."""
        foreseen = self._supply.between(self._since(rows), np.array([now]))
        [expected] = self._requests.between(np.array([self._made_at]), np.array([now]))
        # A restore starts the ledger's count again.
        level = requests / expected if requests >= 0 and expected else 1.0
        rows["seen"][self._numbers] = foreseen * level

    def count_requests(self, rows: Records, now: float, requests: int) -> None:
        """Each campaign is taken to have bid on its usual share of them."""
        started = rows["start"][self._numbers] <= now
        rows["seen"][self._numbers] += requests * self._bid_share * started

    def lay_hour(self, rows: Records, now: float) -> None:
        numbers, since = self._numbers, self._since(rows)
        at = np.maximum(since, now)
        rows["foreseen"][numbers] = self._supply.between(since, at)
        rows["foreseen_at"][numbers] = at
        rows["bid_rate"][numbers] = rate = self._supply.rate_at(at)
        self._bid_share = rate / self._requests.rate_at(np.array([now]))

    def lay_line(self, rows: Records, period: str, start: Floats, end: Floats, now: float) -> None:
        """The last solve laid no course for a line that has started since, at midnight or by an
        edit. Until the next solve, such a campaign simply follows the line."""
        numbers, allowance = self._numbers, rows[period]
        start, course = start[numbers], allowance["course"]
        allowance["due"][numbers] = self._supply.between(self._since(rows), end[numbers])
        is_new = course["began"][numbers] != start
        new = numbers[is_new]
        so_far = self._supply.between(start, np.array([now]))
        course["began"][new] = start[is_new]
        course["had"][new] = so_far[is_new] - rows["seen"][new]
        course["price"][new] = course["later_price"][new]
        course["from_progress"][new] = course["to_progress"][new] = 0.0
        course["from_committed"][new] = course["to_committed"][new] = allowance["origin"][new]
        course["expected"][new] = np.nan

    def _since(self, rows: Records) -> Floats:
        return np.asarray(np.maximum(rows["start"][self._numbers], self._made_at))
