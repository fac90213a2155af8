"""A week's traffic by hour, from a table of `day_of_week, hour, share`."""

import math
from decimal import Decimal
from pathlib import Path

from adalloc.core.errors import InputError
from adalloc.core.traffic.curve import HOURS_IN_WEEK
from adalloc.files.documents.records import Record
from adalloc.files.numbers import Numbers
from adalloc.files.problems import LineError, at, quote, reading
from adalloc.files.tables.header import Columns
from adalloc.files.tables.reading import read_table

_COLUMNS = Columns(("day_of_week", "hour", "share"))


def read_traffic_shares(path: Path) -> list[float]:
    """A share for each hour from Monday 00:00. They need not sum to one. Raises InputError."""
    with reading(path):
        table = read_table(path, _COLUMNS)
        numbers = Numbers(
            lambda: (text.rstrip("% ") for text in table.texts("share")), table.point_is_usual
        )
        shares: dict[int, float] = {}
        for record in table.records:
            day = _whole_number(record, "day_of_week", range(1, 8), "1 (Monday) to 7 (Sunday)")
            hour = 24 * (day - 1) + _whole_number(record, "hour", range(24), "0 to 23")
            if hour in shares:
                raise LineError(record.line, f"{_describe(hour)} appears twice")
            with at(record.line, "share"):
                shares[hour] = _share(record.fields.get("share", ""), numbers)
        for hour in range(HOURS_IN_WEEK):
            if hour not in shares:
                raise InputError(f"has no row for {_describe(hour)}; it needs all {HOURS_IN_WEEK}")
        if not any(shares.values()):
            raise InputError("every share is zero")
        return [shares[hour] for hour in range(HOURS_IN_WEEK)]


def _whole_number(record: Record, name: str, allowed: range, in_words: str) -> int:
    text = str(record.fields.get(name, ""))
    for number in allowed:
        if text.removesuffix(".0") in (f"{number}", f"{number:02}"):
            return number
    raise LineError(record.line, f"{name}: {quote(text)} is not a whole number from {in_words}")


def _share(cell: object, numbers: Numbers) -> float:
    if not isinstance(cell, Decimal):
        text = str(cell)
        cell = numbers.read(text.rstrip("% ")) / (100 if text.endswith("%") else 1)
    if not 0 <= float(cell) < math.inf:
        raise InputError("must be a finite number, zero or more")
    return float(cell)


def _describe(hour_of_week: int) -> str:
    return f"day {hour_of_week // 24 + 1}, hour {hour_of_week % 24}"
