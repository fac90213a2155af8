"""Whatever goes wrong with a file becomes one line that says where and why."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from pathlib import Path

from adalloc.core.errors import InputError


class LineError(InputError):
    """A problem at one line. Only `reading` knows the file, and what its lines are called."""

    def __init__(self, line: int, cause: object) -> None:
        super().__init__(str(cause))
        self.line = line


class FileError(InputError):
    """Its message already names the file."""


@contextmanager
def reading(path: Path, line_word: str = "line") -> Iterator[None]:
    with naming(path, line_word):
        _check_readable(path)
        yield


@contextmanager
def naming(path: Path, line_word: str = "line") -> Iterator[None]:
    """Name `path` in any failure of the block."""
    try:
        yield
    except FileError:
        raise
    except LineError as error:
        raise _one_line(f"{path}, {line_word} {error.line}: {error}") from None
    except InputError as error:
        raise _one_line(f"{path}: {error}") from None
    except (BadGzipFile, EOFError, zlib.error):
        raise _one_line(f"{path}: the gzip data is damaged or cut short; copy it again") from None
    except OSError as error:
        raise _one_line(f"{path}: {(error.strerror or str(error)).lower()}") from None
    except RecursionError:
        raise _one_line(f"{path}: is nested too deeply") from None


@contextmanager
def at(line: int, field: str = "") -> Iterator[None]:
    """Name the line and the field in an InputError of the block."""
    try:
        yield
    except LineError:
        raise
    except InputError as error:
        raise LineError(line, f"{field}: {error}" if field else error) from None


def quote(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def _check_readable(path: Path) -> None:
    size = path.stat().st_size
    if path.is_dir():
        raise InputError("is a folder, not a file")
    if not path.is_file():
        raise InputError("is a pipe or a device; save its contents as a file")
    if size == 0:
        raise InputError("is empty")


def _one_line(message: str) -> FileError:
    return FileError("".join(char if char.isprintable() else " " for char in message).strip())
