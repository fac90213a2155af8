"""A line of another system's JSON, with its keys turned into ours by a mapping."""

from collections import Counter
from typing import Any

from adalloc.core.errors import InputError
from adalloc.files.logs.pairs import read_pairs
from adalloc.files.mapping import ATTRIBUTE, ONLY, PAIRS, Dialect, is_attribute

_ABSENT = object()


class OtherKeys:
    """For the lines of one file."""

    def __init__(self, dialect: Dialect) -> None:
        if any(isinstance(column, int) for column in dialect.columns.values()):
            raise InputError("JSON Lines has no positions; the mapping must name its keys")
        self._dialect = dialect
        self._paths = {name: str(column) for name, column in dialect.columns.items()}
        self._found = Counter[str]()
        self._kept = self.left_out = 0

    def translate(self, fields: dict[str, Any]) -> dict[str, Any] | None:
        """None for a line that the mapping leaves out."""
        cells = {name: _at(fields, path) for name, path in self._paths.items()}
        cells = {name: cell for name, cell in cells.items() if cell is not _ABSENT}
        self._found.update(cells.keys())
        if not all(self._dialect.keeps(name, cells.pop(name, None)) for name in self._dialect.only):
            self.left_out += 1
            return None
        self._kept += 1
        ours = {key: cell for key, cell in fields.items() if key not in self._paths.values()}
        ours |= {name: cell for name, cell in cells.items() if not is_attribute(name)}
        if any(map(is_attribute, self._paths)):
            own = ours.get("attributes")
            ours["attributes"] = (own if isinstance(own, dict) else {}) | self._attributes(cells)
        if "value" in self._paths or ("campaign_id" in self._paths and "values" not in ours):
            campaign = "" if ours.get("campaign_id") is None else str(ours["campaign_id"])
            ours["values"] = {campaign: ours.get("value")} if campaign else {}
            ours["costs"] = {campaign: ours.get("cost")}
        return {key: cell for key, cell in ours.items() if key not in ("value", "cost")}

    def check_all_were_found(self) -> None:
        for name, path in self._paths.items():
            if not self._found[name] and (self._kept or name.startswith(ONLY)):
                raise InputError(f"{name}: the mapping names the key {path!r}, but no line has it")

    def _attributes(self, cells: dict[str, Any]) -> dict[str, object]:
        pairs, separator = cells.pop(PAIRS, None) or {}, self._dialect.separator
        attributes = dict(pairs if isinstance(pairs, dict) else read_pairs(str(pairs), separator))
        for name in filter(is_attribute, cells):
            cell = cells[name]
            attributes[name[len(ATTRIBUTE) :]] = (
                cell.split(separator) if isinstance(cell, str) else cell
            )
        return attributes


def _at(fields: object, path: str) -> Any:
    """A dot leads into an object, unless the key itself has it."""
    if not isinstance(fields, dict):
        return _ABSENT
    if path in fields:
        return fields[path]
    first, dot, rest = path.partition(".")
    return _at(fields.get(first), rest) if dot else _ABSENT
