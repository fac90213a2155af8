"""The ledger as one file, which Redis and Valkey of any version can take back.

The file is a `Backup` as gzipped MessagePack.
"""

import gzip
import os
import zlib
from collections.abc import AsyncIterator, Iterator
from itertools import chain
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from adalloc.core.errors import InputError
from adalloc.store.accounts import Account, unpack_accounts
from adalloc.store.catalog import Catalog
from adalloc.store.delivery import scan_hash
from adalloc.store.errors import LedgerError
from adalloc.store.keys import FORMAT
from adalloc.store.ledger import Clock, Identity, Ledger, StoreOptions, pairs, read_meta
from adalloc.store.link import Command
from adalloc.store.shard import Shard
from adalloc.store.slices import rebalance
from adalloc.store.terms import send_terms

Kind = Literal["hash", "zset", "string"]

# Read in one step, since `held` must match the open holds. Terms and slices are made anew on
# restoring, and the sample refills by itself.
_TOGETHER: dict[bytes, Kind] = {
    b"accounts": "hash",
    b"holds": "hash",
    b"lapses": "zset",
    b"catalog": "hash",
    b"edits": "zset",
    b"traffic": "hash",
    b"prices": "string",
    b"curve": "string",
}
_EXPIRING: dict[bytes, Kind] = {b"u:": "hash", b"d:": "string", b"h:": "string"}
_PAGE = 500


class Key(NamedTuple):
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


async def back_up(ledger: Ledger, path: Path) -> Backup:
    # The home shard goes last, so that its catalog knows every campaign that the others have.
    keys = [key for shard in reversed(ledger.shards) async for key in _read_shard(ledger, shard)]
    backup = Backup(FORMAT, ledger.clock(), ledger.identity, await read_meta(ledger.home), keys)
    unfinished = path.with_name(f".{path.name}.unfinished")
    with open(unfinished, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(gzip.compress(msgspec.msgpack.encode(backup), compresslevel=3))
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)
    return backup


def read_backup(path: Path) -> Backup:
    try:
        packed = gzip.decompress(path.read_bytes())
        stored_format = msgspec.msgpack.decode(packed, type=_Header).format
        if stored_format > FORMAT:
            raise InputError(f"{path}: has format {stored_format}, which needs a newer adalloc")
        return msgspec.msgpack.decode(packed, type=Backup)
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError):
        raise InputError(f"{path}: is not a whole adalloc backup") from None


async def restore(backup: Backup, options: StoreOptions, clock: Clock, replace: bool) -> Identity:
    """Into as many shards as `options` asks for. No shard serves until its last key is there."""
    identity = backup.identity._replace(shards=options.shards or backup.identity.shards)
    if identity.shards < backup.identity.shards:
        raise InputError(f"shards: the backup has {backup.identity.shards}, and can only grow")
    async with Ledger(options, identity, clock) as ledger:
        if not replace and any([await read_meta(shard) for shard in ledger.shards]):
            raise LedgerError(f"{ledger.home} already holds a ledger; --replace overwrites it")
        for shard in ledger.shards:
            await _clear(shard)
        for shard in reversed(ledger.shards):
            commands = list(_writes(backup, shard, identity.shards, clock()))
            for start in range(0, len(commands), _PAGE):
                await shard.pipeline(commands[start : start + _PAGE])
        await _derive_terms(ledger)
    return identity


class _Header(msgspec.Struct):
    format: int


def _read_command(key: bytes, kind: Kind) -> Command:
    if kind == "zset":
        return ("ZRANGE", key, 0, -1, "WITHSCORES")
    return ("HGETALL", key) if kind == "hash" else ("MGET", key)


async def _read_shard(ledger: Ledger, shard: Shard) -> AsyncIterator[Key]:
    stem = shard.keys.stem
    await ledger.run(shard, "read_accounts", (), [0])  # fails where the shard has lost its data
    reads = [_read_command(stem + name, kind) for name, kind in _TOGETHER.items()]
    *_, replies = await shard.pipeline([("MULTI",), *reads, ("EXEC",)], patience=60)
    for (name, kind), items in zip(_TOGETHER.items(), replies, strict=True):
        if items and items != [None]:
            yield Key(shard.index, name, kind, None, items)
    async for page in scan_hash(shard, shard.keys.delivery):
        yield Key(shard.index, b"delivery", "hash", None, list(chain(*page.items())))
    async for names in _scan(shard):
        kinds = {name: _EXPIRING[name[:2]] for name in names if name[:2] in _EXPIRING}
        reads = [_read_command(stem + name, kind) for name, kind in kinds.items()]
        replies = await shard.pipeline([*reads, *(("PTTL", stem + name) for name in kinds)])
        for (name, kind), items, left in zip(
            kinds.items(), replies, replies[len(kinds) :], strict=False
        ):
            if left > 0:
                yield Key(shard.index, name, kind, ledger.clock() + left / 1000, items)


async def _scan(shard: Shard) -> AsyncIterator[list[bytes]]:
    stem, cursor = shard.keys.stem, None
    while cursor != b"0":
        cursor, keys = await shard.call("SCAN", cursor or 0, "MATCH", stem + b"*", "COUNT", _PAGE)
        yield [key.removeprefix(stem) for key in keys]


async def _clear(shard: Shard) -> None:
    await shard.call("DEL", shard.keys.meta)
    async for names in _scan(shard):
        if names:
            await shard.call("UNLINK", *(shard.keys.stem + name for name in names))


def _writes(backup: Backup, shard: Shard, shards: int, now: float) -> Iterator[Command]:
    for key in backup.keys:
        # A user's caps follow the user to the shard that the new count gives.
        owner = int(key.name[2:], 16) % shards if key.name.startswith(b"u:") else key.shard
        if owner == shard.index and key.name != b"accounts":
            yield from _write_key(shard.keys.stem + key.name, key, now)
    for account in _accounts(backup, shard.index):
        yield ("HSET", shard.keys.accounts, account.number, account.pack())
    identity = backup.identity._replace(shards=shards)
    published = [
        b"prices",
        backup.counters.get(b"prices", 0),
        b"curve",
        backup.counters.get(b"curve", 0),
    ]
    yield ("HSET", shard.keys.meta, *identity.fields(), *published)


def _write_key(name: bytes, key: Key, now: float) -> Iterator[Command]:
    if key.expires_at is not None and key.expires_at <= now:
        return
    if key.kind == "string":
        yield ("SET", name, key.items[0])
    else:
        for field, value in pairs(key.items).items():
            yield (
                ("HSET", name, field, value) if key.kind == "hash" else ("ZADD", name, value, field)
            )
    if key.expires_at is not None:
        yield ("PEXPIRE", name, int((key.expires_at - now) * 1000) + 1)


def _accounts(backup: Backup, shard: int) -> Iterator[Account]:
    """One for every campaign, so that none is taken for new and handed an even share."""
    stored = {(key.shard, key.name): key.items for key in backup.keys}
    packed = b"".join(stored.get((shard, b"accounts"), [])[1::2])
    accounts = {account.number: account for account in unpack_accounts(packed)}
    for number in map(int, stored.get((0, b"catalog"), [])[::2]):
        yield accounts.get(number, Account(number))


async def _derive_terms(ledger: Ledger) -> None:
    catalog = Catalog(ledger)
    await catalog.refresh()
    catalog.version = max((entry.edited_in for entry in catalog.by_number.values()), default=0)
    for shard in ledger.shards:
        await send_terms(catalog, shard, 0, catalog.version, catalog.by_number.values())
    if len(ledger.shards) > 1:
        await rebalance(catalog, catalog.by_number, ledger.shards)
