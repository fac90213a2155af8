"""Lines on their way to the disk. A thread writes them, so that no decision waits for that."""

import threading
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

from adalloc.core.durations import HOUR
from adalloc.logs import log
from service.events.files import HourFile, tidy
from service.metrics import Metrics

MAX_QUEUED_BYTES = 64 * 2**20

_PAUSE, _CHORES_EVERY, _PATIENCE_AT_THE_END = 0.1, 30.0, 5.0
_LINES_IN_A_WRITE = 256  # joining more would keep a decision waiting


class Writer:
    def __init__(
        self, folder: Path, keep: float | None, clock: Callable[[], float], metrics: Metrics
    ) -> None:
        self._folder, self._keep, self._clock, self._metrics = folder, keep, clock, metrics
        self._queue: deque[tuple[int, bytes]] = deque()  # each line with its hour
        # Each thread changes only its own counts, so there is no lock.
        self._bytes_added = self._dropped = 0
        self._bytes_written = self._dropped_and_logged = 0
        self._file: HourFile | None = None
        self._is_failing = False
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, time: float, line: bytes) -> None:
        if self._bytes_added - self._bytes_written + len(line) > MAX_QUEUED_BYTES:
            self._drop(1)
        else:
            self._bytes_added += len(line)
            self._queue.append((int(time // HOUR), line))

    def close(self) -> None:
        self._is_over.set()
        self._thread.join(_PATIENCE_AT_THE_END)
        self._drop(len(self._queue))
        self._log_dropped()

    def _drop(self, count: int) -> None:
        if count and self._dropped == self._dropped_and_logged:  # the thread may be hanging
            log.error("the event log cannot keep up, so events are being dropped")
        self._dropped += count
        self._metrics.add("events_dropped", count)

    def _run(self) -> None:
        rounds, is_over = 0, False
        while not is_over:
            is_over = self._is_over.wait(_PAUSE)
            self._try(self._write_queued)
            if self._file and (is_over or self._file.hour < self._clock() // HOUR):
                self._try(self._close_file)
            if rounds % (_CHORES_EVERY / _PAUSE) == 0:
                self._try(lambda: tidy(self._folder, self._keep and self._clock() - self._keep))
                self._log_dropped()
            rounds += 1

    def _try(self, work: Callable[[], None]) -> None:
        try:
            work()
        except OSError as error:
            if not self._is_failing:
                log.error(
                    "the event log cannot be written, and will be tried again", cause=str(error)
                )
            self._is_failing = True

    def _write_queued(self) -> None:
        queue = self._queue
        while queue:
            hour = queue[0][0]
            if self._file and self._file.hour != hour:
                self._close_file()
            self._file = self._file or HourFile(self._folder, hour)
            first = (queue[place] for place in range(min(len(queue), _LINES_IN_A_WRITE)))
            lines = [line for _, line in takewhile(lambda each: each[0] == hour, first)]  # noqa: B023
            self._file.write(joined := b"".join(lines))
            for _ in lines:
                queue.popleft()
            self._bytes_written, self._is_failing = self._bytes_written + len(joined), False

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _log_dropped(self) -> None:
        if count := self._dropped - self._dropped_and_logged:
            self._dropped_and_logged += count
            log.error("events were dropped from the event log", count=count)
