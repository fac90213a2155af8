"""The table in an .xlsx workbook, as its cells are shown."""

import re
import warnings
from datetime import datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_datetime

from adalloc.core.errors import InputError
from adalloc.files.documents.records import Record, Table
from adalloc.files.problems import LineError
from adalloc.files.tables.header import MAX_LINES_TO_HEADER, Columns, Row

_MAX_CELLS = 5_000_000


def read_workbook(path: Path, columns: Columns) -> Table:
    sheet = _choose_sheet(_load(path, results=True), columns)
    if sheet.max_row * sheet.max_column > _MAX_CELLS:
        raise InputError(f"sheet {sheet.title!r} spans over {_MAX_CELLS:,} cells; save it as CSV")
    header = columns.find_header(_top_rows(sheet))
    _refuse_hidden_gaps(sheet, _load(path, results=False)[sheet.title], header.line)
    records = []
    for line, cells in enumerate(sheet.iter_rows(min_row=header.line + 1), header.line + 1):
        if fields := header.pick(line, [_shown(cell) for cell in cells]):
            records.append(Record(line, fields))
    return Table(records, point_is_usual=False, columns=header.positions)


def _load(path: Path, results: bool) -> Any:
    """With `results`, a formula's cell holds its saved result instead of the formula."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            return openpyxl.load_workbook(file, data_only=results)
        except Exception:  # a damaged file can raise nearly anything in openpyxl
            raise InputError("is not a readable .xlsx workbook; save it again") from None


def _choose_sheet(book: Any, columns: Columns) -> Any:
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if not visible:
        raise InputError("has no visible sheet")
    if not columns.has_header:
        return visible[0]
    with_table = [
        sheet for sheet in visible if any(columns.is_header(row) for _, row in _top_rows(sheet))
    ]
    if len(with_table) > 1:
        titles = " and ".join(repr(sheet.title) for sheet in with_table)
        raise InputError(f"sheets {titles} each hold a table; hide or remove all but one")
    return (with_table or visible)[0]


def _top_rows(sheet: Any) -> list[Row]:
    last = min(sheet.max_row, MAX_LINES_TO_HEADER)
    return list(enumerate(sheet.iter_rows(max_row=last, values_only=True), 1))


def _refuse_hidden_gaps(sheet: Any, formulas: Any, header_line: int) -> None:
    """Some cells look filled but read as empty, and an empty budget is an unlimited one."""
    for merged in sheet.merged_cells.ranges:
        if merged.max_row > header_line:
            raise LineError(merged.min_row, f"cells {merged} are merged; unmerge and fill them")
    for row in formulas.iter_rows(min_row=header_line + 1):
        for cell in row:
            result = sheet.cell(cell.row, cell.column)
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise LineError(
                    cell.row,
                    f"the formula in {cell.coordinate} has no saved result; "
                    "open the workbook in a spreadsheet and save it",
                )


def _shown(cell: Any) -> object:
    value = cell.value
    if cell.data_type == "e":
        raise LineError(cell.row, f"cell {cell.coordinate} holds the error {value}")
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, datetime) and value.time() == time.min:
        return value.date() if is_datetime(cell.number_format.lower()) == "date" else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # 7, shown as 007
    return Decimal(str(value))
