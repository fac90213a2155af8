"""A mapping to start from, for a table whose columns are not ours."""

import json
import re
from collections.abc import Mapping, Sequence

_DEAL = ["line ?item", "flight", "deal", "campaign"]
# The likeliest titles first.
_LOOKS_LIKE = {
    "id": [*(f"{each}.*id" for each in _DEAL), "id$"],
    "impression_id": [f"{each}.*id" for each in ("imp", "auction", "request", "bid", "event")],
    "campaign_id": [*(f"{each}.*id" for each in _DEAL), *_DEAL, "advertiser"],
    "value": [r"cpm|price|revenue|value\b|^bid$"],
    "timestamp": ["time|date|^ts$"],
    "user_id": ["user ?id|cookie|device ?id"],
    "daily_budget": ["daily.*(budget|cap)|budget.*day"],
    "budget": ["(total|lifetime).*budget", "budget|goal"],
    "start": ["start|first day"],
    "end": [r"\bend|last day"],
    "paused": ["status"],
}
_FACTORS = {"micro": "0.000001", "cpm": "0.001"}
_AMOUNTS = ("value", "budget", "daily_budget")


def suggest(
    part: str,
    required: Sequence[str],
    names: Sequence[str],
    found: Mapping[str, str],
    titles: Sequence[str],
) -> str:
    columns = dict(found)
    for name in (each for each in _LOOKS_LIKE if each in names and each not in found):
        alike = (
            title
            for pattern in _LOOKS_LIKE[name]
            for title in titles
            if title not in columns.values() and re.search(pattern, title.replace("_", " ").lower())
        )
        if guess := next(alike, "ITS TITLE" if name in required else None):
            columns[name] = guess
    scale = {
        name: factor
        for word, factor in _FACTORS.items()
        for name in _AMOUNTS
        if word in columns.get(name, "").lower()
    }
    quoted = {name: json.dumps(title, ensure_ascii=False) for name, title in columns.items()}
    return _advice(part, {"columns": _flow(quoted)} | ({"scale": _flow(scale)} if scale else {}))


def suggest_positions(part: str, required: Sequence[str]) -> str:
    return _advice(part, {"columns": _flow({name: at for at, name in enumerate(required, 1)})})


def _advice(part: str, keys: Mapping[str, str]) -> str:
    return f". A --mapping file to start from: {part}: {_flow(keys)}"


def _flow(pairs: Mapping[str, object]) -> str:
    return "{" + ", ".join(f"{name}: {value}" for name, value in pairs.items()) + "}"
