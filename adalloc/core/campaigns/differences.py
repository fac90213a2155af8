"""A field before and after an edit, short enough to keep, and never hiding what has changed."""

from collections.abc import Mapping
from typing import Any

from adalloc.core.campaigns.creatives import Creative
from adalloc.core.campaigns.targeting_text import targeting_text

_LONGEST = 1000
_BEFORE_A_CHANGE = 100  # characters
_IN_THE_HEAD = ("id", "size", "paused")

_Fields = Mapping[str, Any]


def in_brief(old: object, new: object) -> tuple[object, object]:
    """Fifty copies of a list of postcodes, or of a creative's markup, are too many."""
    return _beside(old, new), _beside(new, old)


def _beside(own: object, other: object) -> object:
    if isinstance(own, dict | list):
        other_text = targeting_text(other) if isinstance(other, dict | list) else ""
        return _excerpt(targeting_text(own), other_text)
    if isinstance(own, tuple) and isinstance(other, tuple):
        twins = {each["id"]: each for each in other if isinstance(each, dict)}
        return tuple(
            each if isinstance(each, str) else _creative(each, twins.get(each["id"]) or each)
            for each in own
        )
    return own


def _creative(own: _Fields, other: _Fields) -> str:
    """For example: top (728x90, paused), link: https://example.com/spring"""
    parts = [f"{own['id']} ({own['size']}{', paused' * own.get('paused', False)})"]
    for name, mine, theirs in zip(
        Creative._fields, Creative(**own), Creative(**other), strict=True
    ):
        if mine != theirs and name not in _IN_THE_HEAD:
            parts.append(f"{name}: {_excerpt(_text(mine), _text(theirs))}")
    return ", ".join(parts)


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(value)
    return f"{value:g}" if isinstance(value, float) else str(value or "none")


def _excerpt(text: str, other: str) -> str:
    """Of a long text, the part from just before where it differs from the other."""
    same = next((at for at, it in enumerate(text) if it != other[at : at + 1]), len(text))
    start = 0 if same < _LONGEST - _BEFORE_A_CHANGE else same - _BEFORE_A_CHANGE
    return "..." * (start > 0) + text[start:][:_LONGEST] + "..." * (len(text) > start + _LONGEST)
