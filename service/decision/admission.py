"""How many decisions may wait, for how long, and whether their caller still does."""

import asyncio
from math import inf
from typing import Protocol

from adalloc.core.errors import AdallocError, InputError
from service.decision.answers import Decision
from service.metrics import Metrics
from service.options import ServiceOptions

_DECISIONS_TURN = 0.002
_QUIET_AFTER = 0.02  # seconds without a decision


class OverloadError(AdallocError):
    pass


class CallerLeftError(InputError):
    def __init__(self) -> None:
        super().__init__("the connection was closed before the answer")


class Caller(Protocol):
    def has_left(self) -> bool: ...
    def answer(self, outcome: Decision | Exception) -> None: ...


class Admission:
    def __init__(self, options: ServiceOptions, metrics: Metrics) -> None:
        self._options = options
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._waiting = 0
        self._latest = -inf

    def enter(self, count: int, patience: float = inf) -> float:
        """Returns the deadline, on the event loop's clock. `patience` is the caller's own."""
        if self._waiting >= self._options.max_waiting:
            self._metrics.add("overload_refusals")
            raise OverloadError("too many decisions are waiting; try again")
        self._waiting += count
        self._latest = self._loop.time()
        return self._latest + min(self._options.deadline, patience)

    def leave(self, count: int) -> None:
        self._waiting -= count

    async def give_way(self) -> None:
        """Long work calls this between its steps. While decisions come, it goes slowly."""
        is_busy = self._waiting or self._loop.time() - self._latest < _QUIET_AFTER
        await asyncio.sleep(_DECISIONS_TURN if is_busy else 0)

    def new_deadline(self) -> float:
        return self._loop.time() + self._options.deadline
