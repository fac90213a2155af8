"""From a log file to an ImpressionLog: parse, put in order, check."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from adalloc.core.campaign import Campaign
from adalloc.core.errors import InputError
from adalloc.files.formats import format_of
from adalloc.files.logs.batch import Source
from adalloc.files.logs.checks import check_single_bids, check_timestamps
from adalloc.files.logs.column_files import ColumnFiles
from adalloc.files.logs.from_csv import csv_batches
from adalloc.files.logs.from_json_lines import json_lines_batches
from adalloc.files.logs.from_parquet import parquet_batches
from adalloc.files.logs.log import ImpressionLog
from adalloc.files.logs.ordering import is_in_order, put_in_order
from adalloc.files.logs.runs import RunParser
from adalloc.files.problems import reading

_READERS = {"csv": csv_batches, "json": json_lines_batches, "parquet": parquet_batches}


@contextmanager
def open_log(
    path: Path, campaigns: Sequence[Campaign], on_progress: Callable[[int], None] | None = None
) -> Iterator[ImpressionLog]:
    """`on_progress` gets the count of rows read so far. Raises InputError."""
    with reading(path):
        format = format_of(path)
        if format not in _READERS:
            raise InputError(f"a log must be CSV, Parquet or JSON Lines, not {format}")
    with TemporaryDirectory(prefix="adalloc-log-") as folder:
        with reading(path, "row" if format == "parquet" else "line"):
            log = _load(partial(_READERS[format], path), campaigns, Path(folder), on_progress)
        yield log


def _load(
    source: Source,
    campaigns: Sequence[Campaign],
    folder: Path,
    on_progress: Callable[[int], None] | None,
) -> ImpressionLog:
    files = ColumnFiles(folder)
    parser = None
    rows = 0
    for batch in source():
        parser = parser or RunParser(source, campaigns, batch.point_is_usual)
        try:
            runs = parser.parse(batch)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(f"a column's type cannot be read: {error}") from None
        if runs:
            files.append(runs)
        rows += len(batch)
        if on_progress:
            on_progress(rows)
    if parser is None or not len(files):
        raise InputError("holds no impressions")
    files.finish()

    if not is_in_order(files):
        unordered, files = files, put_in_order(files)
        shutil.rmtree(unordered.folder)
    check_single_bids(files, campaigns, source)
    return ImpressionLog(files, check_timestamps(files), parser.unknown_bids)
