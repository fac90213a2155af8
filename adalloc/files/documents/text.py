"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from adalloc.core.errors import InputError
from adalloc.files.documents.formats import open_unzipped
from adalloc.files.problems import LineError

_SAMPLE_BYTES = 1 << 20
_UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western words have an accent here and there. Cyrillic, Greek or Japanese has nothing else.
_NON_WESTERN_WORD = re.compile(rb"[\x80-\xff]{4,}")
_ACCENTED_WORD = re.compile(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}")
_ASCII, _WORDS_SHOWN = bytes(range(128)), 6
_ADVICE = "or give its `encoding` in a --mapping file"


@contextmanager
def open_text(
    path: Path, encoding: str | None = None, note: Callable[[str], None] = lambda _: None
) -> Iterator[TextIO]:
    """Unzipped and decoded, line ends and all. A byte-order mark outranks `encoding`."""
    encoding = _detect_encoding(path, encoding, note)
    try:
        with io.TextIOWrapper(open_unzipped(path), encoding, newline="") as stream:
            yield stream
    except UnicodeError:
        cause = f"holds bytes that are not {encoding.upper()} text; save the file as UTF-8, "
        cause += _ADVICE
        raise LineError(_first_undecodable_line(path, encoding), cause) from None


def read_text(
    path: Path, encoding: str | None = None, note: Callable[[str], None] = lambda _: None
) -> str:
    with open_text(path, encoding, note) as stream:
        return stream.read()


def _detect_encoding(path: Path, given: str | None, note: Callable[[str], None]) -> str:
    with open_unzipped(path) as file:
        sample = file.read(_SAMPLE_BYTES)
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if sample.startswith(mark):
                return encoding
        if b"\0" in sample[:2] and not (given or "").startswith("utf-32"):
            return "utf-16-be" if sample[0] == 0 else "utf-16-le"
        while sample and sample.isascii():
            sample = file.read(_SAMPLE_BYTES)
        sample += file.readline(_SAMPLE_BYTES)
    if not given:
        return _utf8_or_western(sample, note)
    if sample and not given.startswith("utf") and _is_mostly_utf8(sample):
        note(f"looks like UTF-8, but was read as {given}, as the mapping says")
    return f"{given}-le" if given in ("utf-16", "utf-32") else given


def _is_mostly_utf8(sample: bytes) -> bool:
    """Mostly, so that a stray byte is reported, not obeyed."""
    text = sample.decode(errors="replace")
    return 2 * text.count(_UNDECODABLE) <= len(text) - len(text.encode("ascii", "ignore"))


def _utf8_or_western(sample: bytes, note: Callable[[str], None]) -> str:
    if _is_mostly_utf8(sample):
        return "utf-8"
    if _NON_WESTERN_WORD.search(sample):
        raise InputError(f"is not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8, {_ADVICE}")
    # An example for each set of accents, since other code pages share some of them.
    words = {word.translate(None, _ASCII): word for word in _ACCENTED_WORD.findall(sample)}
    shown = b" ".join([*words.values()][:_WORDS_SHOWN]).decode("windows-1252", "replace")
    note(f"was assumed to be Windows-1252. If {shown!r} is wrong, save it as UTF-8, {_ADVICE}")
    return "windows-1252"


def _first_undecodable_line(path: Path, encoding: str) -> int:
    with io.TextIOWrapper(open_unzipped(path), encoding, errors="replace") as stream:
        return next((number for number, line in enumerate(stream, 1) if _UNDECODABLE in line), 1)
