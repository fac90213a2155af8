"""Batches from Parquet. Its rows count from one and stand in for lines."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from adalloc.core.errors import InputError
from adalloc.files.logs.batch import BATCH_ROWS, Batch, log_columns
from adalloc.files.mapping import Dialect, is_attribute

_BUFFER_BYTES = 1 << 20
_UUID = pa.binary(16)
_DASHES_BEFORE = [8, 12, 16, 20]


def parquet_batches(path: Path, dialect: Dialect) -> Iterator[Batch]:
    with path.open("rb") as file:
        try:
            # Without these settings Arrow reads whole row groups ahead, and keeps them.
            parquet = pq.ParquetFile(file, pre_buffer=False, buffer_size=_BUFFER_BYTES)
            yield from _batches(parquet, dialect)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"is not a readable Parquet file: {str(error)[:200]}") from None


def _batches(parquet: pq.ParquetFile, dialect: Dialect) -> Iterator[Batch]:
    # A struct of attributes counts as a column for each of its fields.
    flat = [
        (field, top.name)
        for top in parquet.schema_arrow
        for field in (top.flatten() if top.name == "attributes" else [top])
    ]
    positions = log_columns(dialect).positions([field.name for field, _ in flat])
    fields = {name: flat[at][0] for name, at in positions.items()}
    for name, field in fields.items():
        if pa.types.is_nested(field.type) and not is_attribute(name):
            raise InputError(f"{name}: holds {field.type}; the log needs a row for each bid")
    titles = list({flat[at][1] for at in positions.values()})
    first = 1
    for rows in parquet.iter_batches(BATCH_ROWS, columns=titles, use_threads=False):
        rows.validate(full=True)  # damaged text or indices would otherwise surface much later
        table = pa.Table.from_batches([rows]).flatten()
        columns = {name: _plain(table[field.name].chunk(0)) for name, field in fields.items()}
        yield Batch(columns, np.arange(first, first + len(rows)))
        first += len(rows)


def _plain(column: pa.Array) -> pa.Array:
    """In a type that all of Arrow's kernels take."""
    if isinstance(column, pa.ExtensionArray):
        return _plain(column.storage)
    if isinstance(column, pa.DictionaryArray):
        return pa.DictionaryArray.from_arrays(column.indices, _plain(column.dictionary))
    if column.type in (pa.string_view(), pa.binary_view()):
        return column.cast(pa.string())
    return _uuid_texts(column) if column.type == _UUID else column


def _uuid_texts(column: pa.Array) -> pa.Array:
    raw = column.buffers()[1].to_pybytes()[16 * column.offset :][: 16 * len(column)]
    digits = np.frombuffer(raw.hex().encode(), np.uint8).reshape(-1, 32)
    spelt = pa.py_buffer(np.insert(digits, _DASHES_BEFORE, ord("-"), axis=1).tobytes())
    texts = pa.FixedSizeBinaryArray.from_buffers(pa.binary(36), len(column), [None, spelt])
    return pc.if_else(column.is_valid(), texts.cast(pa.binary()).cast(pa.string()), None)
