"""What the log says was served, counted in the same books as the rules' winners."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Records
from adalloc.core.campaigns.parties import Party
from adalloc.core.compiled import kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.rules.judge import bill_of
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.impressions import NO_WINNER, NOT_GIVEN
from adalloc.core.traffic.stream import Block
from replay.books import Books
from replay.exposures import is_capped, record_exposure
from replay.serving import Conditions
from replay.simulation import Simulation

ACTUAL = "actual"
LIMITS = ("budget", "daily_budget", "flight", "frequency_caps")


class Actual(Simulation):
    """It refuses nothing. What passes a limit is counted, with its revenue."""

    def __init__(self, parties: Sequence[Party], start: float, curve: TrafficCurve) -> None:
        super().__init__(parties, Rule.named("greedy"), start, curve, Conditions())
        self.name = ACTUAL
        self.passed = np.zeros((len(parties), len(LIMITS)), np.int64)  # impressions
        self.overdelivered = 0  # the revenue from past a budget, or from outside a flight
        self.without_bid = np.zeros(len(parties), np.int64)
        # Impressions and revenue, by winner that is no campaign. Revenue without any is among them.
        self.unknown: dict[int, Floats] = {}

    @property
    def revenue(self) -> float:
        return super().revenue + float(sum(each[1] for each in self.unknown.values()))

    def _serve_within_an_hour(self, block: Block, start: int, stop: int) -> Indices:
        logged, bids = block.requests.slice(start, stop), block.impressions.slice(start, stop)
        winner, given = logged.filled("winner"), logged.filled("revenue")
        is_own = bids.campaign == np.repeat(winner, bids.bid_counts)
        owners = np.repeat(np.arange(len(bids)), bids.bid_counts)[is_own]
        value, cost = np.zeros((2, len(bids)), np.int64)
        is_unshown = logged.filled("unseen").copy()
        value[owners], cost[owners] = bids.value[is_own], bids.cost[is_own]
        is_unshown[owners] |= bids.filled("unshown")[is_own]
        revenue = np.where(given == NOT_GIVEN, value * ~is_unshown, given)

        is_served = ((winner != NO_WINNER) & ~is_unshown) | (revenue > 0)
        is_known = is_served & (winner >= 0) & (winner < len(self.parties))
        self._count_unknown(winner, revenue, is_served & ~is_known)
        np.add.at(self.without_bid, winner[is_known & (value == 0)], 1)
        # A budget pays the same share of what was earned as it would have of the bid.
        paid = np.rint(revenue * np.where(value > 0, cost / np.maximum(value, 1), 1))
        columns = winner, revenue, paid.astype(np.int64), logged.user, block.clock[start:stop]
        served: Any = tuple(each[is_known] for each in columns)
        self.overdelivered += _book_all(self.table.rows, self.books, self.passed, *served)
        return np.where(is_known, winner, NO_WINNER).astype(np.int32)

    def _count_unknown(self, winner: Indices, revenue: Integers, is_unknown: Bools) -> None:
        numbers, which = np.unique(winner[is_unknown], return_inverse=True)
        totals = np.bincount(which), np.bincount(which, revenue[is_unknown]) / NANOS_PER_UNIT
        for number, own in zip(numbers.tolist(), np.column_stack(totals), strict=True):
            self.unknown[number] = self.unknown.get(number, 0) + own


@kernel
def _book_all(
    rows: Records,
    books: Books,
    passed: Integers,
    winners: Indices,
    revenue: Integers,
    paid: Integers,
    users: Integers,
    times: Floats,
) -> int:
    """Returns the revenue that was overdelivered."""
    overdelivered = 0
    for at, number in enumerate(winners):
        campaign, user, now = rows[number], users[at], times[at]
        cost = NANOS_PER_UNIT if campaign.counts_impressions else paid[at]
        books.accounts[number].revenue += revenue[at]
        bill = bill_of(campaign, revenue[at], cost)
        is_over = False
        for payer, amount in ((campaign.number, cost), (campaign.advertiser, bill)):
            if payer < 0:
                continue
            party, account = rows[payer], books.accounts[payer]
            account.spent, account.wins = account.spent + amount, account.wins + 1
            account.day_committed += amount
            passes = (
                account.spent > party.flight.budget,
                account.day_committed > party.day.budget,
                not party.start <= now < party.end,
            )
            for limit, is_passed in enumerate(passes):
                passed[payer, limit] += is_passed
                is_over |= is_passed
            if party.capped:
                passed[payer, 3] += is_capped(books.exposures, user, payer, now)
                record_exposure(books.exposures, user, payer, now)
        overdelivered += revenue[at] * is_over
    return overdelivered
