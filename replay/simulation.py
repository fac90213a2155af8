"""One rule's run through a log."""

from collections.abc import Sequence
from math import exp

import numpy as np

from adalloc.core.arrays import Indices
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Party
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.stream import Block
from replay.exposures import forget_expired, no_exposures
from replay.serving import UNSOLD, Books, Traffic, serve

# Out of budget: under this share of a budget is left, or less than the mean impression has cost.
OUT_OF_BUDGET_SHARE = 0.01

_REMEMBERED_FOR_A_DAY = exp(-1 / 3)  # of what was shown, as in the ledger's `holds.lua`


def warm_up() -> None:
    """Serve one request, which compiles the loop."""
    one = np.zeros(1, np.int64)
    request = Impressions(np.arange(2), one.astype(np.int32), one, one, one, np.zeros(1), one)
    simulation = Simulation([Campaign(id="warm-up")], Rule.named("greedy"), 0, TrafficCurve.flat())
    simulation.serve(Block(0, 0.0, request, request.time, request))


class Simulation:
    def __init__(
        self,
        parties: Sequence[Party],
        rule: Rule,
        start: float,
        curve: TrafficCurve,
        delay: int = 0,
        allow_anonymous: bool = False,
        hold_seconds: float = 0.0,
    ) -> None:
        self.rule = rule
        self.table = CampaignTable(curve)
        self.table.define({n: (c, PlanOrigin(start)) for n, c in enumerate(parties)}, start)
        count = len(parties)
        self.books = Books(
            spent=np.zeros(count, np.int64),
            spent_today=np.zeros(count, np.int64),
            revenue=np.zeros(count),
            wins=np.zeros(count, np.int64),
            unseen=np.full((delay + 1, 2, 3), UNSOLD, np.int64),
            held=np.zeros(count, np.int64),
            lapsing=np.zeros((0, 4), np.int64),
            queue=np.zeros(2, np.int64),
        )
        self._exposures = no_exposures([campaign.caps for campaign in parties])
        self._allow_anonymous = allow_anonymous
        self._hold_seconds = float(hold_seconds)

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
        yesterday = self.table.day_numbers
        self.table.lay_plans(now)
        new_day = self.table.day_numbers != yesterday
        for name in ("ended", "billed"):
            self.table.rows[name][new_day] *= _REMEMBERED_FOR_A_DAY
        self.books.spent_today[new_day] = self.table.rows["day"]["committed"][new_day] = 0

    def forget_expired_exposures(self, now: float) -> None:
        forget_expired(self._exposures, now)

    def out_of_budget(self) -> int:
        books, rows = self.books, self.table.rows
        mean_cost = np.maximum(books.spent / np.maximum(books.wins, 1), 1)
        out = np.zeros(len(rows), np.bool_)
        for period, spent in (("flight", books.spent), ("day", books.spent_today)):
            budget = rows[period]["budget"]
            least = np.maximum(OUT_OF_BUDGET_SHARE * budget, mean_cost)
            out |= (budget != UNLIMITED) & (budget - spent < least)
        return int((out & rows["known"]).sum())

    def _serve_within_an_hour(self, block: Block, start: int, stop: int) -> Indices:
        part, clock = block.impressions.slice(start, stop), block.clock[start:stop]
        traffic = Traffic(
            block.start + start,
            part.offsets,
            part.campaign,
            part.value,
            part.cost,
            part.user,
            part.floor,
            part.time,
            clock,
            self.table.curve.traffic_times(clock),
            np.zeros(0, np.bool_) if part.unshown is None else part.unshown,
        )
        if part.unshown is not None:  # each impression may add two holds: one is the advertiser's
            still_open = self.books.lapsing[slice(*self.books.queue)]
            lapsing = np.pad(still_open, ((0, 2 * len(part)), (0, 0)))
            self.books = self.books._replace(lapsing=lapsing, queue=np.array([0, len(still_open)]))
        return serve(
            self.table.rows,
            self.table.day_numbers,
            self.rule,
            self.books,
            self._exposures,
            traffic,
            self._allow_anonymous,
            self._hold_seconds,
        )
