"""Batches from Parquet. Its rows count from one and stand in for lines."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from adalloc.core.errors import InputError
from adalloc.files.logs.batch import BATCH_ROWS, COLUMNS, Batch

_BUFFER_BYTES = 1 << 20


def parquet_batches(path: Path) -> Iterator[Batch]:
    with path.open("rb") as file:
        try:
            # Without these settings Arrow reads whole row groups ahead, and keeps them.
            parquet = pq.ParquetFile(file, pre_buffer=False, buffer_size=_BUFFER_BYTES)
            yield from _batches(parquet)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"is not a readable Parquet file: {str(error)[:200]}") from None


def _batches(parquet: pq.ParquetFile) -> Iterator[Batch]:
    schema = parquet.schema_arrow
    fields = {name: schema.field(at) for name, at in COLUMNS.positions(schema.names).items()}
    for name, field in fields.items():
        if pa.types.is_nested(field.type):
            raise InputError(f"{name}: holds {field.type}; the log needs a row for each bid")
    titles = [field.name for field in fields.values()]
    first = 1
    for rows in parquet.iter_batches(BATCH_ROWS, columns=titles, use_threads=False):
        rows.validate(full=True)  # damaged text or indices would otherwise surface much later
        columns = {name: rows[field.name] for name, field in fields.items()}
        yield Batch(columns, np.arange(first, first + len(rows)))
        first += len(rows)
