"""Taking a burst of requests in helpings, one for each turn of the event loop.

A call to the store goes out only between two turns. Were a whole burst read in one, the store
would stand idle meanwhile, and the worker afterwards.
"""

import asyncio
from collections import deque
from collections.abc import Callable

HELPING = 12


class Intake:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._taken = 0
        self._later: deque[Callable[[], None]] = deque()

    def take(self, begin: Callable[[], None]) -> None:
        """Calls `begin` now, or in a later turn if this one has had its helping."""
        if self._taken == HELPING or self._later:
            return self._later.append(begin)
        return self._begin(begin)

    def _begin(self, begin: Callable[[], None]) -> None:
        self._taken += 1
        try:
            begin()
        finally:
            if self._taken == 1:  # scheduled after the call that `begin` has asked for
                self._loop.call_soon(self._next_turn)

    def _next_turn(self) -> None:
        self._taken = 0
        while self._later and self._taken < HELPING:
            self._begin(self._later.popleft())
