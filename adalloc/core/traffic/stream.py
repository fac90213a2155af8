"""A log as the rules meet it: in blocks, forwards or backwards, with a clock."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party
from adalloc.core.durations import HOUR
from adalloc.core.errors import InputError
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.matcher import Matcher

_BLOCK_BIDS = 1_000_000
_ESTIMATED_FROM = 500  # impressions, for the count of bids that stored rates add
# A log without timestamps is laid evenly over one hour of one day, which makes progress h/M.
_NOTIONAL_START = datetime(2000, 1, 3, 12, tzinfo=UTC).timestamp()


class Log(Protocol):
    @property
    def bid_count(self) -> int: ...
    @property
    def has_timestamps(self) -> bool: ...
    def __len__(self) -> int: ...
    def read(self, start: int, stop: int) -> Impressions: ...


class Block(NamedTuple):
    start: int
    since: float  # when the impression before the first one came
    impressions: Impressions
    clock: Floats  # for flights and pacing; caps go by the impressions' own times
    requests: Impressions  # as they were logged, without the bids of stored rates


class Stream:
    def __init__(self, log: Log, reverse: bool = False) -> None:
        if not len(log):
            raise InputError("the log has no impressions")
        self.log = log
        self.reverse = reverse
        self.bid_count = log.bid_count
        self._matcher = Matcher()
        self._first = float(log.read(0, 1).time[0])
        self._last = float(log.read(len(log) - 1, len(log)).time[0])
        self.timed = log.has_timestamps and self._last > self._first
        self.start = self._first if self.timed else _NOTIONAL_START
        self.gap = (self._last - self._first) / (len(log) - 1) if self.timed else HOUR / len(log)
        # The span runs one mean gap past the last impression, which must fall inside it.
        self.end = self._last + max(self.gap, 1e-3) if self.timed else _NOTIONAL_START + HOUR

    def __len__(self) -> int:
        return len(self.log)

    @property
    def last(self) -> float:
        """When the last impression comes."""
        return self._last if self.timed else self.end - self.gap

    def match(self, parties: Sequence[Party]) -> None:
        """From now on, requests with attributes get these campaigns' bids."""
        self._matcher = Matcher()
        self._matcher.define(dict(enumerate(parties)))
        middle = len(self) // 2
        some = self.log.read(middle, middle + _ESTIMATED_FROM)
        added = len(self._matcher.with_rates(some).value) - len(some.value)
        self.bid_count = self.log.bid_count + max(added, 0) * len(self) // len(some)

    def fit(self, party: Party) -> Party:
        """With its flight and its days set against this log."""
        if not isinstance(party, Campaign):
            return party if self.timed else party.model_copy(update={"timezone": "UTC"})
        end = datetime.fromtimestamp(self.end, UTC)
        if not self.timed:
            return party.model_copy(
                update={"start": None, "end": end, "timezone": "UTC", "schedule": ()}
            )
        if party.budget is party.daily_budget is None:
            return party  # it will still compete with flights that outlast the log
        return party.model_copy(update={"end": party.end or end})

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        stop = len(self) if stop is None else stop
        size = max(_BLOCK_BIDS * len(self) // max(self.bid_count, len(self)), 1)
        for first in range(start, stop, size):
            yield self._block(first, min(first + size, stop))

    def positions_at(self, moments: Floats) -> list[int]:
        """For each moment before the last impression, the first impression from then on."""
        found = (bisect_left(range(len(self)), moment, key=self._time_of) for moment in moments)
        return [position for position in found if position < len(self)] if self.timed else []

    def _block(self, start: int, stop: int) -> Block:
        if self.reverse:
            backwards = self.log.read(len(self) - stop, len(self) - start)
            impressions = backwards.take(np.arange(len(backwards))[::-1])
            impressions = replace(impressions, time=self._first + (self._last - impressions.time))
        else:
            impressions = self.log.read(start, stop)
        since, clock = self._time_before(start), impressions.time
        if not self.timed:
            clock = self.start + self.gap * np.arange(start, stop)
            since = float(clock[0]) - self.gap
        return Block(start, since, self._matcher.with_rates(impressions), clock, impressions)

    def _time_before(self, position: int) -> float:
        return self._time_of(position - 1) if position else self.start - self.gap

    def _time_of(self, position: int) -> float:
        at = len(self) - 1 - position if self.reverse else position
        time = float(self.log.read(at, at + 1).time[0])
        return self._first + (self._last - time) if self.reverse else time

    def lay_before(self, later: "Stream") -> None:
        """Make this the period just before `later`, at its pace, unless both have timestamps."""
        if not (self.timed and later.timed):
            self.timed, self.gap = False, later.gap
            self.start, self.end = later.start - later.gap * len(self), later.start
