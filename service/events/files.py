"""The event log's folder. An open file's name starts with `_`, which readers of folders skip."""

import fcntl
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from secrets import token_hex
from tempfile import TemporaryFile
from typing import IO

from adalloc.core.durations import HOUR
from adalloc.core.errors import InputError

_STEM = r"events-\d{4}-\d\d-\d\dT\d\d-[0-9a-f]{8}"
_OPEN, _CLOSED = re.compile(rf"_({_STEM})\.part"), re.compile(rf"{_STEM}\.jsonl")
_BLOCK = 1 << 16


def check_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"event_log: cannot write in {folder}: {error.strerror}") from None


class HourFile:
    """It is locked while it is open, which tells it from one whose worker was killed."""

    def __init__(self, folder: Path, hour: int) -> None:
        self.hour = hour
        stem = f"events-{datetime.fromtimestamp(hour * HOUR, UTC):%Y-%m-%dT%H}-{token_hex(4)}"
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"_{stem}.part"
        self._file = self._path.open("x+b", buffering=0)
        fcntl.flock(self._file, fcntl.LOCK_EX)
        self._size = 0

    def write(self, lines: bytearray) -> None:
        """After an OSError the same lines can be given again, and are still written once."""
        done = 0
        while done < len(lines):
            done += os.pwrite(self._file.fileno(), memoryview(lines)[done:], self._size + done)
        self._size += done

    def close(self) -> None:
        with self._file:
            _seal(self._path, self._file, self._size)


def tidy(folder: Path, oldest: float | None) -> None:
    """Close the files of workers that are gone, and delete closed ones from before `oldest`."""
    for path in folder.glob("*events-*"):
        with suppress(OSError):  # it is in use, or another worker was quicker
            if _OPEN.fullmatch(path.name) and path.stat().st_size:
                with path.open("r+b", buffering=0) as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _seal(path, file, _end_of_last_line(file))
            elif oldest and _CLOSED.fullmatch(path.name) and path.stat().st_mtime < oldest:
                path.unlink()


def _seal(path: Path, file: IO[bytes], size: int) -> None:
    if not size:
        path.unlink()
        return
    file.truncate(size)
    os.fsync(file)
    path.rename(path.with_name(path.name.removeprefix("_")).with_suffix(".jsonl"))


def _end_of_last_line(file: IO[bytes]) -> int:
    for start in reversed(range(0, file.seek(0, os.SEEK_END), _BLOCK)):
        if (place := os.pread(file.fileno(), _BLOCK, start).rfind(b"\n")) >= 0:
            return start + place + 1
    return 0
