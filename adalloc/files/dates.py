"""Dates and times as people and databases write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime

from dateutil import parser

from adalloc.files.convention import Convention

DAY_FIRST = "the day first"
MONTH_FIRST = "the month first"

# Seconds, milliseconds, microseconds and nanoseconds tell themselves apart by size: as seconds,
# the first limit is in the year 5138, and as milliseconds it is in 1973.
EPOCH_LIMITS = (1e11, 1e14, 1e17, 1e20)

_COMPACT = re.compile(r"((?:19|20)[0-9]{6})([0-9]{4}|[0-9]{6})?")
_EPOCH = re.compile(r"[0-9]{9,19}(?:\.[0-9]+)?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\b(.*)")
_YEAR_FIRST_OR_MONTH_NAME = re.compile(
    r"^[0-9]{4}[-/.]|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE
)
# dateutil takes GMT+2 in the POSIX sense, as two hours west, which no person means.
_NAME_BEFORE_OFFSET = re.compile(r"(?:GMT|UTC) ?(?=[-+][0-9])")
# A part that the text leaves out comes from the default, so two defaults expose it.
_DEFAULTS = (datetime(2000, 1, 1, 0), datetime(2004, 3, 3, 1))  # noqa: DTZ001


class Dates(Convention[date]):
    """Gives a datetime, or a date where the text has no time of day."""

    expected = "a date or time such as 2030-01-31 or 2030-01-31T18:00+01:00"
    advice = "write the year first, as in 2030-01-31"

    def readings(self, text: str) -> dict[str, date]:
        spellings = dict.fromkeys((DAY_FIRST, MONTH_FIRST), text)
        if match := _YEAR_LAST.fullmatch(text):
            first, separator, second, year, rest = match.groups()
            year = year if len(year) == 4 else f"20{year}"
            spellings[DAY_FIRST] = f"{year}-{second:0>2}-{first:0>2}{rest}"
            spellings[MONTH_FIRST] = f"{year}-{first:0>2}-{second:0>2}{rest}"
            if separator == ".":  # no country writes the month first with dots
                del spellings[MONTH_FIRST]
        moments = {spelling: _parse(spelling) for spelling in set(spellings.values())}
        return {style: moment for style, key in spellings.items() if (moment := moments[key])}


def _parse(text: str) -> date | None:
    if compact := _COMPACT.fullmatch(text):
        text = "T".join(filter(None, compact.groups()))
    # Epoch comes first, since `fromisoformat` finds a date in some runs of digits.
    for parse in (_from_epoch, date.fromisoformat, datetime.fromisoformat, _from_words):
        with suppress(ValueError, ArithmeticError):
            return parse(text)
    return None


def _from_epoch(text: str) -> date:
    if not _EPOCH.fullmatch(text):
        raise ValueError(text)
    ticks = float(text)
    return datetime.fromtimestamp(ticks / 1000 ** sum(ticks >= top for top in EPOCH_LIMITS), UTC)


def _from_words(text: str) -> date:
    if not _YEAR_FIRST_OR_MONTH_NAME.search(text):
        raise ValueError(text)
    # dateutil would mend an impossible month by swapping it with the day.
    if (numeric := re.match(r"[0-9]{4}[-/.]([0-9]+)", text)) and int(numeric[1]) > 12:
        raise ValueError(text)
    text = _NAME_BEFORE_OFFSET.sub("", text)
    one, other = (parser.parse(text, default=default, tzinfos=_offset) for default in _DEFAULTS)
    if one.date() != other.date():
        raise ValueError(text)
    one.utcoffset()  # raises for an offset of a day or more
    moment: date = one if one == other else one.date()
    return moment


def _offset(name: str | None, seconds: int | None) -> int | None:
    if name and seconds is None:  # such as CST, which is Chicago, Havana or Beijing
        raise ValueError(name)
    return seconds
