"""A campaign's fields, from the text of a file to the types that `Campaign` takes."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import cast

from adalloc.core.errors import InputError
from adalloc.files.dates import Dates
from adalloc.files.documents.records import Record, Table
from adalloc.files.flags import read_flag
from adalloc.files.mapping import AMOUNTS, OUR_OWN, Dialect
from adalloc.files.numbers import PLAIN_NUMBER, Numbers
from adalloc.files.problems import LineError

NUMBER_FIELDS = (*AMOUNTS["campaigns"], "priority", "value")
_LIST_FIELDS = ("frequency_caps", "schedule", "categories", "domains", "like")
_NAMING_FIELDS = ("id", "advertiser", "deal_id", "reference")
_SHORTENED = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]{2}")
_DIGITS_IN_A_SPREADSHEET = 15
_DEEPEST = 5
_BETWEEN_CAPS = re.compile(r"[\s,;|]+(?=[0-9]+/)")


class CampaignParser:
    """For the records of one file, which share a way of writing numbers and dates."""

    def __init__(self, table: Table, is_document: bool, dialect: Dialect = OUR_OWN) -> None:
        self._is_document, self._dialect = is_document, dialect
        self._numbers = Numbers(lambda: table.texts(*NUMBER_FIELDS), table.point_is_usual)
        dates = Dates(lambda: table.texts("start", "end"), dialect.time_format)
        self._readers: dict[str, Callable[[str], object]] = {
            **dict.fromkeys(NUMBER_FIELDS, self._read_amount),
            "share": self._read_share,
            "schedule": _read_list,
            "categories": _read_labels,
            "domains": _read_labels,
            "advertiser": str,
            "deal_id": str,
            "reference": str,
            "per_page": str,
            "billing": str.lower,
            "guaranteed": read_flag,
            "unit": str.lower,
            "start": dates.read,
            "end": dates.read,
            "pacing": str.lower,
            "frequency_caps": _BETWEEN_CAPS.split,
            "house": read_flag,
            "paused": read_flag,
        }

    def fields_of(self, record: Record) -> dict[str, object]:
        with at_its_line(record):
            return {name: self._typed(name, record) for name in record.fields}

    def _typed(self, name: str, record: Record) -> object:
        cell = self._read(name, record.fields[name])
        is_scaled = isinstance(cell, Decimal) and "%" not in str(record.fields[name])
        return self._dialect.scaled(name, cast(Decimal, cell)) if is_scaled else cell

    def _read(self, name: str, cell: object) -> object:
        if name in self._dialect.words and isinstance(cell, str | Decimal | bool):
            cell = self._dialect.translated(name, str(cell))
        if name in ("targeting", "creatives"):
            return _plain(name, cell, _DEEPEST, {})
        if name in _NAMING_FIELDS and not self._is_document and _is_shortened(cell):
            raise InputError(
                f"{name}: a spreadsheet has shortened a long number to {cell}, and its last digits "
                "are lost. Format the column as text, and put the whole number back"
            )
        if isinstance(cell, Decimal) and name not in NUMBER_FIELDS:
            cell = f"{cell:f}"  # a workbook holds the id 7, or the flag 1, as a number
        items = cell if isinstance(cell, list) and name in _LIST_FIELDS else [cell]
        if any(isinstance(item, list | Record) for item in items):
            raise InputError(f"{name}: must not hold a nested list or mapping")
        if not isinstance(cell, str) or name not in self._readers:
            return cell
        try:
            return self._readers[name](cell.strip()) if cell.strip() else None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def _read_amount(self, text: str) -> Decimal:
        # The grammars of YAML and JSON fix the decimal point, whatever else the file holds.
        if self._is_document and PLAIN_NUMBER.fullmatch(text):
            return Decimal(text)
        return self._numbers.read(text)

    def _read_share(self, text: str) -> Decimal:
        return self._read_amount(text.removesuffix("%").strip()) / (100 if "%" in text else 1)


@contextmanager
def at_its_line(record: Record) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        field = re.split("[:.]", str(error))[0]
        raise LineError(record.line_of(field), error) from None


def _is_shortened(cell: object) -> bool:
    if isinstance(cell, Decimal):
        return cell.adjusted() >= _DIGITS_IN_A_SPREADSHEET
    return isinstance(cell, str) and bool(_SHORTENED.fullmatch(cell))


def _plain(field: str, cell: object, depth: int, done: dict[int, object]) -> object:
    """With mappings for records. What an alias repeats is converted once."""
    if not isinstance(cell, list | Record):
        return cell
    if not depth:
        raise InputError(f"{field}: is nested too deeply")
    if id(cell) not in done:
        done[id(cell)] = (
            [_plain(field, item, depth - 1, done) for item in cell]
            if isinstance(cell, list)
            else {name: _plain(field, item, depth - 1, done) for name, item in cell.fields.items()}
        )
    return done[id(cell)]


def _read_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(";") if item.strip()]


def _read_labels(text: str) -> list[str]:
    """Where there is a semicolon, a label may hold commas."""
    return _read_list(text if ";" in text else re.sub("[,|]", ";", text))
