"""Small tables, read whole from CSV or a workbook."""

from pathlib import Path

from adalloc.core.errors import InputError
from adalloc.files.documents.formats import format_of
from adalloc.files.documents.records import Record, Table
from adalloc.files.documents.text import open_text
from adalloc.files.tables.delimited import read_header, read_rows
from adalloc.files.tables.header import Columns
from adalloc.files.tables.spreadsheet import from_text


def read_table(path: Path, columns: Columns) -> Table:
    match format_of(path):
        case "csv":
            return _read_delimited(path, columns)
        case "xlsx":
            from adalloc.files.tables.workbook import (
                read_workbook,  # late, as openpyxl loads slowly
            )

            return read_workbook(path, columns)
        case other:
            raise InputError(f"is a {other} file; save it as CSV or .xlsx")


def _read_delimited(path: Path, columns: Columns) -> Table:
    with open_text(path, columns.dialect.encoding, columns.dialect.note) as stream:
        header, separator = read_header(stream, columns)
        records = [
            Record(line, {name: from_text(str(cell)) for name, cell in cells.items()})
            for line, _, cells in read_rows(stream, header, separator, header.line)
            if cells
        ]
    return Table(records, point_is_usual=separator == ",", columns=header.positions)
