"""Batches from the service's own event log, where later events say what a decision earned."""

from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.files.documents.text import open_text
from adalloc.files.logs.batch import Batch
from adalloc.files.logs.from_json_lines import Body, batches_of
from adalloc.files.problems import LineError, at


class _Event(msgspec.Struct):
    event: str
    decision_id: str | None
    charged: float
    campaign_id: str | None
    timestamp: str
    revenue: float
    impressions: int
    values: msgspec.Raw = msgspec.Raw(b"{}")
    costs: dict[str, float | None] | None = None
    attributes: dict[str, Any] | None = None
    user_id: str | None = None
    floor: float | None = None


_decode = msgspec.json.Decoder(_Event).decode
_decode_values = msgspec.json.Decoder(dict[str, float]).decode


def is_event_log(path: Path) -> bool:
    with open_text(path, None, lambda _: None) as stream:
        try:
            return bool(_decode(stream.readline()))
        except msgspec.DecodeError:
            return False


class Outcomes:
    """What followed each decision, in any file of the log. It takes 24 bytes for an event."""

    def __init__(self) -> None:
        self._columns = array("q"), array("d"), array("q")

    def gather(self, path: Path) -> None:
        keys, revenue, impressions = self._columns
        for _, event in _events(path):
            if event.event != "decision":
                keys.append(hash(event.decision_id))
                revenue.append(event.revenue)
                impressions.append(event.impressions)

    def finish(self) -> None:
        self._keys, owners = np.unique(self._columns[0], return_inverse=True)
        self._revenue, self._impressions = (np.bincount(owners, e) for e in self._columns[1:])
        del self._columns

    def of(self, decision: _Event) -> tuple[float, int]:
        """Its revenue and its impressions, in all."""
        place = self._keys.searchsorted(key := hash(decision.decision_id))
        if place == len(self._keys) or self._keys[place] != key:
            return decision.revenue, decision.impressions
        revenue = max(decision.revenue + self._revenue[place], 0.0)
        return revenue, decision.impressions + int(self._impressions[place])


def event_batches(path: Path, outcomes: Outcomes, id_prefix: str) -> Iterator[Batch]:
    def bodies() -> Iterator[tuple[int, Body]]:
        for line, event in _events(path):
            if event.event == "decision":
                with at(line):
                    yield line, _body(event, *outcomes.of(event))

    return batches_of(bodies(), id_prefix)


def _body(event: _Event, revenue: float, impressions: int) -> Body:
    # An ad that was never shown is one that no rule could have billed.
    is_unshown = bool(event.decision_id and event.campaign_id and impressions <= 0)
    winner = None if is_unshown else event.campaign_id
    return Body(
        values=_decode_values(event.values),
        attributes=b"" if event.attributes is None else pack_attributes(event.attributes),
        costs=event.costs,
        impression_id=event.decision_id,
        user_id=event.user_id,
        timestamp=event.timestamp,
        floor=event.floor,
        shown=False if is_unshown else None,
        winner=winner,
        revenue=revenue if winner else None,
    )


def _events(path: Path) -> Iterator[tuple[int, _Event]]:
    with open_text(path, None, lambda _: None) as stream:
        for line, text in enumerate(stream, 1):
            try:
                if text.strip():
                    yield line, _decode(text)
            except msgspec.DecodeError as error:
                raise LineError(
                    line, f"is not an event as the service writes it: {error}"
                ) from None
