"""Which format a file is in. Its first bytes outrank its name."""

import gzip
import io
from pathlib import Path
from typing import Literal

from adalloc.core.errors import InputError

Format = Literal["csv", "json", "parquet", "xlsx", "yaml"]

_BY_SIGNATURE: dict[bytes, Format] = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_BY_SUFFIX: dict[str, Format] = {
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".parquet": "parquet",
    ".xlsx": "xlsx",
    ".yaml": "yaml",
    ".yml": "yaml",
}
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"


def format_of(path: Path) -> Format:
    signature = _signature(path)
    if signature == _OLD_OFFICE_SIGNATURE:
        raise InputError("is an .xls or password-protected workbook; save it as .xlsx or CSV")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return _BY_SIGNATURE.get(signature) or _BY_SUFFIX.get(suffix, "csv")


def open_unzipped(path: Path) -> gzip.GzipFile | io.BufferedReader:
    return gzip.open(path) if _signature(path).startswith(_GZIP_SIGNATURE) else path.open("rb")


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
