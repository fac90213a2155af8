"""The schedules of many campaigns. Those that are alike are worked out once."""

from collections.abc import Iterable
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, grown
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.opening_hours import open_times
from adalloc.core.campaigns.parties import Party
from adalloc.core.durations import DAY, FIRST_MONDAY, HOUR, WEEK

_HOURS_IN_WEEK = WEEK // HOUR

_Schedule = tuple[tuple[str, ...], str]  # its entries and its time zone


class _State(NamedTuple):
    since: float = inf
    until: float = inf
    is_open: bool = True


class Schedules:
    def __init__(self, parties: Iterable[Party] = ()) -> None:
        self.of: Integers = np.zeros(0, np.int64)  # by campaign; 0 is always open
        self._numbers: dict[_Schedule, int] = {}
        self.weeks = np.zeros((1, _HOURS_IN_WEEK + 1))  # of each schedule, as `supply.py` has them
        self._states: dict[int, _State] = {}
        self.assign(dict(enumerate(parties)))

    def __bool__(self) -> bool:
        return bool(self.of.any())

    def assign(self, parties: dict[int, Party]) -> None:
        self.of = np.pad(self.of, (0, max(max(parties, default=-1) + 1 - len(self.of), 0)))
        for number, party in parties.items():
            self.of[number] = 0
            if isinstance(party, Campaign) and party.schedule:
                key = party.schedule, party.timezone
                self.of[number] = self._numbers.setdefault(key, len(self._numbers) + 1)

    def lay_weeks(self, now: float) -> None:
        """For new schedules: the open seconds from this week's Monday up to each hour of it."""
        hours = now - (now - FIRST_MONDAY) % WEEK + HOUR * np.arange(_HOURS_IN_WEEK + 1.0)
        for schedule, number in islice(self._numbers.items(), len(self.weeks) - 1, None):
            self.weeks = grown(self.weeks, number + 1)
            self.weeks[number] = _open_seconds(schedule, hours[0], hours[-1], hours)

    def at(self, now: float) -> tuple[Bools, float]:
        """Which campaigns are open, and until when that holds."""
        is_open, until = np.ones(len(self._numbers) + 1, np.bool_), inf
        for schedule, number in self._in_use():
            state = self._states.get(number, _State())
            if not state.since <= now < state.until:
                edges = [*open_times(*schedule, now, now + DAY), now + DAY]
                state = (
                    _State(now, edges[1], True) if edges[0] == now else _State(now, edges[0], False)
                )
                self._states[number] = state
            is_open[number], until = state.is_open, min(until, state.until)
        return is_open[self.of], until

    def open_at(self, times: Floats) -> Bools:
        """A row for each schedule, as `of` numbers them."""
        is_open = np.ones((len(self._numbers) + 1, len(times)), np.bool_)
        for schedule, number in self._in_use() if len(times) else []:
            edges = open_times(*schedule, times.min(), times.max() + 1)
            is_open[number] = np.searchsorted(edges, times, side="right") % 2
        return is_open

    def allow(self, campaign: Indices, bid_counts: Integers, times: Floats) -> Bools:
        """For each bid of some impressions."""
        owner = np.repeat(np.arange(len(times)), bid_counts)
        return np.asarray(self.open_at(times)[self.of[campaign], owner])

    def open_shares(self, since: Floats, until: Floats) -> Floats:
        """A row for each span of time, and a column for each campaign."""
        shares, until = np.ones((len(since), len(self._numbers) + 1)), np.maximum(until, since + 1)
        for schedule, number in self._in_use():
            before, after = _open_seconds(
                schedule, since.min(), until.max(), np.array([since, until])
            )
            shares[:, number] = (after - before) / (until - since)
        return shares[:, self.of]

    def _in_use(self) -> list[tuple[_Schedule, int]]:
        used = set(self.of.tolist()) if self._numbers else set()
        return [each for each in self._numbers.items() if each[1] in used]


def _open_seconds(schedule: _Schedule, since: float, until: float, moments: Floats) -> Floats:
    """From `since` up to each of the moments."""
    edges = np.array([since, *open_times(*schedule, since, until)])
    lengths = np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2 == 0)
    return np.asarray(np.interp(moments, edges, np.cumsum(lengths)))
