"""Finding a table's header, and matching its titles to the columns that a reader knows."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import mode

from adalloc.core.errors import InputError, describe_unknown, letters_of, nearest
from adalloc.files.mapping import ONLY, ORDER, OUR_OWN, Dialect, is_attribute
from adalloc.files.mapping_advice import suggest, suggest_positions
from adalloc.files.problems import LineError, at, quote

MAX_LINES_TO_HEADER = 100

_MISSPELLING_SIMILARITY = 0.85  # `costs` is a slip for `cost`, but `user_ip` is not `user_id`
_MOST_LISTED = 40
# To ignore a campaign's column with such a word could let it spend more than was meant.
_LIMIT_WORDS = re.compile(
    r"budget|limit|freq|goal|pacing|paus|schedul|daypart|guarant|expir|status|abled|archiv|spend"
    r"|\b(?:max|daily|start|stop|end ?(?:date|day|time)|last day|valid)|caps?\b"
    r"|\b(?:capping|(?:in)?active|ends?|until|from|to|flight|quantity|qty|units|imps?|impressions?"
    r"|share|state|zone|tz)\b"
)
# Beside a mapping's columns, another system's `Priority` or `Cost` means something else.
_PLAIN_IN_ANY_SYSTEM = {
    *("budget", "daily_budget", "start", "end", "paused", "frequency_caps"),
    *("timestamp", "user_id", "campaign_id"),
}
# Files that earlier releases read may have columns much like these, and must not be refused now.
_OUTCOME, _LATER_TERMS = {"winner", "revenue"}, {"fee", "reference", "per_page"}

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

    @property
    def has_header(self) -> bool:
        """Not if a mapping gives all the columns that are needed, and all by their positions."""
        mapped = self.dialect.columns
        has_titles = any(isinstance(column, str) for column in mapped.values())
        return has_titles or not mapped.keys() >= set(self._fitted([]).required)

    def known_among(self, titles: Sequence[object]) -> set[str]:
        return {name for name in self._fitted(titles).names if self._places(name, titles)}

    def is_header(self, titles: Sequence[object]) -> bool:
        return self.known_among(titles).issuperset(self._fitted(titles).required)

    def positions(self, titles: Sequence[object]) -> dict[str, int]:
        """Where each known column is."""
        if (fitted := self._fitted(titles)) != self:
            return fitted.positions(titles)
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
            raise InputError(
                f"{slip}column {missing[0]!r} is missing; {self._advice(titles, positions)}"
            )
        if self.dialect.columns and self.has_header:
            fields = (each for each in positions.items() if not each[0].startswith(ONLY))
            read = (f"{_title(titles, place)} as {name}" for name, place in fields)
            self.dialect.note(f"read {', '.join(read)}")
        self._pass_over(others, [name for name in self.names if name not in positions])
        return positions

    def find_header(self, rows: Sequence[Row]) -> "Header":
        """The first row with the required columns. What stands above it is a title."""
        if not self.has_header:
            lengths = [len(cells) for _, cells in rows if self.is_header(cells)]
            places = [""] * (
                mode(lengths) if lengths else max((len(row[1]) for row in rows), default=0)
            )
            return Header(0, places, self.positions(places), allow_untitled=True)
        complete = (row for row in rows if self.is_header(row[1]))
        nearest_row = max(
            rows,
            key=lambda row: (len(self.known_among(row[1])), len(_filled(row[1]))),
            default=(1, []),
        )
        line, titles = next(complete, nearest_row)
        if not self.known_among(titles) and not _are_titles(titles):
            mapping = suggest_positions(self.part, self.required) if self.part else ""
            mapping = ", so give the position of each" if self.dialect.columns else mapping
            raise InputError(f"has no header row; {self._needs}{mapping}")
        with at(line):
            return Header(line, titles, self.positions(titles), self.part != "campaigns")

    def _fitted(self, titles: Sequence[object]) -> "Columns":
        """A log also has the attributes that its titles name. With those it needs no bids."""
        if self.part != "log":
            return self
        mapped = self.dialect.columns
        if filters := [name for name in self.dialect.only if name not in self.names]:
            return replace(self, optional=(*self.optional, *filters))._fitted(titles)
        named = (*mapped, *(title for title in _filled(titles) if title not in mapped.values()))
        if not (
            attributes := [
                n for n in dict.fromkeys(named) if is_attribute(n) and n not in self.names
            ]
        ):
            return self
        first, *of_bids = self.required
        without_bids = replace(self, required=(first,), optional=(*of_bids, *self.optional))
        chosen = self if any(without_bids._places(n, titles) for n in of_bids) else without_bids
        return replace(chosen, optional=(*chosen.optional, *attributes))

    def _places(self, name: str, titles: Sequence[object]) -> list[int]:
        """As a rule, case, spaces and punctuation do not count."""
        column = self.dialect.columns.get(name, name)
        if isinstance(column, int):
            return [column] * (column < len(titles))
        texts = ["" if title is None else str(title).strip() for title in titles]
        exact = [place for place, text in enumerate(texts) if text == column]
        if is_attribute(name) and name not in self.dialect.columns:
            return exact
        if self.dialect.columns and name not in self.dialect.columns:
            # A column has one meaning. But any column can serve as the id besides, as a time may.
            mapped = self.dialect.columns.keys() - {self.required[0], ORDER, *self.dialect.only}
            taken = {place for other in mapped for place in self._places(other, titles)}
            texts = ["" if place in taken else text for place, text in enumerate(texts)]
            if name in self.optional and name not in _PLAIN_IN_ANY_SYSTEM:
                return [place for place in exact if place not in taken]
        wanted = letters_of(column)
        loose = [place for place, text in enumerate(texts) if letters_of(text) == wanted != ""]
        return exact if exact and name in self.dialect.columns else loose

    def _pass_over(self, others: list[str], absent: list[str]) -> None:
        if self.dialect.columns:
            others = [each for each in others if self.part == "campaigns" or nearest(each, absent)]
        elif self.part == "campaigns":
            for title in others:
                words = re.sub(r"[\W_]|(?<=[a-z])(?=[A-Z])", " ", title).lower()
                if nearest(title, {*self.names} - _LATER_TERMS) or _LIMIT_WORDS.search(words):
                    unknown = describe_unknown("column", title, self.names)
                    raise InputError(f"{unknown} (it may be meant as a limit: rename or remove it)")
        else:
            for title in others:
                if nearest(title, [*set(absent) - _OUTCOME], _MISSPELLING_SIMILARITY):
                    raise InputError(describe_unknown("column", title, absent))
            outcome = [*_OUTCOME & set(absent)]
            others = [each for each in others if nearest(each, outcome, _MISSPELLING_SIMILARITY)]
        if others:
            self.dialect.note(f"ignored the column{'s' * (len(others) > 1)} {_listed(others)}")

    @property
    def _needs(self) -> str:
        return f"the table needs {', '.join(self.required)}"

    def _lacks(self, column: str | int, titles: Sequence[object]) -> str:
        if isinstance(column, int):
            return f"the mapping names column {column + 1}, but the table has {len(titles)}"
        return f"the mapping names the column {column!r}, but the table has {_listed(titles)}"

    def _advice(self, titles: Sequence[object], positions: dict[str, int]) -> str:
        found = {name: str(titles[place]) for name, place in positions.items()}
        mapping = self.part and suggest(
            self.part, self.required, self.names, found, _filled(titles)
        )
        return f"{self._needs}, and has {_listed(titles)}{mapping or ''}"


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
        is_mapped = position in self.positions.values()
        return self.allow_untitled or is_mapped or not is_blank(self.titles[position])


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _filled(cells: Iterable[object]) -> list[str]:
    return [str(cell).strip() for cell in cells if not is_blank(cell)]


def _are_titles(cells: Sequence[object]) -> bool:
    """A row of data has a number in it."""
    texts = _filled(cells)
    return bool(texts) and all(re.search(r"[^\W\d]", text) for text in texts)


def _title(titles: Sequence[object], place: int) -> str:
    return f"column {place + 1}" if is_blank(titles[place]) else quote(str(titles[place]).strip())


def _listed(titles: Sequence[object]) -> str:
    texts = _filled(titles)
    return ", ".join(map(quote, texts[:_MOST_LISTED])) + ", ..." * (len(texts) > _MOST_LISTED)
