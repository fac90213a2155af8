"""A run of impressions and their bids, as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Texts

NO_USER, NO_WINNER, NOT_GIVEN = 0, -1, -1
# Devices that opt out of tracking all send the advertising id of zeros.
NO_USER_IDS = frozenset(
    {"", "0", "-1", "null", "undefined", "00000000-0000-0000-0000-000000000000", "0" * 32}
)

_OF_BIDS: dict[str, type] = {
    "campaign": np.int32,
    "value": np.int64,
    "cost": np.int64,
    "unshown": np.bool_,
}
_OF_IMPRESSIONS: dict[str, type] = {
    "user": np.int64,
    "time": np.float64,
    "floor": np.int64,
    "attributes": object,
    "page": np.int64,
    "unseen": np.bool_,
    "winner": np.int32,
    "revenue": np.int64,
}
_BLANKS = {"attributes": b"", "page": 0, "unshown": False, "unseen": False}
_BLANKS |= {"winner": NO_WINNER, "revenue": NOT_GIVEN}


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
    # The rest are None where no impression has them.
    attributes: Texts | None = None  # packed as in `attributes.py`
    page: Integers | None = None  # equal for the slots of one `distinct` batch, else zero
    # From a log: the bids whose ads would not be shown, and the impressions where none would.
    unshown: Bools | None = None
    unseen: Bools | None = None
    # From a log: who was served, and what that earned. Unknown winners follow the campaigns.
    winner: Indices | None = None
    revenue: Integers | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @classmethod
    def join(cls, parts: Sequence["Impressions"]) -> Self:
        columns: dict[str, Any] = {
            name: np.concatenate([np.empty(0, dtype), *(part.filled(name) for part in parts)])
            for name, dtype in (_OF_BIDS | _OF_IMPRESSIONS).items()
            if name not in _BLANKS or any(getattr(part, name) is not None for part in parts)
        }
        counts = np.concatenate([np.empty(0, np.int64), *(part.bid_counts for part in parts)])
        return cls(offsets_of(counts), **columns)

    def filled(self, name: str) -> np.ndarray:
        """A column, with blanks in place of None."""
        if (column := getattr(self, name)) is not None:
            return np.asarray(column)
        size = len(self.value) if name in _OF_BIDS else len(self)
        return np.repeat(np.array([_BLANKS[name]], (_OF_BIDS | _OF_IMPRESSIONS)[name]), size)

    @property
    def texts(self) -> Texts:
        return self.filled("attributes")

    @property
    def bid_counts(self) -> Integers:
        return np.diff(self.offsets)

    def slice(self, start: int, stop: int) -> "Impressions":
        """Impressions `start` to `stop`, sharing this run's memory."""
        stop = min(stop, len(self))
        offsets = self.offsets[start : stop + 1]
        return self._part(offsets - offsets[0], np.s_[offsets[0] : offsets[-1]], np.s_[start:stop])

    def take(self, rows: Integers) -> "Impressions":
        """The impressions at `rows`, in that order."""
        counts = self.bid_counts[rows]
        offsets = offsets_of(counts)
        bids = np.repeat(self.offsets[rows] - offsets[:-1], counts) + np.arange(offsets[-1])
        return self._part(offsets, bids, rows)

    def keep_bids(self, keep: Bools) -> "Impressions":
        """The same impressions, with only the bids marked in `keep`."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return self._part(np.searchsorted(kept, self.offsets), kept, np.s_[:])

    def _part(self, offsets: Integers, bids: Any, rows: Any) -> "Impressions":
        columns = {
            name: column[bids if name in _OF_BIDS else rows]
            for name, column in vars(self).items()
            if name != "offsets" and column is not None
        }
        return Impressions(offsets, **columns)


def offsets_of(counts: Integers) -> Integers:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def as_texts(packed: Sequence[bytes]) -> Texts:
    return np.fromiter(packed, object, len(packed))


def end_to_end(texts: Texts) -> tuple[bytes, Integers]:
    """For a kernel or a file: all of them joined, and where each starts."""
    return b"".join(texts), offsets_of(np.fromiter(map(len, texts), np.int64, len(texts)))
