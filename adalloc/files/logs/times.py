"""Timestamps as epoch seconds. One without an offset is in the mapping's zone, or in UTC."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Bools, Floats
from adalloc.core.errors import InputError
from adalloc.files.dates import EPOCH_LIMITS, MAY_BE_EPOCH, SPELLS_A_DATE, Dates
from adalloc.files.logs.batch import Batch, Source
from adalloc.files.logs.cells import (
    decoded,
    distinct_texts,
    is_filled,
    read_each,
    refuse_rows,
    to_mask,
    to_optional_text,
)
from adalloc.files.mapping import EPOCH, Dialect
from adalloc.files.problems import quote

_YEAR_3000 = 32_503_680_000
_NUMBER = r"^[0-9]{1,23}(\.[0-9]+)?([eE]\+?[01]?[0-9])?$"
_MEANT_AS_A_DATE = r"^(20[0-9]{6}|0[0-9]{5}([0-9]{2})?)$"
# After the year 2600, and also as a spreadsheet rounds such digits.
_TOO_LATE_FOR_AN_EPOCH = r"^(20[0-9]{12}([0-9]{3})?|2\.0[0-9]*[eE]\+?1[36])$"
_QUARTER = 900  # clocks change on a quarter of an hour


class Times:
    """For the batches of one log."""

    def __init__(self, source: Source, dialect: Dialect) -> None:
        self._dates = Dates(lambda: distinct_texts(source, "timestamp"), dialect.time_format)
        self._zone = ZoneInfo(dialect.timezone or "UTC")
        self._digits_are_dates = dialect.time_format and dialect.time_format != EPOCH

    def read(self, batch: Batch) -> Floats:
        """NaN where a cell is empty or the column is absent."""
        if "timestamp" not in batch.columns:
            return np.full(len(batch), np.nan)
        column = decoded(batch.columns["timestamp"])
        if pa.types.is_timestamp(column.type):
            seconds = self._from_timestamps(column)
        else:
            if pa.types.is_floating(column.type):  # or its digits would print with an exponent
                with suppress(pa.ArrowInvalid):
                    column = pc.if_else(pc.is_nan(column), None, column).cast(pa.int64())
            text = to_optional_text(column)
            seconds = self._from_regular_text(text)
            unread = np.isnan(seconds) & is_filled(text)
            seconds[unread] = read_each("timestamp", text, batch.lines, unread, self._from_any_text)
        out_of_range = (seconds < 0) | (seconds >= _YEAR_3000)
        refuse_rows(out_of_range, batch.lines, "timestamp: must be from 1970 to 2999")
        return seconds

    def _from_timestamps(self, column: pa.Array) -> Floats:
        is_local = column.type.tz is None and self._zone.key != "UTC"
        if column.type.unit == "ns":  # too many digits for a float to divide exactly
            column = column.cast(pa.timestamp("us"), safe=False)
        ticks = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
        seconds = np.asarray(ticks / {"s": 1.0, "ms": 1e3, "us": 1e6}[column.type.unit])
        if is_local:
            wall = np.clip(np.nan_to_num(seconds), 0, _YEAR_3000) // _QUARTER * _QUARTER
            quarters, which = np.unique(wall, return_inverse=True)
            placed = (
                datetime.fromtimestamp(each, UTC).replace(tzinfo=self._zone) for each in quarters
            )
            seconds += (np.array([each.timestamp() for each in placed]) - quarters)[which]
        return seconds

    def _from_regular_text(self, text: pa.Array) -> Floats:
        """A column that is all ISO 8601, else its epoch numbers, with NaN for the rest."""
        iso = pc.replace_substring(text, " UTC", "Z")  # as BigQuery exports it
        for zone in () if self._dates.time_format else (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                iso[:1].cast(pa.timestamp("ns", zone))  # a failing cast is slow, so try one cell
                return self._from_timestamps(iso.cast(pa.timestamp("ns", zone)))
        ticks = pc.if_else(self._are_epochs(text), text, "nan").cast(pa.float64()).to_numpy()
        return np.asarray(ticks / 1000.0 ** np.searchsorted(EPOCH_LIMITS, ticks, side="right"))

    def _are_epochs(self, text: pa.Array) -> Bools:
        """The first numbers settle it for all. Among epoch times, a few spell a date by chance."""
        is_number, is_date, is_doubtful = (
            to_mask(pc.match_substring_regex(text, each))
            for each in (_NUMBER, SPELLS_A_DATE, MAY_BE_EPOCH)
        )
        if self._digits_are_dates is None and is_number.any():
            is_surely_date = (is_date & ~is_doubtful)[is_number]
            is_meant = to_mask(pc.match_substring_regex(text, _MEANT_AS_A_DATE)) | is_date
            self._digits_are_dates = bool(is_meant[is_number].all() or is_surely_date.mean() >= 0.5)
        is_too_late = to_mask(pc.match_substring_regex(text, _TOO_LATE_FOR_AN_EPOCH))
        return is_number & ~is_too_late & (not self._digits_are_dates)

    def _from_any_text(self, text: str) -> float:
        must_spell_a_date = (
            self._digits_are_dates and text.isdigit() and not self._dates.time_format
        )
        if must_spell_a_date and not re.match(SPELLS_A_DATE, text):
            raise InputError(
                f"{quote(text)} is no date with the year first; give its `time_format`, "
                f"or `{EPOCH}`, in a --mapping file"
            )
        moment = self._dates.read(text)
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time.min)
        return moment.replace(tzinfo=moment.tzinfo or self._zone).timestamp()
