"""Cells that can be read in two ways are read as the rest of their file is written."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, Generic, TypeVar

from adalloc.core.errors import InputError
from adalloc.files.problems import quote

Value = TypeVar("Value")


class Convention(ABC, Generic[Value]):
    """The style of one file. `13/04/2026` can only be day first, which settles `03/04/2026`."""

    expected: ClassVar[str]
    advice: ClassVar[str]

    def __init__(self, all_cells: Callable[[], Iterable[str]]) -> None:
        """`all_cells` is called at most once, when a doubtful cell comes before any clue."""
        self.style: str | None = None
        self._clue = ""
        self._all_cells = all_cells

    @abstractmethod
    def readings(self, text: str) -> dict[str, Value]:
        """What `text` means in each style that allows it."""

    def read(self, text: str) -> Value:
        readings = self.readings(text)
        if not readings:
            raise InputError(f"{quote(text)} is not {self.expected}")
        self._learn(text, readings)
        first, *others = readings.values()
        if all(other == first for other in others):
            return first
        if self.style is None:
            self._look_for_clue()
        return readings[self.style] if self.style else self._without_clue(text, readings)

    def _without_clue(self, text: str, readings: dict[str, Value]) -> Value:
        meanings = " or ".join(str(value) for value in readings.values())
        raise InputError(f"{quote(text)} is ambiguous: it may be {meanings}; {self.advice}")

    def _learn(self, text: str, readings: dict[str, Value]) -> None:
        if len(readings) != 1:
            return
        [style] = readings
        if self.style is None:
            self.style, self._clue = style, text
        elif style != self.style:
            raise InputError(
                f"{quote(text)} has {style}, but {quote(self._clue)} has {self.style}; "
                "keep to one style"
            )

    def _look_for_clue(self) -> None:
        cells, self._all_cells = self._all_cells(), tuple
        for text in cells:
            self._learn(text, self.readings(text))
            if self.style:
                return
