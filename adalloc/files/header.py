"""Finding a table's header, and matching its titles to the columns that a reader knows."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from adalloc.core.errors import InputError, describe_unknown, letters_of, nearest
from adalloc.files.mapping import OUR_OWN, Dialect
from adalloc.files.problems import LineError, at, quote

MAX_LINES_TO_HEADER = 100

_MISSPELLING_SIMILARITY = 0.85  # `costs` is a slip for `cost`, but `user_ip` is not `user_id`
_MOST_LISTED = 40
# To ignore a campaign's column with such a word could let it spend more than was meant.
_LIMIT_WORDS = re.compile(
    r"budget|limit|freq|goal|pacing|paus|schedul|daypart|guarant|expir|status|(?:in)?activ|enabled"
    r"|\b(?:caps?|capping|max|maximum|daily|start|end|stop|until|from|flight|quantity|units|spend"
    r"|impressions?|state|zone|tz)\b"
)
# For a mapping to start from.
_LOOKS_LIKE = {
    "id": r"(line ?item|campaign|deal|flight).*id|^id|id$",
    "impression_id": r"(imp|auction|request|bid|event).*id",
    "campaign_id": r"(line ?item|campaign|deal|flight|advertiser|creative)",
    "value": r"cpm|price|revenue|value|^bid$",
    "timestamp": r"time|date|^ts$",
    "user_id": r"user|cookie|device ?id",
    "budget": r"budget|goal",
    "start": r"start",
    "end": r"\bend",
    "paused": r"status",
}

Row = tuple[int, Sequence[object]]  # a line number and its cells


@dataclass(frozen=True)
class Columns:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    part: str | None = None  # of a mapping file; a table of `campaigns` is read most strictly
    dialect: Dialect = OUR_OWN

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional

    def known_among(self, titles: Sequence[object]) -> set[str]:
        return {name for name in self.names if self._places(name, titles)}

    def is_header(self, titles: Sequence[object]) -> bool:
        return self.known_among(titles).issuperset(self.required)

    def positions(self, titles: Sequence[object]) -> dict[str, int]:
        """Where each known column is."""
        places = {name: own for name in self.names if (own := self._places(name, titles))}
        for name, own in places.items():
            if len(own) > 1:
                raise InputError(f"column {self.dialect.columns.get(name, name)!r} appears twice")
        positions = {name: own[0] for name, own in places.items()}
        others = [
            str(title).strip()
            for place, title in enumerate(titles)
            if place not in positions.values() and not is_blank(title)
        ]
        for name, column in self.dialect.columns.items():
            if name not in positions:
                raise InputError(f"{name}: {self._lacks(column, titles)}")
        if missing := [name for name in self.required if name not in positions]:
            slips = (title for title in others if nearest(title, missing, _MISSPELLING_SIMILARITY))
            slip = next((f"{describe_unknown('column', each, missing)} " for each in slips), "")
            raise InputError(f"{slip}column {missing[0]!r} is missing; {self._advice(titles)}")
        self._pass_over(others, [name for name in self.names if name not in positions])
        return positions

    def find_header(self, rows: Sequence[Row]) -> "Header":
        """The first row with the required columns. What stands above it is a title."""
        if not self.dialect.has_header:
            places = [""] * max((len(cells) for _, cells in rows), default=0)
            return Header(0, places, self.positions(places), allow_untitled=True)
        complete = (row for row in rows if self.is_header(row[1]))
        nearest_row = max(
            rows,
            key=lambda row: (len(self.known_among(row[1])), len(_filled(row[1]))),
            default=(1, []),
        )
        line, titles = next(complete, nearest_row)
        if not self.known_among(titles) and not _are_titles(titles):
            by_place = {name: place for place, name in enumerate(self.required, 1)}
            raise InputError(f"has no header row; {self._needs}{self._example(by_place)}")
        with at(line):
            return Header(line, titles, self.positions(titles), self.part != "campaigns")

    def _places(self, name: str, titles: Sequence[object]) -> list[int]:
        """Case, spaces and punctuation do not count. But beside a mapping's columns, an optional
        one must have our very name: another system's `Priority` or `Cost` means something else."""
        column = self.dialect.columns.get(name, name)
        if isinstance(column, int):
            return [column] * (column < len(titles))
        texts = ["" if title is None else str(title).strip() for title in titles]
        exact = [place for place, text in enumerate(texts) if text == column]
        if self.dialect.columns and name not in self.dialect.columns:
            if column in self.dialect.columns.values():
                return []
            if name in self.optional:
                return exact
        wanted = letters_of(column)
        loose = [place for place, text in enumerate(texts) if letters_of(text) == wanted != ""]
        return exact if exact and name in self.dialect.columns else loose

    def _pass_over(self, others: list[str], absent: list[str]) -> None:
        if self.dialect.columns:
            others = [each for each in others if self.part == "campaigns" or nearest(each, absent)]
        elif self.part == "campaigns":
            for title in others:
                words = re.sub(r"[\W_]|(?<=[a-z])(?=[A-Z])", " ", title).lower()
                if nearest(title, self.names) or _LIMIT_WORDS.search(words):
                    unknown = describe_unknown("column", title, self.names)
                    raise InputError(f"{unknown} (it may be meant as a limit: rename or remove it)")
        else:
            for title in others:
                if nearest(title, absent, _MISSPELLING_SIMILARITY):
                    raise InputError(describe_unknown("column", title, absent))
            return
        if others:
            self.dialect.note(f"ignored the column{'s' * (len(others) > 1)} {_listed(others)}")

    @property
    def _needs(self) -> str:
        return f"the table needs {', '.join(self.required)}"

    def _lacks(self, column: str | int, titles: Sequence[object]) -> str:
        if isinstance(column, int):
            return f"the mapping names column {column + 1}, but the table has {len(titles)}"
        return f"the mapping names the column {column!r}, but the table has {_listed(titles)}"

    def _advice(self, titles: Sequence[object]) -> str:
        texts = _filled(titles)
        guesses: dict[str, object] = {}
        for name in self.names:
            pattern = re.compile(_LOOKS_LIKE.get(name, "(?!)"), re.IGNORECASE)
            alike = [text for text in texts if pattern.search(text.replace("_", " "))]
            guess = [*(titles[place] for place in self._places(name, titles)), *alike]
            guess = [each for each in guess if each not in guesses.values()]
            if guess or name in self.required:
                guesses[name] = guess[0] if guess else "ITS TITLE"
        return f"{self._needs}, and has {_listed(titles)}{self._example(guesses)}"

    def _example(self, columns: dict[str, Any]) -> str:
        pairs = (
            f"{name}: {json.dumps(each, ensure_ascii=False, default=str)}"
            for name, each in columns.items()
        )
        mapping = f"{self.part}: {{columns: {{{', '.join(pairs)}}}}}"
        return f". A --mapping file to start from: {mapping}" if self.part else ""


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
            return self.line == 0  # without a header, no row says how long the others are
        return self.allow_untitled or not is_blank(self.titles[position])


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _filled(cells: Iterable[object]) -> list[str]:
    return [str(cell).strip() for cell in cells if not is_blank(cell)]


def _are_titles(cells: Sequence[object]) -> bool:
    """A row of data has a number in it."""
    texts = _filled(cells)
    return bool(texts) and all(re.search(r"[^\W\d]", text) for text in texts)


def _listed(titles: Sequence[object]) -> str:
    texts = _filled(titles)
    return ", ".join(map(quote, texts[:_MOST_LISTED])) + ", ..." * (len(texts) > _MOST_LISTED)
