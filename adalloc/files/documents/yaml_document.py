"""YAML as records that know their lines. Scalars stay text, so `007` and `no` survive."""

from typing import Any

import yaml

from adalloc.core.errors import InputError
from adalloc.files.documents.records import Record
from adalloc.files.problems import LineError

_NULLS = {"", "~", "null", "Null", "NULL"}
_MERGE_KEY = "<<"


def parse_yaml(text: str) -> object:
    """Mappings become Records. What is neither a list nor null stays text."""
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, [error.context, error.problem]))
        raise LineError(line, f"is not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"is not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Works from libyaml's events, as PyYAML's tree of nodes takes several times as long."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, yaml.CBaseLoader)
        self._anchors: dict[str, object] = {}

    def document(self) -> object:
        document = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                following = self._build(next(self._events))
                if document and following:
                    raise LineError(_line(event), "starts a second document; keep to one")
                document = document or following
        return document

    def _build(self, event: Any) -> object:
        value: object
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _NULLS and not event.style else event.value
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._build_record(_line(event))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._build_list()
        elif event.anchor in self._anchors:
            value = self._anchors[event.anchor]
        else:
            raise LineError(_line(event), f"*{event.anchor} names nothing that is defined above")
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _build_list(self) -> list[object]:
        items = []
        while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
            items.append(self._build(item))
        return items

    def _build_record(self, line: int) -> Record:
        record = Record(line, {})
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise LineError(_line(key), "a field's name must be text")
            record.add(key.value, self._build(next(self._events)), _line(key))
        return _with_merged_fields(record)


def _with_merged_fields(record: Record) -> Record:
    merged = record.fields.pop(_MERGE_KEY, [])
    for source in merged if isinstance(merged, list) else [merged]:
        if not isinstance(source, Record):
            raise LineError(record.line_of(_MERGE_KEY), "<< must name a mapping, as in <<: *base")
        for name, value in source.fields.items():
            if name not in record.fields:
                record.add(name, value, source.line_of(name))
    return record


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
