"""Taking a backup beside a running service.

What is small is read in one step, with the shard's sequence. Holds and records are many, and are
read in pages afterwards. Each says in which sequence it changed, so it can be taken back to that.
"""

from collections.abc import AsyncIterator, Iterator
from itertools import chain
from pathlib import Path

import msgspec

from adalloc.core.durations import HOUR
from adalloc.store.backup.file import Backup, Key, Kind, write_backup
from adalloc.store.connection.link import Command
from adalloc.store.connection.shard import LOST_LEDGER_ADVICE, Shard
from adalloc.store.delivery.quarters import read_page, score_of
from adalloc.store.errors import LostLedgerError
from adalloc.store.ledger.holds import unpack_hold
from adalloc.store.ledger.ledger import Ledger, pairs, read_format, read_meta
from adalloc.store.rows import AdTerms, Hold, HoldState

PAGE = 500

# Terms, slices and lapses are made anew on restoring, and the sample refills by itself.
_TOGETHER: dict[bytes, Kind] = {
    b"accounts": "hash",
    b"catalog": "hash",
    b"edits": "zset",
    b"traffic": "hash",
    b"prices": "string",
    b"curve": "string",
}
# Its holds do not say when they changed, and its release restores the lapses as they were.
_TOGETHER_IN_FORMAT_1: dict[bytes, Kind] = _TOGETHER | {b"holds": "hash", b"lapses": "zset"}
_EXPIRING: dict[bytes, Kind] = {b"u:": "hash", b"d:": "string", b"h:": "string"}
# A settlement is booked in the quarter of its hold. With the default windows, none is older. The
# service may have longer ones than this command, so the latest hours are read with the accounts.
_UNSETTLED_SECONDS = 3 * HOUR
_AFTER_ALL_SCORES = 2**53
_Record = tuple[msgspec.Raw, msgspec.Raw, int, msgspec.Raw]


async def back_up(ledger: Ledger, path: Path) -> Backup:
    backup = await take_backup(ledger)
    write_backup(backup, path)
    return backup


async def take_backup(ledger: Ledger) -> Backup:
    """In the format that the store has, so that the release which runs on it can take it back."""
    made_at, stored_format = ledger.clock(), max([await read_format(s) for s in ledger.shards])
    # The home shard goes last, so that its catalog knows every campaign that the rest names.
    keys = [key async for key in _read_history(ledger.home)]
    keys += [key for shard in reversed(ledger.shards) async for key in _read_shard(ledger, shard)]
    return Backup(stored_format, made_at, ledger.identity, await read_meta(ledger.home), keys)


async def scan_names(shard: Shard) -> AsyncIterator[list[bytes]]:
    stem, cursor = shard.keys.stem, None
    while cursor != b"0":
        cursor, keys = await shard.call("SCAN", cursor or 0, "MATCH", stem + b"*", "COUNT", PAGE)
        yield [key.removeprefix(stem) for key in keys]


async def _read_history(home: Shard) -> AsyncIterator[Key]:
    for hour in await home.call("HKEYS", home.keys.history):  # each is large
        if packed := await home.call("HGET", home.keys.history, hour):
            yield Key(home.index, b"history", "hash", None, [hour, packed])


async def _read_shard(ledger: Ledger, shard: Shard) -> AsyncIterator[Key]:
    if (await read_meta(shard)).get(b"id") != ledger.identity.id.encode():
        raise LostLedgerError(f"{shard} no longer holds this ledger. {LOST_LEDGER_ADVICE}")
    together = _TOGETHER_IN_FORMAT_1 if await read_format(shard) == 1 else _TOGETHER
    keys, options = shard.keys, ledger.options
    longest = max(_UNSETTLED_SECONDS, options.hold_seconds + options.late_seconds)
    unsettled = score_of((ledger.clock() - longest) // HOUR, 0)
    reads = [
        ("HGET", keys.meta, "sequence"),
        ("ZRANGEBYSCORE", keys.hours, unsettled, "+inf", "WITHSCORES"),
        *(_read_command(keys.stem + name, kind) for name, kind in together.items()),
    ]
    *_, (sequence, hours, *replies) = await shard.pipeline([("MULTI",), *reads, ("EXEC",)], 60)
    sequence = int(sequence or 0)
    yield Key(shard.index, b"hours", "zset", None, hours)
    for (name, kind), items in zip(together.items(), replies, strict=True):
        if items and items != [None]:
            yield Key(shard.index, name, kind, None, items)
    # Open holds first: one that ends between the two scans is then found by the second.
    if b"holds" not in together:
        async for page in _scan_hash(shard, keys.holds):
            then_open = (it for it in page.items() if unpack_hold(it[1]).opened_in <= sequence)
            yield Key(shard.index, b"holds", "hash", None, list(chain(*then_open)))
    async for key in _read_expiring(ledger, shard):
        for earlier in _as_it_was(key, sequence):
            yield earlier
    if await shard.call("EXISTS", keys.format_1_hours):
        async for page in _scan_hash(shard, keys.format_1_hours):
            yield Key(shard.index, b"delivery", "hash", None, list(chain(*page.items())))
    for rows, after in ((keys.format_3_creatives, _AFTER_ALL_SCORES), (keys.hours, unsettled)):
        first, name = 0, rows.removeprefix(keys.stem)
        while first < after:
            page, first = await read_page(shard, rows, first, after, PAGE)
            if page:
                yield Key(shard.index, name, "zset", None, list(chain(*page.items())))


async def _read_expiring(ledger: Ledger, shard: Shard) -> AsyncIterator[Key]:
    stem = shard.keys.stem
    async for names in scan_names(shard):
        kinds = {name: _EXPIRING[name[:2]] for name in names if name[:2] in _EXPIRING}
        reads = [_read_command(stem + name, kind) for name, kind in kinds.items()]
        replies = await shard.pipeline([*reads, *(("PTTL", stem + name) for name in kinds)])
        lifetimes = replies[len(kinds) :]
        for (name, kind), items, left in zip(kinds.items(), replies, lifetimes, strict=False):
            if left > 0 and items and items != [None]:
                yield Key(shard.index, name, kind, ledger.clock() + left / 1000, items)


def _as_it_was(key: Key, sequence: int) -> Iterator[Key]:
    if key.name.startswith(b"d:"):
        # A record is four values end to end. Behind the head of a list, they read as one.
        record = b"\x94" + key.items[0]
        try:
            made_in = msgspec.msgpack.decode(record, type=_Record)[2]
        except msgspec.DecodeError:  # format 1 has only two
            made_in = 0
        if made_in <= sequence:
            yield key
    elif not key.name.startswith(b"h:"):
        yield key
    elif (hold := unpack_hold(key.items[0])).opened_in <= sequence:
        opened = hold[: Hold._fields.index("state")]
        if hold.ended_in > sequence:
            yield Key(
                key.shard, b"holds", "hash", None, [key.name[2:], msgspec.msgpack.encode(opened)]
            )
        elif hold.revived_in > sequence:
            lapsed = (*opened, HoldState.LAPSED, hold.ended_in)
            yield key._replace(items=[msgspec.msgpack.encode(lapsed)])
        elif max(hold.priced_in, hold.clicked_in) > sequence and not isinstance(hold.terms, bool):
            yield key._replace(items=[msgspec.msgpack.encode(_as_shown(hold, sequence))])
        else:
            yield key


def _as_shown(hold: Hold, sequence: int) -> Hold:
    """Without the click and the price that came later."""
    if hold.clicked_in > sequence:
        hold = hold._replace(clicked_in=0)
    if hold.priced_in <= sequence:
        return hold
    hold = hold._replace(priced_in=0, asked_value=False)
    was_paid_when_shown = isinstance(hold.terms, AdTerms) and hold.terms.counts_impressions
    return hold if was_paid_when_shown else hold._replace(charged=(0, 0), unbilled=(0, 0))


async def _scan_hash(shard: Shard, key: bytes) -> AsyncIterator[dict[bytes, bytes]]:
    cursor = None
    while cursor != b"0":
        cursor, flat = await shard.call("HSCAN", key, cursor or 0, "COUNT", PAGE)
        yield pairs(flat)


def _read_command(key: bytes, kind: Kind) -> Command:
    if kind == "zset":
        return ("ZRANGE", key, 0, -1, "WITHSCORES")
    return ("HGETALL", key) if kind == "hash" else ("MGET", key)
