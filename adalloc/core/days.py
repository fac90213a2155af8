"""Calendar days in a time zone, which last 23, 24 or 25 hours."""

from bisect import bisect_left
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from adalloc.core.durations import DAY
from adalloc.core.errors import InputError, describe_unknown


class Day(NamedTuple):
    number: int  # the local date's ordinal
    start: float
    end: float


def day_at(moment: float, timezone: str) -> Day:
    zone = ZoneInfo(timezone)
    number = datetime.fromtimestamp(moment, zone).toordinal()
    return Day(number, _midnight(number, zone), _midnight(number + 1, zone))


def midnights(timezone: str, since: float, until: float) -> list[float]:
    """From the start of the day of `since` to the end of the day of `until`."""
    first, last = day_at(since, timezone).number, day_at(until, timezone).number
    return [_midnight(number, ZoneInfo(timezone)) for number in range(first, last + 2)]


def offset_spans(timezone: str, since: float, until: float) -> list[tuple[float, float, float]]:
    """Start, end and seconds east of UTC, for each stretch of time between two clock changes."""
    zone = ZoneInfo(timezone)

    def offset_at(moment: float) -> float:
        return (datetime.fromtimestamp(moment, zone).utcoffset() or timedelta()).total_seconds()

    def differs(offset: float, moment: float) -> bool:
        return offset_at(moment) != offset

    spans, start, offset = [], since, offset_at(since)
    for day in range(int(since), int(until) + 1, DAY):
        if differs(offset, day + DAY):
            seconds = range(day, day + DAY + 1)
            change = seconds[bisect_left(seconds, True, key=partial(differs, offset))]
            spans.append((start, min(change, until), offset))
            start, offset = change, offset_at(change)
    return [*spans, (start, until, offset)] if start < until else spans


def check_timezone(name: str) -> str:
    if name != "UTC" and name not in _zone_names():
        raise InputError(describe_unknown("IANA time zone", name, _zone_names()))
    return name


@cache
def _zone_names() -> frozenset[str]:
    # "localtime" would mean another zone on each host.
    return frozenset(available_timezones() - {"localtime"})


def _midnight(ordinal: int, zone: ZoneInfo) -> float:
    return datetime.combine(date.fromordinal(ordinal), time.min, zone).timestamp()
