"""The ledger against the answers that a service gave."""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

import msgspec

from loadtest.target import Target


class _Answer(msgspec.Struct):
    campaign_id: str | None
    value: Decimal
    cost: Decimal
    decision_id: str | None


class Findings(NamedTuple):
    revenue: Decimal
    budgets_passed: int
    campaigns_that_differ: int  # in spend, from the sum of the answers
    charges_missing: int


class Audit:
    def __init__(self) -> None:
        self._revenue = Decimal()
        self._cost: defaultdict[str, Decimal] = defaultdict(Decimal)
        self._wins = 0
        self._decode = msgspec.json.Decoder(_Answer).decode

    def add(self, body: bytes) -> None:
        answer = self._decode(body)
        if answer.campaign_id and answer.decision_id:
            self._revenue += answer.value
            self._cost[answer.campaign_id] += answer.cost
            self._wins += 1

    def findings(self, target: Target) -> Findings:
        views = target.ask("GET", "/campaigns")["campaigns"]
        limited = [view for view in views if view["budget"] is not None]
        return Findings(
            self._revenue,
            sum(self._cost[view["id"]] > view["budget"] for view in limited),
            sum(self._cost[view["id"]] != view["spent"] for view in views),
            self._wins - sum(view["impressions"] for view in views),
        )
