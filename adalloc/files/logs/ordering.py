"""Bringing the runs of each impression together, and the impressions into time order."""

from itertools import pairwise
from typing import Any

import numpy as np

from adalloc.core.arrays import Bools, Integers, Texts
from adalloc.core.campaigns.attributes import END
from adalloc.core.traffic.impressions import (
    NO_USER,
    NO_WINNER,
    NOT_GIVEN,
    Impressions,
    as_texts,
    offsets_of,
)
from adalloc.files.logs.cells import refuse_rows
from adalloc.files.logs.column_files import BID_COLUMNS, CHUNK, ColumnFiles
from adalloc.files.logs.runs import Runs


def has_one_run_each(files: ColumnFiles) -> bool:
    """Whether no id returns. Takes eight bytes an impression."""
    hashes = np.empty(len(files), np.int64)
    for start, stop in files.chunks():
        hashes[start:stop] = list(map(hash, files.read_ids(start, stop).to_pylist()))
    hashes.sort()
    # A collision costs only time, since `put_in_order` compares the ids themselves.
    return not (hashes[1:] == hashes[:-1]).any()


def is_in_time_order(files: ColumnFiles) -> bool:
    spans = (files.read("time", max(start - 1, 0), stop) for start, stop in files.chunks())
    return not any((np.diff(times) < 0).any() for times in spans)


def in_time_order(files: ColumnFiles) -> ColumnFiles:
    """A copy, where each impression is one run already. This takes 16 bytes for each."""
    order, ordered = np.argsort(files.read("time"), kind="stable"), ColumnFiles(files.folder.parent)
    for start, stop in files.chunks():
        ordered.append(files.take(order[start:stop]))
    ordered.finish()
    return ordered


def put_in_order(files: ColumnFiles) -> ColumnFiles:
    """A copy with one run for each impression, at the earliest time of its rows."""
    encoded = files.read_ids(0, len(files)).dictionary_encode()
    owners = encoded.indices.to_numpy()  # numbered in order of first appearance
    first_runs = np.unique(owners, return_index=True)[1]
    lines = files.read("line")
    agreed: dict[str, Any] = {
        name: _agreed(title, files.read(name), blank, owners, lines)
        for name, (title, blank) in _agreeing(files).items()
    }
    if (attributes := files.read_attributes(0, len(files))) is not None:
        kinds, kind = _kinds(attributes)
        kept = _agreed("attributes", np.maximum(kind, 1), 1, owners, lines)
        attributes = kinds[np.where(np.bincount(owners, kind) > 0, kept, 0)]
    time = np.full(len(first_runs), np.nan)
    np.fmin.at(time, owners, files.read("time"))

    unseen = np.bincount(owners, ~files.read("unseen")) == 0

    order = np.argsort(time, kind="stable")
    runs_in_order = np.argsort(np.argsort(order)[owners], kind="stable")
    run_offsets = offsets_of(np.bincount(owners)[order])
    old_offsets = files.read("bid_offset")
    sizes = np.diff(old_offsets)[runs_in_order]
    new_offsets = offsets_of(sizes)
    shifts = old_offsets[runs_in_order] - new_offsets[:-1]
    offsets = new_offsets[run_offsets]

    ordered = ColumnFiles(files.folder.parent)
    cuts = np.flatnonzero(np.diff(offsets[:-1] // CHUNK)) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(order)]):
        runs, rows = slice(run_offsets[start], run_offsets[stop]), order[start:stop]
        bids = np.repeat(shifts[runs], sizes[runs]) + np.arange(offsets[start], offsets[stop])
        impressions = Impressions(
            offsets=offsets[start : stop + 1] - offsets[start],
            **{name: files.gather(name, bids) for name in BID_COLUMNS},
            **{name: column[rows] for name, column in agreed.items()},
            time=time[rows],
            unseen=unseen[rows],
            attributes=None if attributes is None else attributes[rows],
        )
        ordered.append(Runs(impressions, encoded.dictionary.take(rows), lines[first_runs[rows]]))
    ordered.finish()
    return ordered


def without_reused_ids(files: ColumnFiles) -> ColumnFiles:
    """A copy without the runs that reuse an id for an impression with other details."""
    owners = files.read_ids(0, len(files)).dictionary_encode().indices.to_numpy()
    differs = np.zeros(len(files), np.bool_)
    for name, (_, blank) in _agreeing(files).items():
        differs |= _differ(files.read(name), blank, owners)
    if (attributes := files.read_attributes(0, len(files))) is not None:
        differs |= _differ(np.maximum(_kinds(attributes)[1], 1), 1, owners)
    kept = ColumnFiles(files.folder.parent)
    for start, stop in files.chunks():
        if len(rows := np.flatnonzero(~differs[start:stop])):
            ids = files.read_ids(start, stop).take(rows)
            lines = files.read("line", start, stop)[rows]
            kept.append(Runs(files.read_impressions(start, stop).take(rows), ids, lines))
    kept.finish()
    return kept


def without_repeats(files: ColumnFiles, campaigns: int) -> ColumnFiles:
    """A copy with only each campaign's first bid for an impression."""
    single = ColumnFiles(files.folder.parent)
    for start, stop in files.chunks():
        impressions = files.read_impressions(start, stop)
        pairs = np.repeat(np.arange(stop - start) * campaigns, impressions.bid_counts)
        is_first = np.zeros(len(pairs), np.bool_)
        is_first[np.unique(pairs + impressions.campaign, return_index=True)[1]] = True
        ids, lines = files.read_ids(start, stop), files.read("line", start, stop)
        single.append(Runs(impressions.keep_bids(is_first), ids, lines))
    single.finish()
    return single


def _agreeing(files: ColumnFiles) -> dict[str, tuple[str, int]]:
    """The columns on which an impression's rows must agree, each with its title and its blank."""
    outcome = {"winner": ("winner", NO_WINNER), "revenue": ("revenue", NOT_GIVEN)}
    asked = {"user": ("user_id", NO_USER), "floor": ("floor", NOT_GIVEN)}
    return asked | outcome if files.has_winners else asked


def _agreed(name: str, cells: Integers, blank: int, owners: Integers, lines: Integers) -> Integers:
    """Each impression's one value. Some of its rows may be blank, but none may differ."""
    cause = f"{name}: differs from an earlier row of the same impression"
    refuse_rows(
        _differ(cells, blank, owners),
        lines,
        f"{cause}; mend it, or say `repeats: skip` in a --mapping file",
    )
    return _first_given(cells, blank, owners)


def _differ(cells: Integers, blank: int, owners: Integers) -> Bools:
    return np.asarray((cells != blank) & (cells != _first_given(cells, blank, owners)[owners]))


def _first_given(cells: Integers, blank: int, owners: Integers) -> Integers:
    givers, first = np.unique(owners[cells != blank], return_index=True)
    agreed = np.full(owners.max() + 1, blank)
    agreed[givers] = cells[cells != blank][first]
    return agreed


def _kinds(attributes: Texts) -> tuple[Texts, Integers]:
    """The distinct ones, and the number of each row's. 0 is none at all, and 1 an empty set."""
    kinds, kind = np.unique(np.append(as_texts([b"", END]), attributes), return_inverse=True)
    return kinds, kind[2:]
