"""Frequency caps for one user: rolling windows, or the whole flight."""

import re
from math import inf
from typing import NamedTuple

from adalloc.core.durations import DAY, parse_duration
from adalloc.core.errors import InputError

MAX_CAPS = 8
MAX_COUNT = 1000
MAX_WINDOW_DAYS = 366


class FrequencyCap(NamedTuple):
    """At most `limit` ads in any `window_seconds`. One exactly that old no longer counts."""

    limit: int
    window_seconds: float  # infinite for the whole flight


def parse_cap(text: str) -> FrequencyCap:
    match = re.fullmatch(r"([0-9]{1,9})/(.+)", text)
    if not match:
        raise InputError(f"{text[:40]!r} is not a cap such as 2/24h or 5/flight")
    cap = FrequencyCap(int(match[1]), inf if match[2] == "flight" else parse_duration(match[2]))
    if not 1 <= cap.limit <= MAX_COUNT:
        raise InputError(f"{text!r}: the count must be from 1 to {MAX_COUNT}")
    if inf > cap.window_seconds > MAX_WINDOW_DAYS * DAY:
        raise InputError(f"{text!r}: the window must be at most {MAX_WINDOW_DAYS} days")
    return cap
