"""A run of impressions and their bids, as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Texts

NO_USER = 0
# Devices that opt out of tracking all send the advertising id of zeros.
NO_USER_IDS = frozenset({"", "00000000-0000-0000-0000-000000000000", "0" * 32})


@dataclass(frozen=True)
class Impressions:
    """Impression `j` owns bids `offsets[j]` to `offsets[j + 1]`, in the order they were listed."""

    offsets: Integers
    # One entry for each bid. Amounts are nano-units, and every value is above zero. Only
    # before `Matcher.with_rates` may one be zero, which withdraws a stored rate.
    campaign: Indices  # a position in the list of campaigns
    value: Integers
    cost: Integers  # what the budget pays, so one whole unit where it counts impressions
    # One entry for each impression.
    user: Integers  # equal for equal users, else NO_USER
    time: Floats  # epoch seconds, or zeros in a log without timestamps
    floor: Integers
    attributes: Texts | None = None  # packed as in `attributes.py`; None where no request has any

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @classmethod
    def join(cls, parts: Sequence["Impressions"]) -> Self:
        def column(name: str, dtype: type) -> np.ndarray:
            return np.concatenate([np.empty(0, dtype), *(getattr(part, name) for part in parts)])

        return cls(
            offsets=offsets_of(column("bid_counts", np.int64)),
            campaign=column("campaign", np.int32),
            value=column("value", np.int64),
            cost=column("cost", np.int64),
            user=column("user", np.int64),
            time=column("time", np.float64),
            floor=column("floor", np.int64),
            attributes=column("texts", object)
            if any(p.attributes is not None for p in parts)
            else None,
        )

    @property
    def texts(self) -> Texts:
        """Each one's packed attributes, which are empty where it has none."""
        return as_texts([b""] * len(self)) if self.attributes is None else self.attributes

    @property
    def bid_counts(self) -> Integers:
        return np.diff(self.offsets)

    def slice(self, start: int, stop: int) -> "Impressions":
        """Impressions `start` to `stop`, sharing this run's memory."""
        stop = min(stop, len(self))
        bids = slice(self.offsets[start], self.offsets[stop])
        return Impressions(
            self.offsets[start : stop + 1] - self.offsets[start],
            self.campaign[bids],
            self.value[bids],
            self.cost[bids],
            self.user[start:stop],
            self.time[start:stop],
            self.floor[start:stop],
            None if self.attributes is None else self.attributes[start:stop],
        )

    def take(self, rows: Integers) -> "Impressions":
        """The impressions at `rows`, in that order."""
        counts = self.bid_counts[rows]
        offsets = offsets_of(counts)
        bids = np.repeat(self.offsets[rows] - offsets[:-1], counts) + np.arange(offsets[-1])
        return Impressions(
            offsets,
            self.campaign[bids],
            self.value[bids],
            self.cost[bids],
            self.user[rows],
            self.time[rows],
            self.floor[rows],
            None if self.attributes is None else self.attributes[rows],
        )

    def keep_bids(self, keep: Bools) -> Self:
        """The same impressions, with only the bids marked in `keep`."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return replace(
            self,
            offsets=np.searchsorted(kept, self.offsets),
            campaign=self.campaign[kept],
            value=self.value[kept],
            cost=self.cost[kept],
        )


def offsets_of(counts: Integers) -> Integers:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def as_texts(packed: Sequence[bytes]) -> Texts:
    return np.fromiter(packed, object, len(packed))


def end_to_end(texts: Texts) -> tuple[bytes, Integers]:
    """For a kernel or a file: all of them joined, and where each starts."""
    return b"".join(texts), offsets_of(np.fromiter(map(len, texts), np.int64, len(texts)))
