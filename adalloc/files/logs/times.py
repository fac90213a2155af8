"""Columns of timestamps as epoch seconds. One without an offset is in UTC."""

from contextlib import suppress
from datetime import UTC, datetime, time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Floats
from adalloc.files.dates import EPOCH_LIMITS, Dates
from adalloc.files.logs.batch import Batch
from adalloc.files.logs.cells import decoded, is_filled, read_each, refuse_rows, to_optional_text

_YEAR_3000 = 32_503_680_000
_COMPACT_DATE = r"^20[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9]([0-9]{4}|[0-9]{6})?$"
_NUMBER = r"^[0-9]{1,19}(\.[0-9]+)?([eE]\+?[01]?[0-9])?$"


def read_times(batch: Batch, dates: Dates) -> Floats:
    """NaN where a cell is empty or the column is absent."""
    if "timestamp" not in batch.columns:
        return np.full(len(batch), np.nan)
    column = decoded(batch.columns["timestamp"])
    if pa.types.is_timestamp(column.type):
        seconds = _from_timestamps(column)
    else:
        text = to_optional_text(column)
        seconds = _from_regular_text(text)
        unread = np.isnan(seconds) & is_filled(text)
        seconds[unread] = read_each(
            "timestamp", text, batch.lines, unread, lambda cell: _from_any_text(cell, dates)
        )
    out_of_range = (seconds < 0) | (seconds >= _YEAR_3000)
    refuse_rows(out_of_range, batch.lines, "timestamp: must be from 1970 to 2999")
    return seconds


def _from_timestamps(column: pa.Array) -> Floats:
    if column.type.unit == "ns":  # too many digits for a float to divide exactly
        column = column.cast(pa.timestamp("us"), safe=False)
    ticks = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
    return np.asarray(ticks / {"s": 1.0, "ms": 1e3, "us": 1e6}[column.type.unit])


def _from_regular_text(text: pa.Array) -> Floats:
    """A column that is all ISO 8601, else its epoch numbers, with NaN for the rest."""
    iso = pc.replace_substring(text, " UTC", "Z")  # as BigQuery exports it
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            iso[:1].cast(pa.timestamp("ns", zone))  # a failing cast is slow, so try one cell
            return _from_timestamps(iso.cast(pa.timestamp("ns", zone)))
    is_epoch = pc.and_not(
        pc.match_substring_regex(text, _NUMBER), pc.match_substring_regex(text, _COMPACT_DATE)
    )
    ticks = pc.if_else(is_epoch, text, "nan").cast(pa.float64()).to_numpy()
    return np.asarray(ticks / 1000.0 ** np.searchsorted(EPOCH_LIMITS, ticks, side="right"))


def _from_any_text(text: str, dates: Dates) -> float:
    moment = dates.read(text)
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time.min)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
