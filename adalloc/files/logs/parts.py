"""Several files, or a folder of them, as one log."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from adalloc.core.errors import InputError
from adalloc.files.documents.formats import Format, format_of
from adalloc.files.logs.attributes import with_packed_attributes
from adalloc.files.logs.batch import Batch, note_left_out
from adalloc.files.logs.cells import to_text
from adalloc.files.logs.from_csv import csv_batches
from adalloc.files.logs.from_events import Outcomes, event_batches, is_event_log
from adalloc.files.logs.from_json_lines import json_lines_batches
from adalloc.files.logs.from_parquet import parquet_batches
from adalloc.files.logs.pairs import with_pairs_spread
from adalloc.files.mapping import Dialect
from adalloc.files.problems import FileError, LineError, reading

_LINES_OF_A_PART = 2**40  # a batch's line numbers also say which file they are in


class Parts:
    def __init__(self, paths: Sequence[Path], dialect: Dialect) -> None:
        self.name = ", ".join(map(str, paths[:3])) + ", ..." * (len(paths) > 3)
        self._dialect = dialect
        self._paths = [file for path in paths for file in _files_at(path)]
        self._formats = list(map(_log_format, self._paths))
        seen: set[Path] = set()
        for path in self._paths:
            if path.resolve() in seen:
                raise FileError(f"{path}: is given twice")
            seen.add(path.resolve())

    def batches(self) -> Iterator[Batch]:
        first: set[str] = set()
        left_out, separator = 0, self._dialect.separator
        for part in range(len(self._paths)):
            with self._reading(part):
                for whole in self._batches_of(part):
                    first = first or set(whole.columns)
                    if odd := ", ".join(sorted(first ^ set(whole.columns))):
                        self._dialect.note(f"only some of its files have {odd}")
                    batch = self._wanted_rows(whole)
                    left_out += len(whole) - len(batch)
                    columns = with_pairs_spread(batch.columns, batch.lines, separator)
                    columns = self._translated(columns)
                    columns = with_packed_attributes(columns, batch.lines, separator)
                    yield replace(
                        batch, columns=columns, lines=batch.lines + part * _LINES_OF_A_PART
                    )
        note_left_out(left_out, self._dialect)

    @contextmanager
    def naming_problems(self) -> Iterator[None]:
        try:
            yield
        except LineError as error:
            part, line = divmod(int(error.line), _LINES_OF_A_PART)
            with self._reading(part):
                raise LineError(line, error) from None
        except FileError:
            raise
        except InputError as error:
            raise FileError(f"{self.name}: {error}") from None

    @contextmanager
    def _reading(self, part: int) -> Iterator[None]:
        with reading(self._paths[part], "row" if self._formats[part] == "parquet" else "line"):
            yield

    def _batches_of(self, part: int) -> Iterator[Batch]:
        path, id_prefix = self._paths[part], f"{part + 1}" if part else ""
        if self._formats[part] != "json":
            read = csv_batches if self._formats[part] == "csv" else parquet_batches
            return read(path, self._dialect)
        if is_event_log(path):
            return event_batches(path, self._outcomes, id_prefix)
        return json_lines_batches(path, self._dialect, id_prefix)

    @cached_property
    def _outcomes(self) -> Outcomes:
        outcomes = Outcomes()
        for part, path in enumerate(self._paths):
            with self._reading(part):
                if self._formats[part] == "json" and is_event_log(path):
                    outcomes.gather(path)
        outcomes.finish()
        return outcomes

    def _wanted_rows(self, batch: Batch) -> Batch:
        columns = dict(batch.columns)
        wanted = np.ones(len(batch), np.bool_)
        for name in self._dialect.only.keys() & columns.keys():
            encoded = to_text(columns.pop(name)).dictionary_encode()
            kept = [self._dialect.keeps(name, each) for each in encoded.dictionary.to_pylist()]
            wanted &= np.array(kept, np.bool_)[np.asarray(encoded.indices)]
        batch = replace(batch, columns=columns)
        return batch if wanted.all() else batch.take(np.flatnonzero(wanted))

    def _translated(self, columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
        for name in self._dialect.words.keys() & columns.keys():
            encoded = to_text(columns[name]).dictionary_encode()
            words = [
                self._dialect.translated(name, each) for each in encoded.dictionary.to_pylist()
            ]
            columns[name] = pa.array(words, pa.string()).take(encoded.indices)
        return columns


def _files_at(path: Path) -> list[Path]:
    """Warehouses put markers and checksums beside the parts, and name those with `_` or `.`."""
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in sorted(path.rglob("*"), key=_natural_order)
        if not any(name.startswith(("_", ".")) for name in file.relative_to(path).parts)
        and file.is_file()
        and file.name != "manifest"
        and file.stat().st_size
    ]
    if not files:
        is_open = any(path.glob("_*.part"))
        hint = "; an event file counts once its hour ends, or the service stops" * is_open
        raise FileError(f"{path}: is a folder without a log in it{hint}")
    return [file for file in files if format_of(file) == "parquet"] or files


def _natural_order(path: Path) -> str:
    """`part-2` before `part-10`."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), str(path))


def _log_format(path: Path) -> Format:
    with reading(path):
        if (format := format_of(path)) not in ("csv", "json", "parquet"):
            raise InputError(f"a log must be CSV, Parquet or JSON Lines, not {format}")
        return format
