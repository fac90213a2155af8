"""Batches from JSON Lines of /allocate bodies."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.errors import InputError
from adalloc.files.documents.json_document import describe_json_error
from adalloc.files.documents.text import open_text
from adalloc.files.logs.batch import BATCH_ROWS, Batch, note_left_out
from adalloc.files.logs.other_keys import OtherKeys
from adalloc.files.mapping import Dialect
from adalloc.files.problems import LineError, quote
from adalloc.files.tables.header import Columns


class Body(msgspec.Struct):
    values: dict[str, float] = {}
    attributes: Any = None  # packed, once the line is read
    costs: dict[str, float | None] | None = None
    impression_id: str | int | None = None
    user_id: str | int | None = None
    timestamp: str | int | float | None = None
    floor: float | None = None
    shown: bool | None = None
    winner: str | int | bool | None = None
    revenue: Any = None


_FIELDS = Columns((), Body.__struct_fields__)


def json_lines_batches(path: Path, dialect: Dialect, id_prefix: str = "") -> Iterator[Batch]:
    other_keys = OtherKeys(dialect) if dialect.columns else None

    def bodies() -> Iterator[tuple[int, Body]]:
        with open_text(path, dialect.encoding, dialect.note) as stream:
            for line, text in enumerate(stream, 1):
                if text.strip() and (body := _parse(line, text, other_keys)):
                    yield line, body

    yield from batches_of(bodies(), id_prefix)
    if other_keys:
        other_keys.check_all_were_found()
        note_left_out(other_keys.left_out, dialect)


def batches_of(by_line: Iterable[tuple[int, Body]], id_prefix: str) -> Iterator[Batch]:
    bodies: dict[int, Body] = {}
    rows = 0
    for number, (line, body) in enumerate(by_line, 1):
        bodies[line] = body
        if body.impression_id in (None, ""):
            body.impression_id = f"{id_prefix}#{number}"
        # An impression without bids still needs a row.
        body.values = body.values or {"": 0.0}
        rows += len(body.values)
        if rows >= BATCH_ROWS:
            yield _to_batch(bodies)
            bodies, rows = {}, 0
    if bodies:
        yield _to_batch(bodies)


def _parse(line: int, text: str, other_keys: OtherKeys | None) -> Body | None:
    try:
        fields = json.loads(text, object_pairs_hook=_without_repeats)
        if not isinstance(fields, dict):
            raise InputError("must be one /allocate body: an object with 'values' or 'attributes'")
        if "\\u" in text:  # an escape can spell half a character, which Arrow cannot hold
            json.dumps(fields, ensure_ascii=False).encode()
        if other_keys and (fields := other_keys.translate(fields)) is None:
            return None
        cells = list(fields.values())
        known = {name: cells[at] for name, at in _positions(tuple(fields), not other_keys).items()}
        body = msgspec.convert(known, Body, strict=False)
        if body.attributes is None and "values" not in known:
            raise InputError("needs `values`, or `attributes`")
        if not isinstance(body.attributes, dict | None):
            raise InputError("attributes: must be an object")
        body.attributes = b"" if body.attributes is None else pack_attributes(body.attributes)
        return body
    except json.JSONDecodeError as error:
        raise LineError(line, f"{describe_json_error(error)}; a line holds one body") from None
    except UnicodeError:
        raise LineError(line, "holds a \\u escape that is only half a character") from None
    except RecursionError:
        raise LineError(line, "is nested too deeply") from None
    except (ValueError, msgspec.ValidationError) as error:
        raise LineError(line, error) from None


@lru_cache(maxsize=64)
def _positions(keys: tuple[str, ...], are_ours: bool) -> dict[str, int]:
    """Among another system's keys, one that is merely like ours means something else."""
    if are_ours:
        return _FIELDS.positions(keys)
    return {key: place for place, key in enumerate(keys) if key in _FIELDS.names}


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"{quote(key)} appears twice in one object")
    return fields


def _to_batch(by_line: dict[int, Body]) -> Batch:
    bodies = by_line.values()
    owners = np.repeat(np.arange(len(bodies)), [len(body.values) for body in bodies])
    costs = [(body.costs or {}).get(campaign) for body in bodies for campaign in body.values]
    columns = {
        "campaign_id": pa.array([campaign for body in bodies for campaign in body.values]),
        "value": pa.array([value for body in bodies for value in body.values.values()]),
        "cost": pa.array(costs, pa.float64()),
        "floor": pa.array([body.floor for body in bodies], pa.float64()).take(owners),
    }
    columns["shown"] = pa.array([body.shown for body in bodies], pa.bool_()).take(owners)
    columns["attributes"] = pa.array([b.attributes for b in bodies], pa.large_binary()).take(owners)
    for name in ("impression_id", "user_id", "timestamp", "winner"):
        cells = (getattr(body, name) for body in bodies)
        columns[name] = pa.array(["" if cell is None else str(cell) for cell in cells]).take(owners)
    revenue = [None if body.revenue is None else str(body.revenue) for body in bodies]
    columns["revenue"] = pa.array(revenue, pa.string()).take(owners)
    if not any(body.winner is not None for body in bodies):
        columns["winner"] = pa.nulls(len(owners), pa.string())
    return Batch(columns, np.array(list(by_line))[owners])
