"""One rule's run through a log."""

from collections.abc import Sequence

import numpy as np

from adalloc.core.arrays import Indices
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Party
from adalloc.core.money import NANOS_PER_UNIT, UNLIMITED
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.stream import Block
from replay.books import ACCOUNT, HOLD, Books, Queue
from replay.exposures import no_exposures
from replay.serving import Conditions, Traffic, serve

# Out of budget: under this share of a budget is left, or less than the mean impression has cost.
OUT_OF_BUDGET_SHARE = 0.01


class Simulation:
    def __init__(
        self,
        parties: Sequence[Party],
        rule: Rule,
        start: float,
        curve: TrafficCurve,
        conditions: Conditions,
    ) -> None:
        self.parties, self.rule, self.name = parties, rule, rule.name
        self.table = CampaignTable(curve)
        self.table.define({n: (c, PlanOrigin(start)) for n, c in enumerate(parties)}, start)
        self.accounts = np.zeros(len(parties), ACCOUNT)
        self.accounts["number"], self.accounts["day"] = range(len(parties)), self.table.day_numbers
        queues = (Queue(np.empty(0, kind), np.zeros(2, np.int64)) for kind in (HOLD, ACCOUNT))
        self.books = Books(self.accounts, no_exposures([each.caps for each in parties]), *queues)
        self._conditions = conditions

    @property
    def revenue(self) -> float:
        return float(self.accounts["revenue"].sum()) / NANOS_PER_UNIT

    def serve(self, block: Block) -> Indices:
        """Each impression's winner, or UNSOLD."""
        winners, done = [], 0
        while done < len(block.clock):
            self.move_clock(float(block.clock[done]))
            boundary = int(np.searchsorted(block.clock, self.table.next_boundary))
            winners.append(self._serve_within_an_hour(block, done, boundary))
            done = boundary
        return np.concatenate(winners)

    def move_clock(self, now: float) -> None:
        if now < self.table.next_boundary:
            return
        self.table.lay_plans(now)
        new_day = self.table.day_numbers != self.accounts["day"]
        self.accounts["day"] = self.table.day_numbers
        self.accounts["day_committed"][new_day] = self.table.rows["day"]["committed"][new_day] = 0

    def out_of_budget(self) -> int:
        accounts, rows = self.accounts, self.table.rows
        mean_cost = np.maximum(accounts["spent"] / np.maximum(accounts["wins"], 1), 1)
        out = np.zeros(len(rows), np.bool_)
        for period, spent in (("flight", "spent"), ("day", "day_committed")):
            budget = rows[period]["budget"]
            least = np.maximum(OUT_OF_BUDGET_SHARE * budget, mean_cost)
            out |= (budget != UNLIMITED) & (budget - accounts[spent] < least)
        return int((out & rows["known"]).sum())

    def _serve_within_an_hour(self, block: Block, start: int, stop: int) -> Indices:
        part, clock = block.impressions.slice(start, stop), block.clock[start:stop]
        logged = part.offsets, part.campaign, part.value, part.cost, part.user, part.floor
        times = part.time, clock, self.table.curve.traffic_times(clock)
        unshown = np.zeros(0, np.bool_) if part.unshown is None else part.unshown
        traffic = Traffic(block.start + start, *logged, *times, unshown)
        # An impression has two stakes at most: its campaign's and the advertiser's. Each sends a
        # copy of its account, and a second one if it lapses.
        holds = self.books.holds.with_room_for(2 * len(part))
        copies = self.books.copies.with_room_for(2 * len(part) + len(holds.items))
        self.books = self.books._replace(holds=holds, copies=copies)
        return serve(self.table.rows, self.rule, self.books, traffic, self._conditions)
