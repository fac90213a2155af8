"""What a small file holds before its fields are understood, whatever its format."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from adalloc.core.errors import describe_unknown
from adalloc.files.problems import LineError, quote


@dataclass
class Record:
    """A row of a table, or a mapping in a document."""

    line: int
    fields: dict[str, object]
    field_lines: dict[str, int] = field(default_factory=dict)

    def add(self, name: str, value: object, line: int) -> None:
        if name in self.fields:
            raise LineError(line, f"{quote(name)} is already given on line {self.line_of(name)}")
        self.fields[name] = value
        self.field_lines[name] = line

    def refuse_unknown(self, known: Collection[str], kind: str = "field") -> None:
        for name in self.fields:
            if name not in known:
                raise LineError(self.line_of(name), describe_unknown(kind, name, known))

    def line_of(self, name: str) -> int:
        return self.field_lines.get(name, self.line)


@dataclass(frozen=True)
class Table:
    records: list[Record]
    # False where a file may well come from a spreadsheet that writes a thousand as 1.000.
    point_is_usual: bool = True
    columns: Collection[str] = ()  # a record lacks those in which its cell is blank

    def texts(self, *names: str) -> Iterator[str]:
        for record in self.records:
            yield from (cell for name in names if isinstance(cell := record.fields.get(name), str))
