"""JSON as exchanges write it: a text may stand for a list or a number, and null for none."""

from math import isfinite
from typing import Any

from adalloc.core.errors import InputError

Object = dict[str, Any]

_EMPTY: Object = {}


def part(parent: Object, name: str) -> Object:
    inner = parent.get(name)
    return inner if isinstance(inner, dict) else _EMPTY


def parts(given: object) -> list[Object]:
    return [
        each for each in (given if isinstance(given, list) else [given]) if isinstance(each, dict)
    ]


def text(given: object) -> str:
    return given.strip() if isinstance(given, str) else str(given) if type(given) is int else ""


def texts(given: object) -> list[str]:
    """Of a list, or of one text with commas."""
    if not given:
        return []
    items = given if isinstance(given, list) else text(given).split(",")
    return [each for item in items if (each := text(item))]


def flag(given: object) -> bool:
    return given in (1, "1", "true")


def number(parent: Object, name: str) -> float:
    """Zero where it is missing or negative."""
    try:
        if isfinite(amount := float(parent.get(name) or 0)):
            return max(amount, 0.0)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: must be a number")
