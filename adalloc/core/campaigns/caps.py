"""Frequency caps for one user: rolling windows, or the whole flight."""

import re
from math import inf
from typing import NamedTuple

from adalloc.core.durations import DAY, HOUR, WEEK, parse_duration
from adalloc.core.errors import InputError

MAX_CAPS = 8
MAX_COUNT = 1000
MAX_WINDOW_DAYS = 366

_SECONDS_IN = {"minute": 60, "hour": HOUR, "day": DAY, "week": WEEK, "month": 30 * DAY}
_IN_WORDS = re.compile(rf"([1-9][0-9]{{0,8}})? ?({'|'.join(_SECONDS_IN)})s?")


class FrequencyCap(NamedTuple):
    """At most `limit` ads in any `window_seconds`. One exactly that old no longer counts."""

    limit: int
    window_seconds: float  # infinite for the whole flight


def parse_cap(text: str) -> FrequencyCap:
    match = re.fullmatch(r"([0-9]{1,9})/(.+)", text)
    if not match:
        raise InputError(f"{text[:40]!r} is not a cap such as 3/day, 2/12h or 5/flight")
    cap = FrequencyCap(int(match[1]), _window(match[2]))
    if not 1 <= cap.limit <= MAX_COUNT:
        raise InputError(f"{text!r}: the count must be from 1 to {MAX_COUNT}")
    if inf > cap.window_seconds > MAX_WINDOW_DAYS * DAY:
        raise InputError(f"{text!r}: the window must be at most {MAX_WINDOW_DAYS} days")
    return cap


def _window(text: str) -> float:
    if words := _IN_WORDS.fullmatch(text.lower()):
        return float(int(words[1] or 1) * _SECONDS_IN[words[2]])
    return inf if text == "flight" else parse_duration(text)
