"""A cell that holds several attributes, as in `section=sport;tag=cars;tag=bikes`."""

import re

import pyarrow as pa

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.attributes import MAX_ATTRIBUTES, name_key
from adalloc.core.errors import InputError
from adalloc.files.logs.cells import is_filled, read_each, to_optional_text
from adalloc.files.mapping import ATTRIBUTE, PAIRS, is_attribute
from adalloc.files.problems import quote

# Only before a key, so that a value may hold these marks too.
_BETWEEN_PAIRS = re.compile(r"[;&|,]+(?=[^=;&|,]+=)")


def read_pairs(text: str, separator: str) -> dict[str, list[str]]:
    attributes: dict[str, list[str]] = {}
    for pair in filter(None, _BETWEEN_PAIRS.split(text.strip(";&|, "))):
        name, sign, values = pair.partition("=")
        if not sign:
            raise InputError(f"{quote(pair)} is not key=value")
        attributes.setdefault(name_key(name).decode(), []).extend(values.split(separator))
    return attributes


def with_pairs_spread(
    columns: dict[str, pa.Array], lines: Integers, separator: str
) -> dict[str, pa.Array]:
    """With a column for each key. An attribute that has a column of its own keeps that."""
    if PAIRS not in columns:
        return columns
    rest = {name: column for name, column in columns.items() if name != PAIRS}
    text = to_optional_text(columns[PAIRS])
    read_each("pairs", text, lines, is_filled(text), lambda cell: read_pairs(cell, separator))
    encoded = text.dictionary_encode()
    cells = [read_pairs(cell, separator) for cell in encoded.dictionary.to_pylist()]
    own = {name_key(name[len(ATTRIBUTE) :]).decode() for name in rest if is_attribute(name)}
    if len(names := set().union(*cells) - own) > MAX_ATTRIBUTES:
        raise InputError(f"pairs: has over {MAX_ATTRIBUTES} different keys")
    # Even rows without any pair are requests with attributes.
    for name in names if names or own else ["none"]:
        values = pa.array([separator.join(cell.get(name, ())) for cell in cells], pa.string())
        rest[ATTRIBUTE + name] = values.take(encoded.indices)
    return rest
