"""CSV and its kin, whose separator is the one that makes sense of the header."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, TextIO

from adalloc.files.problems import LineError, quote
from adalloc.files.tables.header import MAX_LINES_TO_HEADER, Columns, Header, Row

if TYPE_CHECKING:
    from _csv import Reader

_SEPARATORS = ",;\t|"
_MAX_HEADER_LENGTH = 100_000

csv.field_size_limit(2**22)  # the usual limit is too low for a cell with 20,000 postcodes


def read_header(stream: TextIO, columns: Columns) -> tuple[Header, str]:
    """The header and its separator. The stream is left at the line after it."""
    rows: list[Row] = []
    separators = {}
    lines = iter(lambda: stream.readline(_MAX_HEADER_LENGTH), "")
    if not columns.has_header:
        top = [text for text in islice(lines, MAX_LINES_TO_HEADER) if text.strip()]
        stream.seek(0)
        return _without_header(top, columns)
    for line, text in enumerate(islice(lines, MAX_LINES_TO_HEADER), 1):
        splits = {mark: next(_reader([text], mark, strict=False)) for mark in _SEPARATORS}
        separators[line], titles = max(
            splits.items(), key=lambda split: (len(columns.known_among(split[1])), len(split[1]))
        )
        rows.append((line, titles))
        if columns.is_header(titles):
            break
    header = columns.find_header(rows)
    return header, separators[header.line]


def read_rows(
    lines: Iterable[str], header: Header, separator: str, lines_before: int
) -> Iterator[tuple[int, int, dict[str, object]]]:
    """Each row's first line, last line and cells. A quoted cell may span lines."""
    reader = _reader(lines, separator, strict=True)
    line = lines_before + 1
    try:
        for cells in reader:
            if len(cells) == 1 < len(header.positions) and cells[0].strip():
                raise LineError(
                    line, f"{quote(cells[0])} has no {separator!r}, so it is not a row; remove it"
                )
            if not header.line and separator == "\t" and lines_before + reader.line_num > line:
                raise LineError(line, "has a quote that is closed only on a later line; remove it")
            yield line, lines_before + reader.line_num, header.pick(line, cells)
            line = lines_before + reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, f"is not valid CSV ({error}); check its quotes") from None


def _without_header(lines: list[str], columns: Columns) -> tuple[Header, str]:
    """The separator is one that gives the rows all their columns, and one length. Of several, it
    is the one that is rarest in text."""
    splits = {mark: list(_reader(lines, mark, strict=False)) for mark in "\t|;,"}

    def fitness(mark: str) -> tuple[int, bool]:
        rows = splits[mark]
        return sum(len(columns.known_among(row)) for row in rows), len(set(map(len, rows))) == 1

    separator = max(splits, key=fitness)
    return columns.find_header(list(enumerate(splits[separator]))), separator


def _reader(lines: Iterable[str], separator: str, strict: bool) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
