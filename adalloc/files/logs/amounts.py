"""Columns of amounts as nano-units, equal to what `to_nanos` gives for each cell."""

from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Floats, Integers
from adalloc.core.money import NANOS_PER_UNIT, to_nanos
from adalloc.core.traffic.impressions import NOT_GIVEN
from adalloc.files.logs.batch import Batch
from adalloc.files.logs.cells import decoded, is_filled, read_each, to_mask, to_optional_text
from adalloc.files.mapping import Dialect
from adalloc.files.numbers import COMMA, POINT, Numbers

# Below this, a float can tell which way an amount rounds: 0.0000000015 has under 15 digits.
_EXACT_BELOW = 100_000
_FLOAT_ERROR = 1e-15
_DECIMAL_MARKS = {POINT: ".", COMMA: ","}


def read_amounts(batch: Batch, name: str, numbers: Numbers, dialect: Dialect) -> Integers:
    """NOT_GIVEN where a cell is empty or the column is absent."""
    if name not in batch.columns:
        return np.full(len(batch), NOT_GIVEN)
    column = decoded(batch.columns[name])
    is_whole, is_scaled = pa.types.is_integer(column.type), name in dialect.scale
    if (is_whole or pa.types.is_float64(column.type)) and not is_scaled:
        return _from_numbers(name, column, batch.lines)
    # A float32 counts as the text that it prints as, not as its nearest float64.
    text = to_optional_text(column)
    is_number = is_whole or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    mark = "." if is_number else _decimal_mark(name, text, batch.lines, numbers)
    parse: Callable[[str], Decimal] = Decimal if is_number else numbers.read
    units = _plain_floats(text, mark) * float(dialect.scale.get(name, 1))
    nanos = _round(units)
    # Long text, or a product, may lie just beside the halfway point that its float lands on.
    is_halfway = _round(units * (1 - _FLOAT_ERROR)) != _round(units * (1 + _FLOAT_ERROR))
    unread = ((nanos == NOT_GIVEN) | is_halfway) & is_filled(text)
    nanos[unread] = read_each(
        name, text, batch.lines, unread, lambda cell: to_nanos(dialect.scaled(name, parse(cell)))
    )
    return nanos


def _from_numbers(name: str, column: pa.Array, lines: Integers) -> Integers:
    nanos = _round(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    unread = (nanos == NOT_GIVEN) & to_mask(column.is_valid())
    nanos[unread] = read_each(name, column, lines, unread, to_nanos)
    return nanos


def _round(units: Floats) -> Integers:
    """The nearest nano-units, or NOT_GIVEN where floats cannot be sure of them."""
    is_exact = (units >= 0) & (units < _EXACT_BELOW)
    units = np.where(is_exact, units, 0.0)
    below = np.floor(units * NANOS_PER_UNIT)
    # Division gives the very float that prints as the halfway point. Multiplying can miss it.
    halfway = (below + 0.5) / NANOS_PER_UNIT
    return np.where(is_exact, below + (units >= halfway), NOT_GIVEN).astype(np.int64)


def _decimal_mark(name: str, text: pa.Array, lines: Integers, numbers: Numbers) -> str | None:
    """None until the file has shown its style. One cell with a mark is enough to find out."""
    if numbers.style is None:
        has_mark = to_mask(pc.match_substring_regex(text, "[.,]"))
        read_each(name, text, lines, has_mark & (has_mark.cumsum() == 1), numbers.read)
    return _DECIMAL_MARKS.get(numbers.style or "")


def _plain_floats(text: pa.Array, mark: str | None) -> Floats:
    """NaN for each cell that needs more than a cast."""
    fraction = f"([{mark}][0-9]+)?" if mark else ""
    is_plain = pc.match_substring_regex(text, f"^[0-9]+{fraction}([eE][-+]?[0-9]{{1,2}})?$")
    plain = pc.if_else(is_plain, text, "nan")
    if mark == ",":
        plain = pc.replace_substring(plain, ",", ".")
    return np.asarray(plain.cast(pa.float64()))
