"""Events on their way to the disk. A thread writes them, so that no decision waits for that."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from adalloc.core.durations import HOUR
from adalloc.logs import log
from service.events.files import HourFile, tidy
from service.metrics import Metrics

MAX_QUEUED_BYTES = 64 * 2**20

_PAUSE, _CHORES_EVERY, _PATIENCE_AT_THE_END = 0.1, 30.0, 5.0
_BYTES_IN_A_WRITE = 2**18

_encode_into = msgspec.json.Encoder(decimal_format="number").encode_into


@dataclass
class _Chunk:
    hour: int
    lines: bytearray = field(default_factory=bytearray)
    count: int = 0


class Writer:
    def __init__(
        self, folder: Path, keep: float | None, clock: Callable[[], float], metrics: Metrics
    ) -> None:
        self._folder, self._keep, self._clock, self._metrics = folder, keep, clock, metrics
        self._queue: deque[_Chunk] = deque()
        self._open: _Chunk | None = None  # the last, until it is full or the thread takes it
        self._lock = threading.Lock()  # over these two and `_bytes`, and never held during a write
        self._bytes = self._dropped = self._dropped_and_logged = 0
        self._file: HourFile | None = None
        self._is_failing = False
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, time: float, event: msgspec.Struct) -> None:
        if self._bytes >= MAX_QUEUED_BYTES:
            self._drop(1)
            return
        with self._lock:
            chunk, hour = self._open, int(time // HOUR)
            if not chunk or chunk.hour != hour or len(chunk.lines) >= _BYTES_IN_A_WRITE:
                chunk = self._open = _Chunk(hour)
                self._queue.append(chunk)
            before = len(lines := chunk.lines)
            _encode_into(event, lines, -1)
            lines += b"\n"
            chunk.count += 1
            self._bytes += len(lines) - before

    def close(self) -> None:
        self._is_over.set()
        self._thread.join(_PATIENCE_AT_THE_END)
        with self._lock:
            self._drop(sum(chunk.count for chunk in self._queue))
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
        with self._lock:
            chunks, self._open = list(self._queue), None
        for chunk in chunks:
            if self._file and self._file.hour != chunk.hour:
                self._close_file()
            self._file = self._file or HourFile(self._folder, chunk.hour)
            self._file.write(chunk.lines)
            self._is_failing = False
            with self._lock:
                self._bytes -= len(self._queue.popleft().lines)

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _log_dropped(self) -> None:
        if count := self._dropped - self._dropped_and_logged:
            self._dropped_and_logged += count
            log.error("events were dropped from the event log", count=count)
