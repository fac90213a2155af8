"""What the service's samplers would hand the pricing job."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from adalloc.core.durations import HOUR
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.sampling import SampleChunk, SampleShare, draw, sample_window
from adalloc.core.traffic.stream import Block, Stream
from pricing_job.forecasting.history import History

_CHUNKS_OF_A_LOG = 100


class Sampler:
    def __init__(self, size: int, keeps_attributes: bool = False) -> None:
        """Where no campaign changes, keeping the bids instead spares matching at each solve."""
        self._keeps_attributes = keeps_attributes
        self.history = History(size)
        self.history.requests_by_hour = self._requests_by_hour = Counter[int]()
        self._share = SampleShare(size)
        self._random = np.random.default_rng(0)

    def study(
        self,
        log: Stream,
        curve: TrafficCurve,
        flight: float,
        on_progress: Callable[[int], None] = lambda _: None,
    ) -> None:
        edges = np.unique(np.linspace(0, len(log), _CHUNKS_OF_A_LOG + 1).astype(int)).tolist()
        for start, stop in pairwise(edges):
            for block in log.blocks(start, stop):
                self.observe(block, curve, flight)
            on_progress(stop)

    def observe(self, block: Block, curve: TrafficCurve, flight: float) -> None:
        hours, since = block.clock // HOUR, block.since
        kept = (
            block.requests
            if self._keeps_attributes
            else replace(block.impressions, attributes=None)
        )
        kept = replace(kept, unshown=None, unseen=None, winner=None, revenue=None)
        cuts = np.flatnonzero(np.diff(hours)) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(hours)]):
            requests, until = block.impressions.slice(start, stop), float(block.clock[stop - 1])
            elapsed = curve.traffic_time(until) - curve.traffic_time(since)
            self._share.observe(len(requests), elapsed, sample_window(flight))
            sampled = draw(kept.slice(start, stop), self._share.value, self._random)
            hour = int(hours[start])
            bids = np.bincount(requests.campaign).astype(np.float64)
            self.history.add(SampleChunk(since, until, len(requests), sampled, bids, hour))
            self._requests_by_hour[hour] += len(requests)
            since = until
        self.history.forget_the_old(since)
