"""Batches from CSV. Arrow parses each block that is regular, and `csv` the odd one out."""

import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from adalloc.files.documents.text import open_text
from adalloc.files.logs.batch import Batch, log_columns
from adalloc.files.mapping import Dialect
from adalloc.files.tables.delimited import read_header, read_rows
from adalloc.files.tables.header import Header

BLOCK_CHARACTERS = 1 << 22


def csv_batches(path: Path, dialect: Dialect) -> Iterator[Batch]:
    with open_text(path, dialect.encoding, dialect.note) as stream:
        header, separator = read_header(stream, log_columns(dialect))
        last_line = header.line
        while block := stream.read(BLOCK_CHARACTERS) + stream.readline():
            if columns := _parse_regular(block, header, separator):
                lines = last_line + 1 + np.arange(len(columns["impression_id"]))
                last_line += len(lines)
            else:
                rows, last_line = _parse_irregular(block, stream, header, separator, last_line)
                lines = np.array(list(rows), np.int64)
                columns = {
                    name: pa.array([cells.get(name, "") for cells in rows.values()], pa.string())
                    for name in header.positions
                }
            yield Batch(columns, lines, point_is_usual=separator == ",")


def _parse_regular(block: str, header: Header, separator: str) -> dict[str, pa.Array] | None:
    """The columns as text, if each line is one whole row."""
    # Arrow would forgive a quote that is never closed, and miss one that follows a space.
    if '"' in block and (block.count('"') % 2 or f'{separator} "' in block or block[0] == " "):
        return None
    titles = [str(position) for position in range(len(header.titles))]
    wanted = {titles[position]: pa.string() for position in header.positions.values()}
    data = block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data), column_names=titles),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.count("\n") + (not block.endswith("\n")):
        return None
    return {name: table[titles[at]].combine_chunks() for name, at in header.positions.items()}


def _parse_irregular(
    block: str, rest: TextIO, header: Header, separator: str, lines_before: int
) -> tuple[dict[int, dict[str, object]], int]:
    """Rows by line, and the last line read: past the block, if that ends in a quoted cell."""
    lines = io.StringIO(block, newline="").readlines()
    rows = {}
    for line, last_line, cells in read_rows(chain(lines, rest), header, separator, lines_before):
        rows[line] = cells
        if last_line >= lines_before + len(lines):
            break
    return rows, last_line
