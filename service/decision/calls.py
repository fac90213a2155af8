"""Calls to the store that are under way. Each caller in one waits only until its own deadline."""

import asyncio
from collections.abc import Callable, Sequence
from math import inf

from adalloc.store.charges import Charge, Reply
from adalloc.store.line import Line
from adalloc.store.rows import Undecided

OnReply = Callable[[Reply], None]
Waiting = tuple[Charge, float, OnReply]


class Call:
    __slots__ = ("_given_up_until", "_listeners", "charges", "deadlines", "line")

    def __init__(self, waiting: Sequence[Waiting]) -> None:
        self.charges, self.deadlines, self._listeners = zip(*waiting, strict=True)
        self.line: Line | None = None  # on which it awaits its reply
        self._given_up_until = -inf

    @property
    def next_deadline(self) -> float:
        return min((each for each in self.deadlines if each > self._given_up_until), default=inf)

    def answer(self, replies: Sequence[Reply]) -> None:
        for deadline, on_reply, reply in zip(self.deadlines, self._listeners, replies, strict=True):
            if deadline > self._given_up_until:
                on_reply(reply)

    def give_up_until(self, now: float) -> None:
        before, self._given_up_until = self._given_up_until, max(now, self._given_up_until)
        for deadline, on_reply in zip(self.deadlines, self._listeners, strict=True):
            if before < deadline <= now:
                on_reply(Undecided.UNAVAILABLE)
        if self.line and self.next_deadline == inf:
            self.line.cut()  # it may never answer again


class Calls:
    """One timer serves all. It is left running, since nearly every call ends long before it."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._under_way: list[Call] = []
        self._timer: asyncio.TimerHandle | None = None
        self._due = inf

    def __len__(self) -> int:
        return len(self._under_way)

    def add(self, call: Call) -> None:
        self._under_way.append(call)
        self._look_by(min(call.deadlines))

    def remove(self, call: Call) -> None:
        self._under_way.remove(call)

    def _look_by(self, deadline: float) -> None:
        if deadline < self._due:
            if self._timer:
                self._timer.cancel()
            self._due, self._timer = deadline, self._loop.call_at(deadline, self._look)

    def _look(self) -> None:
        now, self._due = max(self._due, self._loop.time()), inf
        for call in self._under_way:
            call.give_up_until(now)
            self._look_by(call.next_deadline)
