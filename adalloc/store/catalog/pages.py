"""The catalog is read and written in pages, since Redis serves no decision during a call."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

ENTRIES_IN_A_PAGE = 200
_BYTES_IN_A_PAGE = 2**19


def in_pages(items: Iterable[Item], size_of: Callable[[Item], int]) -> Iterator[list[Item]]:
    page: list[Item] = []
    size = 0
    for item in items:
        page.append(item)
        if (size := size + size_of(item)) >= _BYTES_IN_A_PAGE or len(page) == ENTRIES_IN_A_PAGE:
            yield page
            page, size = [], 0
    if page:
        yield page
