"""A log's columns of attributes, joined into one column of packed attributes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.attributes import END, name_key, pack_attributes
from adalloc.core.errors import InputError
from adalloc.files.logs.cells import decoded, read_each, to_mask
from adalloc.files.mapping import ATTRIBUTE, is_attribute
from adalloc.files.problems import at

_NULL_WORDS = {"NULL", "null", r"\N"}  # but not NA, which is Namibia


def with_packed_attributes(
    columns: dict[str, pa.Array], lines: Integers, separator: str
) -> dict[str, pa.Array]:
    if not (titles := [title for title in columns if is_attribute(title)]):
        return columns
    by_key: dict[bytes, str] = {}
    for title in titles:
        try:
            key = name_key(title[len(ATTRIBUTE) :])
        except InputError as error:
            raise InputError(f"column {title!r}: {error}") from None
        if by_key.setdefault(key, title) != title:
            raise InputError(f"columns {by_key[key]!r} and {title!r} are one attribute")
    parts = [
        _packed(title, decoded(columns[title]), lines, separator)
        for _, title in sorted(by_key.items())
    ]
    rest = {name: column for name, column in columns.items() if name not in titles}
    first, between = (pa.scalar(each, pa.large_binary()) for each in (END, b""))
    nothing = {name: pa.nulls(len(lines), pa.string()) for name in ("campaign_id", "value")}
    return nothing | rest | {"attributes": pc.binary_join_element_wise(first, *parts, between)}


def _packed(title: str, column: pa.Array, lines: Integers, separator: str) -> pa.Array:
    def pack(cell: object) -> bytes:
        if isinstance(cell, str):
            cell = None if cell.strip() in _NULL_WORDS else cell.split(separator)
        try:
            return pack_attributes({title[len(ATTRIBUTE) :]: cell}).removeprefix(END)
        except InputError as error:
            raise InputError(str(error).partition(": ")[2]) from None

    packed, is_given = np.full(len(column), b"", object), to_mask(column.is_valid())
    if pa.types.is_nested(column.type):
        for row, cell in enumerate(column.to_pylist()):
            with at(int(lines[row]), title):
                packed[row] = pack(cell)
    else:
        # As text, so that a date is one, and a float32 is what it prints as.
        is_float = pa.types.is_float64(column.type) or pa.types.is_decimal(column.type)
        is_given &= ~to_mask(pc.is_nan(column)) if pa.types.is_floating(column.type) else True
        cells = read_each(
            title, column if is_float else column.cast(pa.string()), lines, is_given, pack
        )
        packed[is_given] = np.array(cells, object)
    return pa.array(packed, pa.large_binary())
