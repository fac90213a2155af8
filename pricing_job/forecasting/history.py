"""What is remembered of past traffic, in bounded memory. The job and the replay keep it alike.

The *recent* sample is dense, and names its users. The *hours* are thin, reach back a week or more,
and say only whether an impression had a user. Bids are counted exactly, for four weeks.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Texts
from adalloc.core.campaigns.schedules import Schedules
from adalloc.core.durations import HOUR
from adalloc.core.traffic.curve import HOURS_IN_WEEK, LEARNING_HOURS
from adalloc.core.traffic.impressions import NO_USER, Impressions, as_texts
from adalloc.core.traffic.sampling import KEPT_SECONDS, SampleChunk
from adalloc.core.traffic.steps import to_present_level

_SOME_USER = 1
_NOTHING = Impressions.join([])


class Counts(NamedTuple):
    """A row for each span of time, and in `bids` a column for each campaign."""

    since: Floats
    until: Floats
    requests: Floats
    bids: Floats

    @classmethod
    def of(cls, chunks: Iterable[SampleChunk], campaigns: int) -> "Counts":
        chunks = list(chunks)
        bids = np.zeros((len(chunks), campaigns))
        for row, chunk in zip(bids, chunks, strict=True):
            row[: len(chunk.bids)] = chunk.bids[:campaigns]
        since, until, requests = np.array([chunk[:3] for chunk in chunks], np.float64).T
        return cls(since, until, requests, bids)

    @property
    def are_whole_hours(self) -> Bools:
        return self.until - self.since >= 0.9 * HOUR


class History:
    def __init__(self, size: int, hours: Iterable[SampleChunk] = ()) -> None:
        """Both the recent sample and the hours hold about `size` impressions."""
        self.size = size
        self.recent: deque[SampleChunk] = deque()  # oldest first
        self.hours = {chunk.hour: chunk for chunk in hours}
        # Counted apart from the chunks, and so also while nobody read those.
        self.requests_by_hour: Mapping[int, int] = {}
        self._random = np.random.default_rng(0)

    @property
    def bids_per_impression(self) -> float:
        hours = self.hours.values()
        return float(sum(h.bids.sum() for h in hours)) / max(sum(h.requests for h in hours), 1)

    @property
    def sampled(self) -> list[SampleChunk]:
        """For each hour, its fullest sample: its own, or else its recent chunks."""
        recent = Counter[int]()
        for chunk in self.recent:
            recent[chunk.hour] += len(chunk.impressions)
        own = {n: hour for n, hour in self.hours.items() if len(hour.impressions) >= recent[n]}
        return [*own.values(), *(chunk for chunk in self.recent if chunk.hour not in own)]

    @property
    def attributes(self) -> Texts:
        """Of each sampled request."""
        return np.concatenate([as_texts([]), *(each.impressions.texts for each in self.sampled)])

    def changed(self, change: Callable[[SampleChunk], SampleChunk]) -> "History":
        """A copy, which later traffic does not reach."""
        other = History(self.size, map(change, self.hours.values()))
        other.recent.extend(map(change, self.recent))
        other.requests_by_hour = dict(self.requests_by_hour)
        return other

    def at_present_level(self, now: float) -> "History":
        """With the counts that it would have, had there been no step in traffic."""
        if not self.hours:
            return self
        by_hour = self.by_hour(0, now)
        factors = to_present_level(np.where(by_hour.are_whole_hours, by_hour.requests, np.nan))
        if (factors == 1).all():
            return self
        of_hour = dict(enumerate(factors.tolist(), int(by_hour.since[0] // HOUR)))

        def scaled(chunk: SampleChunk) -> SampleChunk:
            factor = of_hour.get(chunk.hour, 1.0)
            return chunk._replace(requests=ceil(chunk.requests * factor), bids=chunk.bids * factor)

        other = self.changed(scaled)
        other.requests_by_hour = {
            hour: round(count * of_hour.get(hour, 1.0))
            for hour, count in self.requests_by_hour.items()
        }
        return other

    def add(self, chunk: SampleChunk, is_in_hours: bool = False) -> None:
        self.recent.append(chunk)
        if not is_in_hours:
            self.hours[chunk.hour] = self._merged(self.hours.get(chunk.hour), chunk)

    def forget_the_old(self, now: float) -> None:
        latest = now // HOUR + 1  # anything later is from a host whose clock is wrong
        self.recent = deque(chunk for chunk in self.recent if chunk.hour <= latest)
        sampled = sum(len(chunk.impressions) for chunk in self.recent)
        while self.recent and (
            self.recent[0].until < now - KEPT_SECONDS
            or sampled - len(self.recent[0].impressions) >= self.size
        ):
            sampled -= len(self.recent.popleft().impressions)
        sampled = 0
        for hour in sorted(self.hours, reverse=True):
            chunk, age = self.hours[hour], now // HOUR - hour
            sampled += len(chunk.impressions)
            if age > LEARNING_HOURS or hour > latest:
                del self.hours[hour]
            elif age > HOURS_IN_WEEK and sampled > self.size and len(chunk.impressions):
                self.hours[hour] = chunk._replace(impressions=_NOTHING)

    def by_hour(self, campaigns: int, now: float) -> Counts:
        """Every hour from the first request to the present."""
        hours = np.array(sorted(self.hours))
        sampled = Counts.of(map(self.hours.__getitem__, hours), campaigns)
        first = min(
            hours[0], max(min(self.requests_by_hour, default=now), hours[-1] - LEARNING_HOURS)
        )
        run = np.arange(first, max(now // HOUR, hours[-1]) + 1).astype(int)
        seen, bids = np.zeros(len(run)), np.zeros((len(run), campaigns))
        seen[hours - run[0]], bids[hours - run[0]] = sampled.requests, sampled.bids
        requests = np.maximum([self.requests_by_hour.get(hour, 0) for hour in run.tolist()], seen)
        # Requests that the job missed are taken to be like the others: of their hour, or of all.
        usual = bids.sum(axis=0) / max(seen.sum(), 1)
        shares = np.where(seen[:, None] > 0, bids / np.maximum(seen, 1)[:, None], usual)
        since = run * float(HOUR)
        if first == hours[0] and requests[0] == seen[0]:
            since[0] = sampled.since[0]
        until = np.clip((run + 1.0) * HOUR, since, max(now, since[-1]))
        return Counts(since, until, requests, shares * requests[:, None])

    def missed(self, by_hour: Counts) -> Bools:
        """The hours that had requests, of which nothing else is known."""
        return (by_hour.requests > 0) & ~np.isin(by_hour.since // HOUR, list(self.hours))

    def bids_since(self, start: Floats, by_hour: Counts, schedules: Schedules) -> Floats:
        """Each campaign's bids since its own `start`. Recent chunks place them within an hour."""
        if not self.recent:
            return _part_after(by_hour, start, schedules)
        recent = Counts.of(self.recent, len(start))
        row = np.array([chunk.hour for chunk in self.recent]) - int(by_hour.since[0] // HOUR)
        others = by_hour.bids.copy()
        np.subtract.at(others, row, recent.bids)
        until = by_hour.until.copy()
        until[row[0]] = np.clip(recent.since[0], by_hour.since[row[0]], until[row[0]])
        recent = recent._replace(since=np.maximum(recent.since, by_hour.since[row]))
        older = by_hour._replace(until=until, bids=np.maximum(others, 0))
        return _part_after(recent, start, schedules) + _part_after(older, start, schedules)

    def _merged(self, hour: SampleChunk | None, chunk: SampleChunk) -> SampleChunk:
        """Each side keeps impressions in proportion to its requests."""
        parts = [hour, chunk] if hour else [chunk]
        requests = sum(part.requests for part in parts)
        room = max(self.size / HOURS_IN_WEEK, 1) / max(requests, 1)
        kept = Impressions.join([self._some(p.impressions, room * p.requests) for p in parts])
        bids = np.zeros(max(len(part.bids) for part in parts))
        for part in parts:
            bids[: len(part.bids)] += part.bids
        return SampleChunk(
            max(min(part.since for part in parts), chunk.hour * HOUR),
            max(part.until for part in parts),
            requests,
            replace(kept, user=np.where(kept.user == NO_USER, NO_USER, _SOME_USER), page=None),
            bids,
            chunk.hour,
        )

    def _some(self, impressions: Impressions, count: float) -> Impressions:
        wanted = int(count + self._random.random())
        if wanted >= len(impressions):
            return impressions
        return impressions.take(self._random.permutation(len(impressions))[:wanted])


def _part_after(counts: Counts, start: Floats, schedules: Schedules) -> Floats:
    length = np.maximum(counts.until - counts.since, 1e-6)
    part = np.clip(1 + (counts.since[:, None] - start) / length[:, None], 0, 1)
    if schedules:
        part *= schedules.open_shares(counts.since, counts.until)
    return np.asarray((part * counts.bids).sum(axis=0))
