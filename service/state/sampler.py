"""A worker's share of the sample that the pricing job reads."""

import asyncio
from collections.abc import Iterable
from itertools import pairwise
from random import random
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.attributes import as_sampled, name_key
from adalloc.core.durations import HOUR
from adalloc.core.traffic.impressions import Impressions, as_texts, offsets_of
from adalloc.core.traffic.sampling import SampleChunk, SampleShare, lottery, sample_window
from adalloc.store.pricing.sample import (
    BYTES_OF_A_BID,
    CHUNK_BIDS,
    CHUNK_IMPRESSIONS,
    add_to_sample,
)
from service.state.bids import COST, KEY, VALUE, count_bids, resolve
from service.state.mirror import Mirror

# Between two flushes. Sending more at once would hold decisions up for milliseconds.
_MOST_BIDS = CHUNK_BIDS
_MOST_IMPRESSIONS = 5 * CHUNK_IMPRESSIONS
# In thin traffic, a chunk that is not full goes out once it spans this share of the window.
_OLDEST_SHARE_OF_WINDOW = 0.005
_WINDOW_LASTS_SECONDS = 1.0


class _Sampled(NamedTuple):
    time: float
    user: int
    floor: int
    bids: Integers  # only those that were posted
    attributes: bytes
    page: int

    @property
    def size(self) -> int:
        """In bids."""
        return len(self.bids) + len(self.attributes) // BYTES_OF_A_BID


class Sampler:
    def __init__(self, mirror: Mirror, size: int, private: Iterable[str] = ()) -> None:
        self._mirror = mirror
        self._private = [name_key(name) for name in private]
        self._size = size
        self._share = SampleShare(size)
        self._threshold = 1.0
        self._window, self._window_found_at = 1.0, -np.inf
        self._waiting: list[_Sampled] = []
        self._fresh_bids = self._fresh_impressions = 0  # chosen since the last flush
        # Since `_since`: the requests, the hour of the first, and each campaign's bids in them.
        self._requests, self._hour, self._bids = 0, 0, np.zeros(0)
        self._since: float | None = None
        self._started = self._last_flush = mirror.now()
        self._fleet_decisions: int | None = None
        self._fleet_decisions_at_since = 0

    def observe(
        self, user: int, floor: int, posted: Integers, attributes: bytes, bids: Integers, page: int
    ) -> None:
        """`bids` are those that were judged. They are counted, but the sample has the request."""
        mirror, now = self._mirror, self._mirror.now()
        if self._since is None:
            self._since = self._started = now
        if not self._requests:
            self._hour = int(now // HOUR)
        self._requests += 1
        if (missing := len(mirror.keys) - len(self._bids)) > 0:
            self._bids = np.pad(self._bids, (0, missing))
        count_bids(mirror.table.rows, mirror.index, bids, now, self._bids)
        if (lottery(user or page) if user or page else random()) < self._threshold:
            if self._fresh_bids < _MOST_BIDS and self._fresh_impressions < _MOST_IMPRESSIONS:
                # Beside attributes, a bid of zero withdraws a stored rate.
                resolved = resolve(mirror.table.rows, mirror.index, posted, int(not attributes))
                kept = as_sampled(attributes, self._private)
                self._waiting.append(_Sampled(now, user, floor, resolved, kept, page))
            self._fresh_bids += len(posted) + len(attributes) // BYTES_OF_A_BID
            self._fresh_impressions += 1

    async def flush(self) -> None:
        now = self._mirror.now()
        fleet_decisions = self._set_threshold(now)
        if self._since is None or not self._waiting:
            return
        # With many workers each must wait longer, or their small chunks would crowd the stream.
        workers = max((fleet_decisions - self._fleet_decisions_at_since) / self._requests, 1)
        patience = _OLDEST_SHARE_OF_WINDOW * min(self._window * workers, now - self._started)
        await asyncio.sleep(0)  # each of a flush's steps takes a tenth of a millisecond or two
        groups = self._take_groups(now - self._since >= patience, now // HOUR != self._hour)
        if not groups:
            return
        until = groups[-1][-1].time if self._waiting else now
        edges = [self._since, *(group[-1].time for group in groups[:-1]), until]
        chunks, left = [], sum(map(len, groups)) + len(self._waiting)
        for group, (since, end) in zip(groups, pairwise(edges), strict=True):
            # Each chunk stands for requests and bids in proportion to its sampled impressions.
            requests, bids = self._requests * len(group) // left, self._bids * len(group) / left
            chunks.append(SampleChunk(since, end, requests, _joined(group), bids, self._hour))
            self._requests, self._bids = self._requests - requests, self._bids - bids
            left -= len(group)
        self._since, self._fleet_decisions_at_since = until, fleet_decisions
        await asyncio.sleep(0)
        await add_to_sample(self._mirror.ledger, chunks, self._size)

    def _set_threshold(self, now: float) -> int:
        """Returns the count of all workers' decisions, which the threshold follows."""
        if abs(now - self._window_found_at) >= _WINDOW_LASTS_SECONDS:
            self._window = sample_window(self._mirror.table.typical_flight(now))
            self._window_found_at = now
        decisions = sum(update.decisions for update in self._mirror.updates)
        if self._fleet_decisions is None:
            self._fleet_decisions = self._fleet_decisions_at_since = decisions
        new_decisions = max(decisions - self._fleet_decisions, 0)
        self._share.observe(new_decisions, now - self._last_flush, self._window)
        self._fleet_decisions, self._last_flush = decisions, now

        # Where a flush cannot take all, choose fewer users, so that their visits stay together.
        fullness = max(self._fresh_bids / _MOST_BIDS, self._fresh_impressions / _MOST_IMPRESSIONS)
        self._threshold = min(self._share.value, self._threshold / max(fullness, 0.9))
        self._fresh_bids = self._fresh_impressions = 0
        return decisions

    def _take_groups(self, is_overdue: bool, is_new_hour: bool) -> list[list[_Sampled]]:
        groups: list[list[_Sampled]] = []
        group, bids = [], 0
        for sampled in self._waiting:
            group.append(sampled)
            bids += sampled.size
            if len(group) == CHUNK_IMPRESSIONS or bids >= CHUNK_BIDS:
                groups.append(group)
                group, bids = [], 0
        if group and (is_new_hour or (is_overdue and not groups)):
            groups, group = [*groups, group], []
        self._waiting = group
        return groups


def _joined(group: list[_Sampled]) -> Impressions:
    times, users, floors, matrices, attributes, pages = zip(*group, strict=True)
    bids = np.concatenate(matrices)
    return Impressions(
        offsets=offsets_of(np.array([len(matrix) for matrix in matrices])),
        campaign=bids[:, KEY].astype(np.int32),
        value=bids[:, VALUE],
        cost=bids[:, COST],
        user=np.array(users),
        time=np.array(times),
        floor=np.array(floors),
        attributes=as_texts(attributes) if any(attributes) else None,
        page=np.array(pages) if any(pages) else None,
    )
