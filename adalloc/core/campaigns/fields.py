"""The kinds of field that campaigns and advertisers have, each with its checks."""

import re
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, StrictStr, WithJsonSchema

from adalloc.core.campaigns.caps import parse_cap
from adalloc.core.campaigns.opening_hours import parse_entry
from adalloc.core.days import check_timezone
from adalloc.core.errors import InputError
from adalloc.core.money import MAX_UNITS, to_nanos, to_units

MAX_ID_LENGTH = 256

_LAST_DAY = date(9999, 12, 30)  # a later one overflows once a day or an offset is added
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")


def _check_id(text: str) -> str:
    if _CONTROL_CHARACTER.search(text):
        raise InputError("must not hold control characters")
    if text != text.strip():
        raise InputError("must not start or end with a space")
    return text


def _check_cap(text: str) -> str:
    parse_cap(text)
    return text


def _check_hours(text: str) -> str:
    parse_entry(text)
    return text


def _check_label(text: str) -> str:
    if ";" in text:
        raise InputError("must not hold a semicolon")
    return text


def _check_number(given: object) -> object:
    if isinstance(given, bool | str):
        raise InputError(f"must be a number, not {repr(given)[:40]}")
    return given


def _check_per_page(given: object) -> object:
    if (text := str(given).strip().lower()) == "all":
        return text
    if not re.fullmatch(r"[1-9][0-9]{0,2}(\.0+)?", text):
        raise InputError("must be a whole number from 1 to 999, or all")
    return int(float(text))


Id = Annotated[StrictStr, Field(min_length=1, max_length=MAX_ID_LENGTH), AfterValidator(_check_id)]
Amount = Annotated[
    Decimal,
    BeforeValidator(lambda amount: to_units(to_nanos(amount))),
    WithJsonSchema({"type": "number", "minimum": 0, "maximum": MAX_UNITS}),
]
Moment = Annotated[datetime, WithJsonSchema({"type": "string", "description": "ISO 8601"})]
CapText = Annotated[StrictStr, AfterValidator(_check_cap)]
HoursText = Annotated[StrictStr, AfterValidator(_check_hours)]
Label = Annotated[Id, AfterValidator(_check_label)]
PerPage = Annotated[int | Literal["all"], BeforeValidator(_check_per_page)]
Priority = Annotated[int, Field(ge=0, le=9), BeforeValidator(_check_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_check_number)]
Weight = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_check_number)]
Timezone = Annotated[StrictStr, AfterValidator(check_timezone)]


def moment_in(zone: str, given: object, is_end: bool) -> datetime:
    """A flight's start or end. A bare date is its first moment, or as an end includes that day."""
    moment = _parse_iso(given) if isinstance(given, str) else given
    if not isinstance(moment, date):
        raise InputError("must be an ISO 8601 date or time, such as 2030-01-31T18:00")
    if moment.year < 1970:
        raise InputError("must not be before 1970")
    if moment.toordinal() >= _LAST_DAY.toordinal():
        moment = datetime.combine(_LAST_DAY, time.min, getattr(moment, "tzinfo", None))
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment + timedelta(days=is_end), time.min)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(zone))
    # A fixed offset, since Python compares two times of one zone by their wall clocks.
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()))


def _parse_iso(text: str) -> date | None:
    for parse in (date.fromisoformat, datetime.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            continue
    return None
