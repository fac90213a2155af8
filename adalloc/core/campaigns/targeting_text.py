"""Targeting as one line of text, for a table's cell and the dashboard.

It is YAML's flow style without the outer braces: `country: [DE, AT], device: {not: tv}`.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from adalloc.core.errors import InputError

_NEEDS_NO_QUOTES = re.compile(r"[\w/][\w./*-]*( [\w./*-]+)*")
_MAX_DEPTH = 4  # alternatives, attributes, a condition's keys, and values
_EXAMPLE = "write it as `country: [DE, AT], section: sport/*`, with quotes around unusual text"


def targeting_text(targeting: object) -> str:
    text = _flow(targeting) if targeting else ""
    return text[1:-1] if isinstance(targeting, dict) else text


def parse_targeting_text(text: str) -> object:
    """Every value stays text. Raises InputError."""
    text = text.strip()
    try:
        events = yaml.parse(
            text if text.startswith(("[", "{")) else f"{{{text}}}", yaml.CBaseLoader
        )
        _, _, first = next(events), next(events), next(events)
        parsed = _build(first, events, _MAX_DEPTH)
        if len(list(events)) > 2:
            raise InputError(f"has more text after its end; {_EXAMPLE}")
    except (yaml.YAMLError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" near character {min(mark.index, len(text))}" if mark else ""
        raise InputError(f"cannot be read{place}; {_EXAMPLE}") from None
    return parsed


def _build(event: Any, events: Iterator[Any], depth: int) -> object:
    if event.anchor or event.tag:
        raise InputError("a text that starts with *, & or ! needs quotes")
    if isinstance(event, yaml.ScalarEvent):
        return event.value
    if not depth:
        raise InputError("is nested too deeply")
    items = []
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        items.append(_build(inner, events, depth - 1))
    if isinstance(event, yaml.SequenceStartEvent):
        return items
    mapping: dict[str, object] = {}
    for name, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(name, str) or value == "":
            raise InputError(f"{str(name)[:100]!r} is no name with a condition; {_EXAMPLE}")
        if name in mapping:
            raise InputError(f"{name[:100]!r} is given twice")
        mapping[name] = value
    return mapping


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(name)}: {_flow(own)}" for name, own in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if not isinstance(value, str) or _NEEDS_NO_QUOTES.fullmatch(value):
        return str(value)
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in quoted)
