"""A worker's share of the sample that the pricing job reads."""

from random import random

import numpy as np

from adalloc.core.durations import HOUR
from adalloc.core.impressions import Impressions, offsets_of
from adalloc.core.sampling import SampleChunk, SampleShare, lottery, sample_window, typical_flight
from adalloc.store.sample import CHUNK_BIDS, CHUNK_IMPRESSIONS, add_to_sample
from service.mirror import Mirror
from service.ranking import resolve
from service.requests import Request
from service.scanner import COST, KEY, VALUE

# Between two flushes. It bounds both the memory and the pause that a flush causes.
_MOST_WAITING_BIDS = 4 * CHUNK_BIDS
_MOST_WAITING = 10 * CHUNK_IMPRESSIONS
# In thin traffic, a chunk that is not full goes out once it spans this share of the window.
_OLDEST_SHARE_OF_WINDOW = 0.005


class Sampler:
    def __init__(self, mirror: Mirror, size: int) -> None:
        self._mirror = mirror
        self._size = size
        self._share = SampleShare(size)
        self._threshold = 1.0
        self._waiting: list[tuple[float, Request]] = []
        self._waiting_bids = 0
        self._requests = 0  # since `_since`
        self._since: float | None = None
        self._started = self._last_flush = mirror.now()
        self._fleet_decisions: int | None = None
        self._fleet_decisions_at_since = 0

    def observe(self, request: Request) -> None:
        self._requests += 1
        if self._since is None:
            self._since = self._started = self._mirror.now()
        if (lottery(request.user) if request.user else random()) < self._threshold:
            has_room = (
                self._waiting_bids < _MOST_WAITING_BIDS and len(self._waiting) < _MOST_WAITING
            )
            if has_room:
                self._waiting.append((self._mirror.now(), request))
                self._waiting_bids += len(request.bids)

    async def flush(self) -> None:
        now = self._mirror.now()
        window = sample_window(typical_flight(self._mirror.table, now))
        fleet_decisions = self._follow_the_fleet(now, window)
        if self._since is None or not self._waiting:
            return
        # With many workers each must wait longer, or their small chunks would crowd the stream.
        workers = max((fleet_decisions - self._fleet_decisions_at_since) / self._requests, 1)
        patience = _OLDEST_SHARE_OF_WINDOW * min(window * workers, now - self._started)
        is_due = now - self._since >= patience
        groups = self._take_groups(partial_too=is_due)
        if not groups:
            return
        sampled = sum(map(len, groups))
        # What stays behind keeps its part of the requests, and of the time.
        requests = self._requests * sampled // (sampled + len(self._waiting))
        until = groups[-1][-1][0] if self._waiting else now
        edges = [self._since, *(group[-1][0] for group in groups[:-1]), until]
        chunks = [
            SampleChunk(edges[n], edges[n + 1], requests * len(group) // sampled, self._pack(group))
            for n, group in enumerate(groups)
        ]
        self._since, self._requests = until, self._requests - requests
        self._fleet_decisions_at_since = fleet_decisions
        await add_to_sample(self._mirror.ledger, chunks, {int(until // HOUR): requests}, self._size)

    def _follow_the_fleet(self, now: float, window: float) -> int:
        decisions = sum(news.decisions for news in self._mirror.news)
        if self._fleet_decisions is None:
            self._fleet_decisions = self._fleet_decisions_at_since = decisions
        self._share.observe(
            max(decisions - self._fleet_decisions, 0), now - self._last_flush, window
        )
        self._fleet_decisions, self._last_flush, self._threshold = decisions, now, self._share.value
        return decisions

    def _take_groups(self, partial_too: bool) -> list[list[tuple[float, Request]]]:
        groups: list[list[tuple[float, Request]]] = []
        group, bids = [], 0
        for waiting in self._waiting:
            group.append(waiting)
            bids += len(waiting[1].bids)
            if len(group) == CHUNK_IMPRESSIONS or bids >= CHUNK_BIDS:
                groups.append(group)
                group, bids = [], 0
        if group and partial_too and not groups:
            groups, group, bids = [group], [], 0
        self._waiting, self._waiting_bids = group, bids
        return groups

    def _pack(self, group: list[tuple[float, Request]]) -> Impressions:
        requests = [request for _, request in group]
        bids = np.concatenate([request.bids for request in requests])
        bids = resolve(self._mirror.table.rows, self._mirror.index, bids)
        impressions = Impressions(
            offsets=offsets_of(np.array([len(request.bids) for request in requests])),
            campaign=bids[:, KEY].astype(np.int32),
            value=bids[:, VALUE],
            cost=bids[:, COST],
            user=np.array([request.user for request in requests]),
            time=np.array([time for time, _ in group]),
            floor=np.array([request.floor for request in requests]),
        )
        return impressions.keep_bids((impressions.campaign >= 0) & (impressions.value > 0))
