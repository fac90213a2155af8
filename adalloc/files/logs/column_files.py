"""A log on disk: one flat binary file for each column."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from adalloc.core.arrays import Integers, Texts
from adalloc.core.errors import InputError
from adalloc.core.traffic.impressions import (
    NO_WINNER,
    Impressions,
    as_texts,
    end_to_end,
    offsets_of,
)
from adalloc.files.logs.runs import Runs

BID_COLUMNS = ("campaign", "value", "cost", "unshown")
IMPRESSION_COLUMNS = ("user", "time", "floor", "unseen", "winner", "revenue")
CHUNK = 1 << 18

_DTYPES: dict[str, type[np.generic]] = {
    "campaign": np.int32,
    "value": np.int64,
    "cost": np.int64,
    "user": np.int64,
    "time": np.float64,
    "floor": np.int64,
    "unshown": np.bool_,
    "unseen": np.bool_,
    "winner": np.int32,
    "revenue": np.int64,
    "line": np.int64,
    "id_bytes": np.uint8,
    "attribute_bytes": np.uint8,
    # Where each impression starts, and after `finish` where the last one ends.
    "bid_offset": np.int64,
    "id_offset": np.int64,
    "attribute_offset": np.int64,
}


class ColumnFiles:
    def __init__(self, parent: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=parent))
        self._lengths = dict.fromkeys(_DTYPES, 0)
        self.has_unshown = self.has_winners = False
        self._last_run: tuple[object, ...] = ()
        for name in _DTYPES:
            (self.folder / name).touch()

    def __len__(self) -> int:
        return self._lengths["line"]

    @property
    def bid_count(self) -> int:
        return self._lengths["campaign"]

    @property
    def has_attributes(self) -> bool:
        return self._lengths["attribute_bytes"] > 0

    def append(self, runs: Runs) -> None:
        """A first run that goes on from the last one, cut by the end of a batch, joins it."""
        impressions = runs.impressions
        first = int(_identity(runs, 0) == self._last_run)
        self._last_run = _identity(runs, -1)
        self._write("bid_offset", self.bid_count + impressions.offsets[first:-1])
        for name in BID_COLUMNS:
            self._write(name, impressions.filled(name))
        for name in IMPRESSION_COLUMNS:
            self._write(name, impressions.filled(name)[first:])
        self.has_unshown |= bool(
            impressions.filled("unseen").any() or impressions.filled("unshown").any()
        )
        self.has_winners |= bool((impressions.filled("winner") != NO_WINNER).any())
        self._write("line", runs.lines[first:])
        self._write_ids(runs.ids[first:])
        text, offsets = end_to_end(impressions.texts[first:])
        self._write("attribute_offset", self._lengths["attribute_bytes"] + offsets[:-1])
        self._write("attribute_bytes", np.frombuffer(text, np.uint8))

    def finish(self) -> None:
        self._write("bid_offset", [self.bid_count])
        self._write("id_offset", [self._lengths["id_bytes"]])
        self._write("attribute_offset", [self._lengths["attribute_bytes"]])

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        dtype = np.dtype(_DTYPES[name])
        count = -1 if stop is None else stop - start
        return np.fromfile(self.folder / name, dtype, count, offset=start * dtype.itemsize)

    def gather(self, name: str, positions: Integers) -> NDArray[Any]:
        if not len(positions):  # an empty file cannot be mapped
            return np.empty(0, _DTYPES[name])
        return np.asarray(np.memmap(self.folder / name, _DTYPES[name], mode="r")[positions])

    def read_ids(self, start: int, stop: int) -> pa.Array:
        offsets = self.read("id_offset", start, stop + 1)
        text = self.read("id_bytes", offsets[0], offsets[-1])
        buffers = pa.py_buffer(offsets - offsets[0]), pa.py_buffer(text)
        return pa.LargeStringArray.from_buffers(stop - start, *buffers)

    def read_attributes(self, start: int, stop: int) -> Texts | None:
        if not self.has_attributes:
            return None
        offsets = self.read("attribute_offset", start, stop + 1)
        text = self.read("attribute_bytes", offsets[0], offsets[-1]).tobytes()
        return as_texts([text[a:b] for a, b in pairwise((offsets - offsets[0]).tolist())])

    def read_impressions(self, start: int, stop: int) -> Impressions:
        offsets = self.read("bid_offset", start, stop + 1)
        impressions = Impressions(
            offsets=offsets - offsets[0],
            **{name: self.read(name, offsets[0], offsets[-1]) for name in BID_COLUMNS},
            **{name: self.read(name, start, stop) for name in IMPRESSION_COLUMNS},
            attributes=self.read_attributes(start, stop),
        )
        if not self.has_winners:
            impressions = replace(impressions, winner=None, revenue=None)
        return impressions if self.has_unshown else replace(impressions, unshown=None, unseen=None)

    def take(self, rows: Integers) -> Runs:
        """The runs at `rows`, in that order."""
        starts = self.gather("bid_offset", rows)
        offsets = offsets_of(sizes := self.gather("bid_offset", rows + 1) - starts)
        bids = np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])
        impressions = Impressions(
            offsets=offsets,
            **{name: self.gather(name, bids) for name in BID_COLUMNS},
            **{name: self.gather(name, rows) for name in IMPRESSION_COLUMNS},
            attributes=as_texts(self._texts("attribute", rows).to_pylist()),
        )
        ids = self._texts("id", rows).cast(pa.large_string())
        return Runs(impressions, ids, self.gather("line", rows))

    def chunks(self) -> Iterator[tuple[int, int]]:
        """Ranges of impressions, each with about CHUNK bids at most."""
        for start in range(0, len(self), CHUNK):
            stop = min(start + CHUNK, len(self))
            cuts = np.flatnonzero(np.diff(self.read("bid_offset", start, stop) // CHUNK))
            yield from pairwise([start, *(start + 1 + cuts).tolist(), stop])

    def _texts(self, kind: str, rows: Integers) -> pa.Array:
        if not self._lengths[f"{kind}_bytes"]:
            return pa.repeat(b"", len(rows))
        names = f"{kind}_offset", f"{kind}_bytes"
        mapped = (pa.py_buffer(np.memmap(self.folder / name, np.uint8, mode="r")) for name in names)
        return pa.Array.from_buffers(pa.large_binary(), len(self), [None, *mapped]).take(rows)

    def _write_ids(self, ids: pa.Array) -> None:
        lengths = pc.binary_length(ids).to_numpy()
        self._write("id_offset", self._lengths["id_bytes"] + offsets_of(lengths)[:-1])
        self._write("id_bytes", np.frombuffer("".join(ids.to_pylist()).encode(), np.uint8))

    def _write(self, name: str, values: ArrayLike) -> None:
        array = np.ascontiguousarray(values, _DTYPES[name])
        try:
            with (self.folder / name).open("ab") as file:
                file.write(array.data)
        except OSError as error:
            raise InputError(
                f"cannot be unpacked in {self.folder.parent}: {error.strerror}; "
                "set TMPDIR to a folder with room for 21 bytes a bid"
            ) from None
        self._lengths[name] += len(array)


def _identity(runs: Runs, at: int) -> tuple[object, ...]:
    # As bytes, since a missing time is NaN, which equals nothing.
    columns = (runs.impressions.filled(name) for name in IMPRESSION_COLUMNS)
    return (
        runs.ids[at].as_py(),
        runs.impressions.texts[at],
        *(column[at].tobytes() for column in columns),
    )
