"""Bringing the runs of each impression together, and the impressions into time order."""

from itertools import pairwise

import numpy as np

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.attributes import END
from adalloc.core.traffic.impressions import NO_USER, Impressions, as_texts, offsets_of
from adalloc.files.logs.amounts import NOT_GIVEN
from adalloc.files.logs.cells import refuse_rows
from adalloc.files.logs.column_files import BID_COLUMNS, CHUNK, ColumnFiles
from adalloc.files.logs.runs import Runs


def is_in_order(files: ColumnFiles) -> bool:
    """Whether no id returns and time never goes back. Takes eight bytes an impression."""
    hashes = np.empty(len(files), np.int64)
    for start, stop in files.chunks():
        if (np.diff(files.read("time", max(start - 1, 0), stop)) < 0).any():
            return False
        hashes[start:stop] = list(map(hash, files.read_ids(start, stop).to_pylist()))
    hashes.sort()
    # A collision costs only time, since `put_in_order` compares the ids themselves.
    return not (hashes[1:] == hashes[:-1]).any()


def put_in_order(files: ColumnFiles) -> ColumnFiles:
    """A copy with one run for each impression, at the earliest time of its rows."""
    encoded = files.read_ids(0, len(files)).dictionary_encode()
    owners = encoded.indices.to_numpy()  # numbered in order of first appearance
    first_runs = np.unique(owners, return_index=True)[1]
    lines = files.read("line")
    user = _agreed("user_id", files.read("user"), NO_USER, owners, lines)
    floor = _agreed("floor", files.read("floor"), NOT_GIVEN, owners, lines)
    if (attributes := files.read_attributes(0, len(files))) is not None:
        kinds, kind = np.unique(np.append(as_texts([b"", END]), attributes), return_inverse=True)
        # `kinds` starts with none and with an empty set. Any other goes before those.
        kind, agreed = kind[2:], _agreed("attributes", np.maximum(kind[2:], 1), 1, owners, lines)
        attributes = kinds[np.where(np.bincount(owners, kind) > 0, agreed, 0)]
    time = np.full(len(first_runs), np.nan)
    np.fmin.at(time, owners, files.read("time"))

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
            user=user[rows],
            time=time[rows],
            floor=floor[rows],
            attributes=None if attributes is None else attributes[rows],
        )
        ordered.append(Runs(impressions, encoded.dictionary.take(rows), lines[first_runs[rows]]))
    ordered.finish()
    return ordered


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


def _agreed(name: str, cells: Integers, blank: int, owners: Integers, lines: Integers) -> Integers:
    """Each impression's one value. Some of its rows may be blank, but none may differ."""
    is_given = cells != blank
    givers, first = np.unique(owners[is_given], return_index=True)
    agreed = np.full(owners.max() + 1, blank)
    agreed[givers] = cells[is_given][first]
    differs = is_given & (cells != agreed[owners])
    refuse_rows(differs, lines, f"{name}: differs from an earlier row of the same impression")
    return agreed
