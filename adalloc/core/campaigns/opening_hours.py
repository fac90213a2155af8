"""A schedule's entries, such as `Mon-Fri 09:00-17:00`, and the times that they come to."""

import re
from collections.abc import Sequence
from functools import lru_cache

from adalloc.core.days import offset_spans
from adalloc.core.durations import DAY, FIRST_MONDAY, HOUR, WEEK
from adalloc.core.errors import InputError

MAX_ENTRIES = 50

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_NUMBER = {spelling: day for day, name in enumerate(_NAMES) for spelling in (name, name[:3])}
_TIME = r"([0-9]{1,2}):([0-5][0-9])"
_ENTRY = re.compile(rf"([a-z, -]*?) *(?:{_TIME} *- *{_TIME})?")


@lru_cache(maxsize=4096)
def parse_entry(text: str) -> tuple[tuple[int, int], ...]:
    """When it opens and closes, in seconds from Monday 00:00. Days are those on which it opens."""
    problem = InputError(f"{text[:60]!r} is not days and hours such as Mon-Fri 09:00-17:00")
    match = _ENTRY.fullmatch(text[:200].strip().lower().replace("\N{EN DASH}", "-"))
    if not match or not match[0]:
        raise problem
    days: list[int] = []
    for run in (match[1] or "mon-sun").split(","):
        ends = [_DAY_NUMBER.get(name.strip(), -1) for name in run.split("-")]
        if min(ends) < 0 or len(ends) > 2:
            raise problem
        days += [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
    opens, closes = (
        [int(match[at]) * HOUR + int(match[at + 1]) * 60 for at in (2, 4)] if match[2] else (0, DAY)
    )
    if opens >= DAY or closes > DAY:
        raise problem
    if opens == closes:
        raise InputError(f"{text!r} closes when it opens; a whole day is 00:00-24:00")
    closes += DAY * (closes < opens)
    return tuple((day * DAY + opens, day * DAY + closes) for day in days)


def open_times(entries: Sequence[str], timezone: str, since: float, until: float) -> list[float]:
    """Moments at which it opens and closes in turn. It is open while the wall clock says so."""
    weekly = sorted(window for entry in entries for window in parse_entry(entry))
    edges: list[float] = []
    for start, end, offset in offset_spans(timezone, since, until):
        monday = FIRST_MONDAY - offset
        for week in range(int((start - monday) // WEEK) - 1, int((end - monday) // WEEK) + 1):
            for opens, closes in weekly:
                first = max(monday + week * WEEK + opens, start)
                last = min(monday + week * WEEK + closes, end)
                if first >= last:
                    continue
                if edges and first <= edges[-1]:
                    edges[-1] = max(edges[-1], last)
                else:
                    edges += [first, last]
    return edges
