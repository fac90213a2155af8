"""Packed rows that Python, the kernels and Lua all read. A NamedTuple declares each one.

Every number is a double, since Lua has no other kind. Money is two of them, units and nanos.
"""

import struct
from collections.abc import Iterator
from typing import Annotated, Any, Generic, TypeVar, get_type_hints

import numpy as np

from adalloc.core.money import NANOS_PER_UNIT

Whole = Annotated[int, "d"]
Real = Annotated[float, "d"]
Money = Annotated[int, "dd"]
Byte = Annotated[int, "B"]
Bytes8 = Annotated[bytes, "c8"]
Bytes16 = Annotated[bytes, "c16"]

Row = TypeVar("Row", bound=tuple[Any, ...])

# For each code of Lua's `struct`: that of Python's, and NumPy's type.
_CODES = {"d": ("d", "<f8"), "B": ("B", "u1"), "c8": ("8s", "S8"), "c16": ("16s", "S16")}


class Layout(Generic[Row]):
    """In `dtype` and in Lua, a field `cost` of Money is the two cells `cost` and `cost_nanos`."""

    def __init__(self, row: type[Row]) -> None:
        self._row = row
        self._cells: dict[str, str] = {}
        self._fields: list[tuple[int, Any]] = []  # each one's first cell, and its type
        for name, kind in get_type_hints(row, include_extras=True).items():
            self._fields.append((len(self._cells), kind))
            if kind is Money:
                self._cells |= {name: "d", f"{name}_nanos": "d"}
            else:
                self._cells[name] = kind.__metadata__[0]
        self._struct = struct.Struct("<" + "".join(_CODES[c][0] for c in self._cells.values()))
        self.size = self._struct.size
        # For the hot path: plain tuples of cells, in the row's order.
        self.pack_cells, self.unpack_cells = self._struct.pack, self._struct.unpack_from
        self.dtype = np.dtype([(name, _CODES[code][1]) for name, code in self._cells.items()])

    def pack(self, row: Row) -> bytes:
        cells: list[Any] = []
        for field, (_, kind) in zip(row, self._fields, strict=True):
            cells += divmod(field, NANOS_PER_UNIT) if kind is Money else [field]
        return self._struct.pack(*cells)

    def unpack(self, packed: bytes, offset: int = 0) -> Row:
        cells = self._struct.unpack_from(packed, offset)
        fields = [
            int(cells[at]) * NANOS_PER_UNIT + int(cells[at + 1])
            if kind is Money
            else int(cells[at])
            if kind is Whole
            else cells[at]
            for at, kind in self._fields
        ]
        return tuple.__new__(self._row, fields)

    def unpack_all(self, packed: bytes) -> Iterator[Row]:
        return (self.unpack(packed, offset) for offset in range(0, len(packed), self.size))

    def for_lua(self) -> dict[str, int | str]:
        """Each cell's place in the unpacked row, the row's FORMAT, its SIZE and its CELLS."""
        places = {name.upper(): place for place, name in enumerate(self._cells, 1)}
        code = "<" + "".join(self._cells.values())
        return {**places, "FORMAT": code, "SIZE": self.size, "CELLS": len(self._cells)}
