"""Finding a table's header, and matching its titles to the columns that a reader knows."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from adalloc.core.errors import InputError, describe_unknown
from adalloc.files.problems import LineError, at, quote

MAX_LINES_TO_HEADER = 100

_MISSPELLING_SIMILARITY = 0.85  # `costs` is a slip for `cost`, but `user_ip` is not `user_id`

Row = tuple[int, Sequence[object]]  # a line number and its cells


@dataclass(frozen=True)
class Columns:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    allow_others: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional

    def known_among(self, titles: Iterable[object]) -> set[str]:
        keys = {_key(title) for title in titles}
        return {name for name in self.names if _key(name) in keys}

    def is_header(self, titles: Iterable[object]) -> bool:
        return self.known_among(titles).issuperset(self.required)

    def positions(self, titles: Sequence[object]) -> dict[str, int]:
        """Where each known column is. Case, spaces and punctuation in a title do not count."""
        name_of = {_key(name): name for name in self.names}
        found = self.known_among(titles)
        absent = [key for key, name in name_of.items() if name not in found]
        positions: dict[str, int] = {}
        for position, title in enumerate(titles):
            name = name_of.get(_key(title))
            if name in positions:
                raise InputError(f"column {name!r} appears twice")
            if name:
                positions[name] = position
            elif not is_blank(title):
                self._check_other(str(title).strip(), absent)
        for name in self.required:
            if name not in positions:
                raise InputError(f"column {name!r} is missing; {self._needs}")
        return positions

    def find_header(self, rows: Sequence[Row]) -> "Header":
        """The first row with the required columns. What stands above it is a title."""
        complete = (row for row in rows if self.is_header(row[1]))
        nearest = max(rows, key=lambda row: len(self.known_among(row[1])), default=(1, []))
        line, titles = next(complete, nearest)
        if not self.known_among(titles):
            raise InputError(f"has no header row; {self._needs}")
        with at(line):
            return Header(line, titles, self.positions(titles), self.allow_others)

    @property
    def _needs(self) -> str:
        return f"the table needs {', '.join(self.required)}"

    def _check_other(self, title: str, absent: list[str]) -> None:
        is_misspelt = get_close_matches(_key(title), absent, cutoff=_MISSPELLING_SIMILARITY)
        if is_misspelt or not self.allow_others:
            raise InputError(describe_unknown("column", title, self.names))


@dataclass(frozen=True)
class Header:
    line: int
    titles: Sequence[object]
    positions: dict[str, int]
    allow_untitled: bool

    def pick(self, line: int, cells: Sequence[object]) -> dict[str, object]:
        """A row's cells by column name, without the blank ones."""
        for position, cell in enumerate(cells):
            if not self._has_place(position) and not is_blank(cell):
                raise LineError(
                    line,
                    f"{quote(cell)} is under no column title; "
                    "add one, or put quotes around a cell that holds the separator",
                )
        return {
            name: cells[position]
            for name, position in self.positions.items()
            if position < len(cells) and not is_blank(cells[position])
        }

    def _has_place(self, position: int) -> bool:
        if position >= len(self.titles):
            return False
        return self.allow_untitled or not is_blank(self.titles[position])


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _key(title: object) -> str:
    return "" if title is None else re.sub(r"[\W_]", "", str(title)).casefold()
