"""A table as a CSV file or a workbook, in which text stays text."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from adalloc.core.errors import InputError
from adalloc.files.tables.spreadsheet import csv_text

SUFFIXES = (".csv", ".xlsx")

_ROWS_IN_A_SHEET, _LONGEST_CELL = 2**20, 2**15 - 1
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FORMATS = {"impressions": "#,##0", "ecpm": "#,##0.00", "share_of_goal": "0.0%"}


def write_table(
    path: Path, title: str, columns: Sequence[str], rows: Sequence[Sequence[object]]
) -> None:
    if path.suffix.lower() == ".csv":
        # Without the mark of UTF-8, Excel garbles every accent.
        path.write_text(csv_text(columns, rows), encoding="utf-8-sig", newline="")
        return
    if any(len(cell) > _LONGEST_CELL for row in rows for cell in row if isinstance(cell, str)):
        raise InputError(f"{path}: a workbook cuts texts of over {_LONGEST_CELL:,} characters off")
    if len(rows) >= _ROWS_IN_A_SHEET:
        raise InputError(f"{path}: {len(rows):,} rows are too many for a sheet; write CSV")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for place in range(len(columns)):
        sheet.column_dimensions[get_column_letter(place + 1)].width = 22
    for row in (columns, *rows):
        sheet.append([_cell(sheet, *each) for each in zip(columns, row, strict=True)])
    book.save(path)


def _cell(sheet: Any, column: str, value: object) -> Any:
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
        cell.data_type, cell.number_format = "s", "@"  # or `=` would start a formula
    else:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = _FORMATS.get(column, "General")
    return cell
