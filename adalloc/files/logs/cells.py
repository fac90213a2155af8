"""Columns of any Arrow type as text, and the way back to Python for their unusual cells."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Bools, Integers
from adalloc.core.errors import InputError
from adalloc.files.logs.batch import Source
from adalloc.files.problems import LineError

Value = TypeVar("Value")

_NULL_WORDS = ["NULL", "null", r"\N", "NA", "N/A", "n/a", "None"]


def decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def to_text(column: pa.Array) -> pa.Array:
    """Trimmed, and empty where null."""
    return pc.utf8_trim_whitespace(decoded(column).cast(pa.string())).fill_null("")


def to_optional_text(column: pa.Array) -> pa.Array:
    """As `to_text`, but empty too where a database has spelt out its null."""
    text = to_text(column)
    return pc.if_else(pc.is_in(text, pa.array(_NULL_WORDS)), "", text)


def to_mask(flags: pa.Array) -> Bools:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))


def is_filled(text: pa.Array) -> Bools:
    return to_mask(pc.not_equal(text, ""))


def read_each(
    name: str, column: pa.Array, lines: Integers, rows: Bools, read: Callable[..., Value]
) -> list[Value]:
    """`read` of the cells that `rows` marks, called once for each distinct one."""
    if not rows.any():
        return []
    encoded = column.filter(rows).dictionary_encode()
    codes = encoded.indices.to_numpy()
    values: list[Value] = []
    try:
        for cell in encoded.dictionary.to_pylist():
            values.append(read(cell))
    except InputError as error:
        first = np.argmax(codes == len(values))
        raise LineError(int(lines[rows][first]), f"{name}: {error}") from None
    return [values[code] for code in codes.tolist()]


def refuse_rows(rows: Bools, lines: Integers, cause: str) -> None:
    if rows.any():
        raise LineError(int(lines[rows.argmax()]), cause)


def distinct_texts(source: Source, *names: str) -> Iterator[str]:
    """The text cells of these columns, from the top of the file."""
    for batch in source():
        for name in names:
            if name in batch.columns:
                yield from to_text(batch.columns[name]).unique().to_pylist()
