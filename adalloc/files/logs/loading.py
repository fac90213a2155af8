"""From a log file to an ImpressionLog: parse, put in order, check."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from adalloc.core.campaigns.parties import Party
from adalloc.core.errors import InputError
from adalloc.files.logs.batch import Source
from adalloc.files.logs.checks import check_single_bids, check_timestamps
from adalloc.files.logs.column_files import ColumnFiles
from adalloc.files.logs.log import ImpressionLog
from adalloc.files.logs.ordering import (
    has_one_run_each,
    in_time_order,
    is_in_time_order,
    put_in_order,
    without_repeats,
    without_reused_ids,
)
from adalloc.files.logs.parts import Parts
from adalloc.files.logs.runs import RunParser
from adalloc.files.mapping import OUR_OWN, Dialect


@contextmanager
def open_log(
    paths: Path | Sequence[Path],
    campaigns: Sequence[Party],
    on_progress: Callable[[int], None] | None = None,
    dialect: Dialect = OUR_OWN,
) -> Iterator[ImpressionLog]:
    """`on_progress` gets the count of rows read so far. Raises InputError."""
    parts = Parts([paths] if isinstance(paths, Path) else paths, dialect)
    with TemporaryDirectory(prefix="adalloc-log-") as folder:
        with parts.naming_problems():
            log = _load(parts.batches, campaigns, dialect, Path(folder), on_progress)
        yield log


def _load(
    source: Source,
    campaigns: Sequence[Party],
    dialect: Dialect,
    folder: Path,
    on_progress: Callable[[int], None] | None,
) -> ImpressionLog:
    files = ColumnFiles(folder)
    parser = None
    rows, has_revenue = 0, False
    for batch in source():
        parser = parser or RunParser(source, campaigns, batch.point_is_usual, dialect)
        try:
            runs = parser.parse(batch)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(f"a column's type cannot be read: {error}") from None
        if runs:
            files.append(runs)
        rows += len(batch)
        has_revenue |= (
            revenue := batch.columns.get("revenue")
        ) is not None and revenue.null_count < len(revenue)
        if on_progress:
            on_progress(rows)
    if parser is None or not len(files):
        raise InputError("holds no impressions")
    files.finish()
    if has_revenue and not files.has_winners:
        dialect.note("ignored `revenue`, since no row has a `winner`")

    is_tidy = has_one_run_each(files)
    if not is_tidy and dialect.repeats == "skip":
        reused, files = files, without_reused_ids(files)
        if count := len(reused) - len(files):
            dialect.note(f"skipped {count:,} repeated id{'s' * (count > 1)} with other details")
        shutil.rmtree(reused.folder)
    if not (is_tidy and is_in_time_order(files)):
        unordered, files = files, (in_time_order if is_tidy else put_in_order)(files)
        shutil.rmtree(unordered.folder)
    if dialect.repeats == "skip":
        repeating, files = files, without_repeats(files, len(campaigns))
        if count := repeating.bid_count - files.bid_count:
            dialect.note(f"skipped {count:,} repeated bid{'s' * (count > 1)}")
        shutil.rmtree(repeating.folder)
    check_single_bids(files, campaigns, source)
    return ImpressionLog(
        files, check_timestamps(files), parser.unknown_bids, [*parser.winners.unknown]
    )
