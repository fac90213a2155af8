"""Taking a burst of requests a dozen at a time, with an iteration of the event loop in between.

A call to the store goes out only between two iterations. If a whole burst were read in one, the
store would stand idle meanwhile, and the worker afterwards.
"""

import asyncio
from collections import deque
from collections.abc import Callable

REQUESTS_AT_ONCE = 12


class Intake:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._taken = 0
        self._later: deque[Callable[[], None]] = deque()

    def take(self, begin: Callable[[], None]) -> None:
        """Calls `begin` now, or in a later iteration if this one has taken enough."""
        if self._taken == REQUESTS_AT_ONCE or self._later:
            return self._later.append(begin)
        return self._begin(begin)

    def _begin(self, begin: Callable[[], None]) -> None:
        self._taken += 1
        try:
            begin()
        finally:
            if self._taken == 1:  # scheduled after the call that `begin` has asked for
                self._loop.call_soon(self._take_more)

    def _take_more(self) -> None:
        self._taken = 0
        while self._later and self._taken < REQUESTS_AT_ONCE:
            self._begin(self._later.popleft())
