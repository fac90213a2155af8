"""Lengths of time as people write them: `250ms`, `60s`, `30m`, `24h`, `7d`, `2w`."""

import re

from adalloc.core.errors import InputError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
FIRST_MONDAY = 4 * DAY  # the epoch fell on a Thursday

_SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "h": HOUR, "d": DAY, "w": WEEK}
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d|w)")


def parse_duration(text: str) -> float:
    """Seconds, always above zero."""
    match = _DURATION.fullmatch(text.strip())
    if not match or float(match[1]) == 0:
        raise InputError(f"{text[:40]!r} is not a duration such as 250ms, 60s, 30m, 24h or 7d")
    return float(match[1]) * _SECONDS_IN[match[2]]
