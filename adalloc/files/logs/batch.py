"""A bounded part of a log, a row for each bid, as every format delivers it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pyarrow as pa

from adalloc.core.arrays import Integers
from adalloc.files.mapping import LOG_FIELDS, Dialect
from adalloc.files.tables.header import Columns

BATCH_ROWS = 1 << 17


def log_columns(dialect: Dialect) -> Columns:
    return Columns(LOG_FIELDS[:3], LOG_FIELDS[3:], "log", dialect)


def note_left_out(rows: int, dialect: Dialect) -> None:
    if rows:
        dialect.note(f"left out {rows:,} row{'s' * (rows > 1)} by the mapping's `only`")


@dataclass(frozen=True)
class Batch:
    columns: dict[str, pa.Array]  # only those that the file has, in the types that it has them
    lines: Integers
    point_is_usual: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Integers) -> "Batch":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Batch(columns, self.lines[rows], self.point_is_usual)


# Starts from the top at each call, so that a reader can look ahead or trace a problem back.
Source = Callable[[], Iterator[Batch]]
