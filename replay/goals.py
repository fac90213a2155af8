"""Whether campaigns met their goals, and how evenly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.campaigns.parties import Party, column
from adalloc.core.campaigns.schedules import Schedules
from adalloc.core.days import day_at, midnights
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.standing import may_bid_among
from adalloc.core.traffic.stream import Block, Stream

LEAST_GOAL = 100  # impressions; a smaller one is mostly luck
MET_FROM = 0.98
EVEN_WITHIN = 0.1

# A flight counts as within the log if no more than this share of it lies beyond.
_OVERHANG = 0.01


class Goals(NamedTuple):
    """Shares of the campaigns that have a goal. None where none has."""

    met: float | None
    even: float | None


def flights_in(stream: Stream, parties: Sequence[Party]) -> tuple[Floats, Floats, Bools]:
    """Each flight's start and end, which default to the log's, and whether it lies within that."""
    start = column(parties, lambda c: c.starts_at if c.start else stream.start, stream.start)
    end = column(parties, lambda c: c.ends_at if c.end else stream.end, stream.end)
    return start, end, end - stream.end <= _OVERHANG * (end - start)


class Midnights:
    """Each campaign's bids within its flight, and each rule's spend, at the midnights of a log."""

    def __init__(self, parties: Sequence[Party], stream: Stream) -> None:
        self._start, self._end, is_within = flights_in(stream, parties)
        self._budget = np.array([c.budget_nanos for c in parties], np.int64)
        self._zones = np.array([campaign.timezone for campaign in parties])
        self._is_on = may_bid_among(parties) & is_within
        self._schedules = Schedules(parties)
        self.bids = np.zeros(len(parties))
        self._cost = np.zeros(len(parties))
        self._days = {zone: day_at(stream.start, zone) for zone in set(self._zones.tolist())}
        self._readings: list[tuple[Bools, Floats, dict[str, Integers]]] = []

    def stops(self, stream: Stream) -> set[int]:
        """The position of each day's first impression, in any of the campaigns' zones."""
        days = (midnights(zone, stream.start, stream.last)[1:-1] for zone in self._days)
        return set(stream.positions_at(np.unique([moment for own in days for moment in own])))

    def count(self, block: Block) -> None:
        bids = block.impressions
        if (self._start > block.clock[0]).any() or (self._end <= block.clock[-1]).any():
            time = np.repeat(block.clock, bids.bid_counts)
            bids = bids.keep_bids(
                (self._start[bids.campaign] <= time) & (time < self._end[bids.campaign])
            )
        if self._schedules:
            bids = bids.keep_bids(
                self._schedules.allow(bids.campaign, bids.bid_counts, block.clock)
            )
        self.bids += np.bincount(bids.campaign, minlength=len(self.bids))
        self._cost += np.bincount(bids.campaign, bids.cost, len(self.bids))

    def read(self, now: float, spent: dict[str, Integers]) -> None:
        """Call at each of `stops`, before that impression is served."""
        turned = [zone for zone, day in self._days.items() if day.end <= now]
        self._days |= {zone: day_at(now, zone) for zone in turned}
        if turned:
            copies = {rule: own.copy() for rule, own in spent.items()}
            self._readings.append((np.isin(self._zones, turned), self.bids.copy(), copies))

    def goals(self, rule: str, spent: Integers) -> Goals:
        least = LEAST_GOAL * self._cost / np.maximum(self.bids, 1)
        has_goal = self._is_on & (self._budget != UNLIMITED) & (self._budget >= least * (1 - 1e-9))
        if not has_goal.any():
            return Goals(None, None)
        is_even = np.ones(len(spent), np.bool_)
        for is_midnight, bids, by_rule in self._readings:
            on_line = spent * (bids / np.maximum(self.bids, 1))
            is_even &= ~is_midnight | (
                np.abs(by_rule[rule] - on_line) <= EVEN_WITHIN * self._budget
            )
        is_met = spent >= MET_FROM * self._budget
        return Goals(float(is_met[has_goal].mean()), float(is_even[has_goal].mean()))
