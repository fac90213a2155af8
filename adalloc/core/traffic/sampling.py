"""Which impressions the pricing job gets to see. The service and the replay choose alike."""

from collections.abc import Iterable
from math import exp
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.durations import DAY
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.impressions import NO_USER, Impressions
from adalloc.core.traffic.stream import Stream
from adalloc.core.tuning import WINDOW_SHARE_OF_FLIGHT

DEFAULT_SAMPLE_SIZE = 50_000
KEPT_SECONDS = 2 * DAY  # since a sample names its users


class SampleChunk(NamedTuple):
    """The impressions that were sampled out of `requests`, between two times."""

    since: float
    until: float
    requests: int
    impressions: Impressions
    bids: Floats  # in all the requests, by campaign number. Later campaigns had none
    hour: int  # the epoch hour in which the requests came


def sample_window(flight: float) -> float:
    """How many traffic seconds the sample should span."""
    return min(WINDOW_SHARE_OF_FLIGHT * flight, DAY)


class SampleShare:
    """The share of users to sample so that about `size` impressions span the window.

    It starts at 1 and falls as requests add up, so that a new service has a sample at once.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._recent_requests = 0.0

    def observe(self, requests: int, elapsed: float, window: float) -> None:
        self._recent_requests = self._recent_requests * exp(-max(elapsed, 0) / window) + requests

    @property
    def value(self) -> float:
        return self._size / max(self._recent_requests, self._size)


def lottery(user: Integers | int) -> Floats | float:
    """A number in [0, 1) from a user's hash. All of a user's visits are sampled, or none."""
    return (user >> 16 & 0xFFFFFFFF) / 2**32


def recent_chunks(
    newest_first: Iterable[SampleChunk], curve: TrafficCurve, window: float, size: int
) -> list[SampleChunk]:
    """The chunks that fill the window or the sample, whichever comes first."""
    chunks: list[SampleChunk] = []
    sampled = 0
    for chunk in newest_first:
        chunks.append(chunk)
        sampled += len(chunk.impressions)
        age = curve.traffic_time(chunks[0].until) - curve.traffic_time(chunk.since)
        if sampled >= size or (age >= window and sampled):
            break
    return chunks


def draw(impressions: Impressions, share: float, random: np.random.Generator) -> Impressions:
    """About `share` of the impressions, chosen by user."""
    anonymous = impressions.user == NO_USER
    ticket = np.where(anonymous, random.random(len(impressions)), lottery(impressions.user))
    return impressions.take(np.flatnonzero(ticket < share))


def sample_of(stream: Stream, size: int, stop: int | None = None) -> Impressions:
    """About `size` impressions from the whole stream, or from the part before `stop`."""
    random = np.random.default_rng(0)
    share = size / (stop or len(stream))
    blocks = stream.blocks(0, stop)
    return Impressions.join([draw(block.impressions, share, random) for block in blocks])
