"""YAML as records that know their lines. Scalars stay text, so `007` and `no` survive."""

from functools import cache

import yaml
from yaml._yaml import CParser
from yaml.composer import Composer
from yaml.resolver import BaseResolver

from adalloc.core.errors import InputError
from adalloc.files.problems import LineError
from adalloc.files.records import Record

_NULLS = {"", "~", "null", "Null", "NULL"}
_MERGE_KEY = "<<"


class _Composer(Composer, CParser, BaseResolver):
    """libyaml's fast parser under Python's composer: the C one crashes on deep nesting."""

    def __init__(self, text: str) -> None:
        CParser.__init__(self, text)
        Composer.__init__(self)
        BaseResolver.__init__(self)


def parse_yaml(text: str) -> object:
    """Mappings become Records. What is neither a list nor null stays text."""

    @cache  # aliases share their node, and would otherwise multiply the work
    def build(node: yaml.Node) -> object:
        if isinstance(node, yaml.ScalarNode):
            return None if node.value in _NULLS and not node.style else node.value
        if isinstance(node, yaml.SequenceNode):
            return [build(item) for item in node.value]
        record = Record(_line(node), {})
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise LineError(_line(key), "a field's name must be text")
            record.add(key.value, build(value), _line(key))
        return _with_merged_fields(record)

    try:
        root = _Composer(text).get_single_node()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, [error.context, error.problem]))
        raise LineError(line, f"is not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"is not valid YAML: {str(error).splitlines()[0]}") from None
    return None if root is None else build(root)


def _with_merged_fields(record: Record) -> Record:
    merged = record.fields.pop(_MERGE_KEY, [])
    for source in merged if isinstance(merged, list) else [merged]:
        if not isinstance(source, Record):
            raise LineError(record.line_of(_MERGE_KEY), "<< must name a mapping, as in <<: *base")
        for name, value in source.fields.items():
            if name not in record.fields:
                record.add(name, value, source.line_of(name))
    return record


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1
