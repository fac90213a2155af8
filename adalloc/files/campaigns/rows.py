"""The rows of another system's export that are no campaigns: totals, and outdated versions."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, date, datetime, time
from decimal import Decimal

from adalloc.files.dates import Dates
from adalloc.files.documents.records import Record, Table
from adalloc.files.mapping import ORDER, Dialect
from adalloc.files.numbers import PLAIN_NUMBER
from adalloc.files.problems import LineError, at

TOTAL = re.compile(r"(grand )?totals?(:.*)?|sum(:.*)?", re.IGNORECASE)

_NO_ID = re.compile(r"[-\s\N{EN DASH}\N{EM DASH}]*")
_MOST_LISTED = 10


def campaign_rows(table: Table, dialect: Dialect) -> Table:
    """What is left out is said."""
    records, totals = list(table.records), []
    while records and _is_total(records[-1]):
        totals.append(records.pop())
    _note(dialect.note, "of totals", totals)
    if ORDER in dialect.columns:
        dates, latest = Dates(lambda: table.texts(ORDER), dialect.time_format), {}
        for record in sorted(records, key=lambda each: _version(each, dates)):
            latest[str(record.fields.get("id"))] = record
        kept = set(map(id, latest.values()))
        _note(dialect.note, "that a later one replaces", [r for r in records if id(r) not in kept])
        records = [each for each in records if id(each) in kept]
        for record in records:
            del record.fields[ORDER]
    return replace(table, records=records)


def _is_total(record: Record) -> bool:
    id = str(record.fields.get("id", "")).strip()
    has_label = any(TOTAL.fullmatch(str(cell).strip()) for cell in record.fields.values())
    return bool(has_label and _NO_ID.fullmatch(id))


def _version(record: Record, dates: Dates) -> Decimal:
    """A number, or a time as one. Of equal versions, the later row counts."""
    if (cell := record.fields.get(ORDER)) is None:
        raise LineError(
            record.line, f"{ORDER}: is empty, so the row has no place among its campaign's"
        )
    if PLAIN_NUMBER.fullmatch(str(cell)):
        return Decimal(str(cell))
    with at(record.line, ORDER):
        moment = cell if isinstance(cell, date) else dates.read(str(cell))
    moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time.min)
    return Decimal(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _note(note: Callable[[str], None], which: str, records: list[Record]) -> None:
    if lines := sorted(record.line for record in records):
        listed = ", ".join(map(str, lines[:_MOST_LISTED])) + ", ..." * (len(lines) > _MOST_LISTED)
        plural = "s" * (len(lines) > 1)
        note(f"left out {len(lines):,} row{plural} {which}, on line{plural} {listed}")
