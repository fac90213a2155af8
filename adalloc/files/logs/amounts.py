"""Columns of amounts as nano-units, equal to what `to_nanos` gives for each cell."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.money import NANOS_PER_UNIT, to_nanos
from adalloc.files.logs.batch import Batch
from adalloc.files.logs.cells import decoded, is_filled, read_each, to_mask, to_optional_text
from adalloc.files.numbers import COMMA, POINT, Numbers

NOT_GIVEN = -1

# Below this, a point halfway between nano-units has at most 15 digits, which a float keeps.
_EXACT_BELOW = 100_000
_DECIMAL_MARKS = {POINT: ".", COMMA: ","}


def read_amounts(batch: Batch, name: str, numbers: Numbers) -> Integers:
    """NOT_GIVEN where a cell is empty or the column is absent."""
    if name not in batch.columns:
        return np.full(len(batch), NOT_GIVEN)
    column = decoded(batch.columns[name])
    if pa.types.is_float64(column.type) or pa.types.is_integer(column.type):
        units = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        nanos, is_exact = _round(units)
        is_given, read = to_mask(column.is_valid()), to_nanos
    else:
        # A float32 or a decimal counts as the text that it prints as.
        is_typed = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
        column = to_optional_text(column)
        if is_typed:
            units = _plain_floats(column, ".")
        else:
            units = _plain_floats(column, _decimal_mark(name, column, batch, numbers))
        nanos, is_exact = _round(units)
        # Long text may lie just under the halfway point that its float lands on.
        is_exact &= nanos == _round(np.nextafter(units, 0))[0]
        is_given, parse = is_filled(column), Decimal if is_typed else numbers.read

        def read(amount: object) -> int:
            return to_nanos(parse(str(amount)))

    doubtful = is_given & ~is_exact
    nanos[doubtful] = read_each(name, column, batch.lines, doubtful, read)
    nanos[~is_given] = NOT_GIVEN
    return nanos


def _round(units: Floats) -> tuple[Integers, Bools]:
    """The nearest nano-units, and where they can be relied on."""
    is_exact = (units >= 0) & (units < _EXACT_BELOW)
    units = np.where(is_exact, units, 0.0)
    below = np.floor(units * NANOS_PER_UNIT)
    # Division gives the very float that prints as the halfway point. Multiplying can miss it.
    halfway = (below + 0.5) / NANOS_PER_UNIT
    return below.astype(np.int64) + (units >= halfway), is_exact


def _decimal_mark(name: str, text: pa.Array, batch: Batch, numbers: Numbers) -> str | None:
    """None until the file has shown its style. One cell with a mark is enough to find out."""
    if numbers.style is None:
        has_mark = to_mask(pc.match_substring_regex(text, "[.,]"))
        read_each(name, text, batch.lines, has_mark & (has_mark.cumsum() == 1), numbers.read)
    return _DECIMAL_MARKS.get(numbers.style or "")


def _plain_floats(text: pa.Array, mark: str | None) -> Floats:
    """NaN for each cell that needs more than a cast."""
    fraction = f"([{mark}][0-9]+)?" if mark else ""
    is_plain = pc.match_substring_regex(text, f"^[0-9]+{fraction}([eE][-+]?[0-9]{{1,2}})?$")
    plain = pc.if_else(is_plain, text, "nan")
    if mark == ",":
        plain = pc.replace_substring(plain, ",", ".")
    return np.asarray(plain.cast(pa.float64()))
