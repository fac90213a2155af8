"""A backup's file: a `Backup` as gzipped MessagePack."""

import gzip
import os
import struct
import zlib
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from adalloc.core.errors import InputError
from adalloc.store.delivery.quarters import score_of
from adalloc.store.keys import FORMAT
from adalloc.store.ledger.accounts import from_parts
from adalloc.store.ledger.ledger import Identity, pairs
from adalloc.store.rows import ACCOUNT, PAST_QUARTER, PastQuarter

Kind = Literal["hash", "zset", "string"]

_FORMAT_1_HOUR = struct.Struct("<5d")


class Key(NamedTuple):
    """A large one comes in several parts."""

    shard: int
    name: bytes
    kind: Kind
    expires_at: float | None
    items: list[bytes]  # a string's value, or a hash's or sorted set's pairs end to end


class Backup(msgspec.Struct):
    format: int
    made_at: float
    identity: Identity
    counters: dict[bytes, bytes]  # of the home shard
    keys: list[Key]


class _Header(msgspec.Struct):
    format: int


def write_backup(backup: Backup, path: Path) -> None:
    unfinished = path.with_name(f".{path.name}.unfinished")
    with open(unfinished, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(gzip.compress(msgspec.msgpack.encode(backup), compresslevel=3))
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def read_backup(path: Path) -> Backup:
    """In the present format, whichever it was written in."""
    try:
        packed = gzip.decompress(path.read_bytes())
        stored_format = msgspec.msgpack.decode(packed, type=_Header).format
        if stored_format > FORMAT:
            raise InputError(f"{path}: has format {stored_format}, which needs a newer adalloc")
        backup = msgspec.msgpack.decode(packed, type=Backup)
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError):
        raise InputError(f"{path}: is not a whole adalloc backup") from None
    return in_present_format(backup)


def in_present_format(backup: Backup) -> Backup:
    """Key by key, since it may be of a store whose migration was cut off."""
    return msgspec.structs.replace(
        backup, format=FORMAT, keys=[*map(_in_present_format, backup.keys)]
    )


def _in_present_format(key: Key) -> Key:
    if key.name == b"accounts":
        padded = ((name, row.ljust(ACCOUNT.size, b"\0")) for name, row in pairs(key.items).items())
        return key._replace(items=[item for pair in padded for item in pair])
    if key.name != b"delivery":
        return key
    rows = []
    for field, packed in pairs(key.items).items():
        number, hour = map(int, field.split(b":"))
        impressions, *parts = _FORMAT_1_HOUR.unpack(packed)
        rows.append(PastQuarter(hour, number, int(impressions), *from_parts(parts)))
    scored = ((PAST_QUARTER.pack(row), b"%d" % score_of(row.quarter, row.number)) for row in rows)
    return Key(key.shard, b"hours", "zset", None, [item for pair in scored for item in pair])
