"""JSON as records that know their lines. Numbers keep their spelling."""

import json
import re
from collections.abc import Iterator

from adalloc.files.documents.records import Record
from adalloc.files.problems import LineError

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"(?P<key>(?=\s*:))?|[{}\n]')


def parse_json(text: str) -> object:
    """Objects become Records. What is neither a list, a flag nor null stays text."""
    lines = _lines_of_objects(text)

    def build(pairs: list[tuple[str, object]]) -> Record:
        line, *key_lines = next(lines)
        record = Record(line, {})
        for (key, value), key_line in zip(pairs, key_lines, strict=True):
            record.add(key, value, key_line)
        return record

    try:
        return json.loads(
            text, object_pairs_hook=build, parse_int=str, parse_float=str, parse_constant=str
        )
    except json.JSONDecodeError as error:
        raise LineError(error.lineno, describe_json_error(error)) from None


def describe_json_error(error: json.JSONDecodeError) -> str:
    return f"is not valid JSON at column {error.colno}: {error.msg.removesuffix(' at')}"


def _lines_of_objects(text: str) -> Iterator[list[int]]:
    """The lines of each object's brace and keys, in the order that the parser closes them."""
    line = 1
    open_objects: list[list[int]] = []
    for token in _TOKEN.finditer(text):
        if token[0] == "\n":
            line += 1
        elif token[0] == "{":
            open_objects.append([line])
        elif token[0] == "}":
            yield open_objects.pop()
        elif token["key"] is not None:
            open_objects[-1].append(line)
