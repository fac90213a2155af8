"""A mapping file: how another system's campaigns and logs are to be read."""

import codecs
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Context, Decimal
from functools import partial
from pathlib import Path
from typing import Any

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.days import check_timezone
from adalloc.core.errors import InputError
from adalloc.files.documents.records import Record
from adalloc.files.documents.text import read_text
from adalloc.files.documents.yaml_document import parse_yaml
from adalloc.files.numbers import PLAIN_NUMBER
from adalloc.files.problems import at, quote, reading

EPOCH = "epoch"
LOG_FIELDS = (
    "impression_id",
    "campaign_id",
    "value",
    "cost",
    "user_id",
    "timestamp",
    "floor",
    "shown",
    "winner",
    "revenue",
)
ORDER = "latest_by"  # the column that orders a campaign's rows, where each edit has one
ATTRIBUTE = "attributes."  # how the name of an attribute's column starts
PAIRS = ATTRIBUTE + "*"  # the column of `key=value` pairs
ONLY = "only."  # how the name starts of a column that says which rows count

AMOUNTS = {
    "log": ("value", "cost", "floor", "revenue"),
    "campaigns": ("budget", "daily_budget", "penalty", "share", "weight", "cpm", "cpc", "fee"),
}
_EXACTLY = Context(prec=200)


@dataclass(frozen=True)
class Dialect:
    """One part of a mapping. By default, a file of our own."""

    columns: Mapping[str, str | int] = field(default_factory=dict)  # titles, or places from zero
    scale: Mapping[str, Decimal] = field(default_factory=dict)
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # keys in lower case
    time_format: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    repeats: str = "refuse"
    separator: str = ";"  # between an attribute's values
    only: Mapping[str, frozenset[str]] = field(default_factory=dict)  # words in lower case
    note: Callable[[str], None] = lambda _: None  # hears of what was assumed or left out

    def scaled(self, name: str, amount: Decimal) -> Decimal:
        return _EXACTLY.multiply(amount, self.scale[name]) if name in self.scale else amount

    def keeps(self, name: str, cell: object) -> bool:
        return ("" if cell is None else str(cell)).strip().casefold() in self.only[name]

    def translated(self, name: str, text: str) -> str:
        return self.words.get(name, {}).get(text.strip().casefold(), text)


OUR_OWN = Dialect()


def is_attribute(column: str) -> bool:
    return column.lower().startswith(ATTRIBUTE)


def read_mapping(path: Path) -> dict[str, Dialect]:
    """Its parts `log` and `campaigns`, as far as it has them. Raises InputError."""
    with reading(path):
        parts = {name: partial(_dialect, name) for name in AMOUNTS}
        return _each(parse_yaml(read_text(path)), parts, "part")


def _dialect(part: str, given: object) -> Dialect:
    names = (*LOG_FIELDS, "values", "costs") if part == "log" else Campaign.field_names()
    readers: dict[str, Callable[[Any], object]] = {
        "columns": partial(_columns, names),
        "scale": lambda given: _each(given, dict.fromkeys(AMOUNTS[part], _factor), "amount"),
        "words": lambda given: _each(given, dict.fromkeys(names, _words), "field"),
        "time_format": _time_format,
        "timezone": lambda given: check_timezone(_text(given)),
        "encoding": _encoding,
    }
    if part == "log":
        readers |= {"repeats": _repeats, "attributes": _attributes, "separator": _separator}
        readers |= {"pairs": lambda given: {PAIRS: _column(given)}, "only": _only}
    else:
        readers[ORDER] = lambda given: {ORDER: _column(given)}
    keys = _each(given, readers, "key")
    columns = keys.pop("columns", {}) | keys.pop("attributes", {}) | keys.pop(ORDER, {})
    columns |= keys.pop("pairs", {})
    columns |= {name: _column(name.removeprefix(ONLY)) for name in keys.get("only", ())}
    return Dialect(columns, **keys)


def _only(given: object) -> dict[str, frozenset[str]]:
    if not isinstance(given, Record):
        raise InputError("needs each column with the words that count, as in {Event: impression}")

    def words(cell: object) -> frozenset[str]:
        return frozenset(_text(e).casefold() for e in (cell if isinstance(cell, list) else [cell]))

    wanted = _each(given, dict.fromkeys(given.fields, words), "column")
    return {ONLY + column: own for column, own in wanted.items()}


def _attributes(given: object) -> dict[str, str | int]:
    if not isinstance(given, Record):
        raise InputError("needs each attribute with its column, as in {country: Geo}")
    return {ATTRIBUTE + name: column for name, column in _columns(given.fields, given).items()}


def _separator(given: object) -> str:
    if not isinstance(given, str) or not given:
        raise InputError("needs a text, such as '|'")
    return given


def _each(
    given: object, readers: Mapping[str, Callable[[Any], object]], kind: str
) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Record):
        raise InputError(f"needs named {kind}s, such as {next(iter(readers))!r}")
    given.refuse_unknown(readers, kind)
    read = {}
    for name, value in given.fields.items():
        with at(given.line_of(name), name):
            read[name] = readers[name](value)
    return read


def _columns(names: Collection[str], given: object) -> dict[str, str | int]:
    return _each(given, dict.fromkeys(names, _column), "field")


def _column(given: object) -> str | int:
    if not re.fullmatch("-?[0-9]{1,4}", text := _text(given)):
        return text
    if int(text) < 1:
        raise InputError("positions count from 1")
    return int(text) - 1


def _text(given: object) -> str:
    if not isinstance(given, str) or not given.strip():
        raise InputError("needs a single value")
    return given.strip()


def _factor(given: object) -> Decimal:
    text = _text(given)
    if not (PLAIN_NUMBER.fullmatch(text) and Decimal("1e-30") < Decimal(text) < Decimal("1e30")):
        raise InputError(f"{quote(text)} is not a number above zero, such as 0.001")
    return Decimal(text)


def _words(given: object) -> dict[str, str]:
    if not isinstance(given, Record):
        raise InputError("needs each word with its meaning, as in {ACTIVE: false}")
    meanings = _each(given, dict.fromkeys(given.fields, lambda it: _text(it) if it else ""), "word")
    return {word.strip().casefold(): meaning for word, meaning in meanings.items()}


def _time_format(given: object) -> str:
    text, trial = _text(given), datetime(2027, 3, 14, tzinfo=UTC)
    if "%I" in text and "%p" not in text:
        raise InputError("%I needs %p beside it; the hours 0 to 23 are %H")
    try:
        if text == EPOCH or datetime.strptime(trial.strftime(text), text).date() == trial.date():  # noqa: DTZ007
            return text
    except (ValueError, re.error):
        pass
    raise InputError(f"{quote(text)} is not {EPOCH}, or a format with a whole date such as %Y%m%d")


def _encoding(given: object) -> str:
    try:
        b"a".decode(_text(given), "ignore")
        return codecs.lookup(_text(given)).name
    except (LookupError, ValueError):
        raise InputError(f"{quote(given)} is not an encoding such as cp1250") from None


def _repeats(given: object) -> str:
    if _text(given).lower() not in ("skip", "refuse"):
        raise InputError(f"{quote(given)} is not skip or refuse")
    return _text(given).lower()
