"""The time limit of a solve."""

from time import monotonic


class OutOfTimeError(Exception):
    pass


class Stopwatch:
    def __init__(self, limit: float) -> None:
        self._started, self._limit = monotonic(), limit

    @property
    def seconds(self) -> float:
        return monotonic() - self._started

    @property
    def left(self) -> float:
        return min(self._limit - self.seconds, 1e9)

    def check(self) -> None:
        if self.left <= 0:
            raise OutOfTimeError
