"""Dates and times as people and databases write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime

from dateutil import parser

from adalloc.core.errors import InputError
from adalloc.files.convention import Convention
from adalloc.files.mapping import EPOCH
from adalloc.files.problems import quote

DAY_FIRST = "the day first"
MONTH_FIRST = "the month first"

# Seconds, milliseconds, microseconds and nanoseconds tell themselves apart by size: as seconds,
# the first limit is in the year 5138, and as milliseconds it is in 1973.
EPOCH_LIMITS = (1e11, 1e14, 1e17, 1e20)

# A date, and any of hour, minute, second and its fraction. Both `re` and Arrow read these.
SPELLS_A_DATE = (
    r"^((?:19[7-9]|20[0-9])[0-9](?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01]))"
    r"(?:([01][0-9]|2[0-3])(?:([0-5][0-9])(?:([0-5][0-9])\.?([0-9]{0,9}))?)?)?$"
)
# Seconds, microseconds and nanoseconds of our own time have as many digits as some of those.
MAY_BE_EPOCH = r"^[0-9]{10}([0-9]{6}([0-9]{3})?)?$"

_EPOCH = re.compile(r"[0-9]{9,19}(?:\.[0-9]+)?")
_NO_EPOCH = re.compile(r"20[0-9]{12}([0-9]{3})?")  # a mistyped date, or else after the year 2600
_OFFSET = re.compile(r"(?:Z|[-+][0-9]{2}:?(?:[0-9]{2})?)$")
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

    def __init__(
        self, all_cells: Callable[[], Iterable[str]], time_format: str | None = None
    ) -> None:
        super().__init__(all_cells)
        self.time_format = time_format

    def read(self, text: str) -> date:
        if self.time_format:
            return _by_format(text, self.time_format)
        if re.match(MAY_BE_EPOCH, text) and re.match(SPELLS_A_DATE, text) and _parse(text):
            raise InputError(
                f"{quote(text)} is ambiguous: it may be {_parse(text)} or, as an epoch time, "
                f"{_from_epoch(text)}; give its `time_format`, or `{EPOCH}`, in a --mapping file"
            )
        return super().read(text)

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
    offset = found[0] if (found := _OFFSET.search(text)) else ""
    if spelt := re.match(SPELLS_A_DATE, text.removesuffix(offset)):
        day, *clock, fraction = spelt.groups("")
        text = f"{day}T{''.join(clock) or '00' * bool(offset)}.{fraction}".rstrip("T.") + offset
    elif _NO_EPOCH.fullmatch(text):
        return None
    # Epoch comes first, since `fromisoformat` finds a date in some runs of digits.
    for parse in (_from_epoch, date.fromisoformat, datetime.fromisoformat, _from_words):
        with suppress(ValueError, ArithmeticError):
            return parse(text)
    return None


def _by_format(text: str, time_format: str) -> date:
    try:
        if time_format == EPOCH:
            return _from_epoch(text)
        moment = datetime.strptime(text, time_format)  # noqa: DTZ007
    except (ValueError, ArithmeticError):
        raise InputError(f"{quote(text)} does not have the time_format {time_format}") from None
    if moment.tzinfo is None and re.search(r"(Z|UTC|GMT)$", text, re.IGNORECASE):
        moment = moment.replace(tzinfo=UTC)  # `strptime` reads the name, and drops it
    return moment if re.search("%[HIXcT]", time_format) else moment.date()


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
