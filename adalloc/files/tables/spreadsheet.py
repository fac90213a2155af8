"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

from adalloc.files.numbers import PLAIN_NUMBER

_TEXT_MARK = "'"
_FORMULA_STARTS = ("=", "+", "-", "@")
_QUOTED_FORMULA = re.compile(r'="([^"]*)"')  # how exports keep the zeros of 007


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return _line(header) + "".join(map(_line, rows))


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would run it or a reader would trim it."""
    return _TEXT_MARK + cell if _needs_mark(cell) else cell


def from_text(cell: str) -> str:
    """Undo `as_text`. A cell without its mark is trimmed."""
    if cell.startswith(_TEXT_MARK) and _needs_mark(cell):
        return cell.removeprefix(_TEXT_MARK)
    formula = _QUOTED_FORMULA.fullmatch(cell)
    return formula[1] if formula else cell.strip()


def _needs_mark(cell: str) -> bool:
    # Looking past apostrophes keeps `=x` and `'=x` apart once both are marked.
    body = cell.lstrip(_TEXT_MARK)
    is_formula = body.startswith(_FORMULA_STARTS) and not PLAIN_NUMBER.fullmatch(body)
    return is_formula or body != body.strip()


def _line(cells: Sequence[object]) -> str:
    # The writer quotes only the line breaks that its own terminator holds, so it keeps CRLF.
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell_text, cells))
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell_text(cell: object) -> str:
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return "" if cell is None else as_text(str(cell))
