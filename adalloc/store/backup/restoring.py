"""Putting a backup into a store. No shard serves until all of them are whole."""

import secrets
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from adalloc.core.errors import InputError
from adalloc.store.backup.file import Backup, Key
from adalloc.store.backup.taking import PAGE, scan_names
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.slices import rebalance
from adalloc.store.catalog.terms import send_terms
from adalloc.store.connection.link import Command
from adalloc.store.connection.shard import Shard
from adalloc.store.delivery.quarters import Line, unpack_past_quarter
from adalloc.store.errors import LedgerError
from adalloc.store.ledger.accounts import from_parts, unpack_accounts
from adalloc.store.ledger.holds import unpack_hold
from adalloc.store.ledger.ledger import (
    RESTORING,
    Clock,
    Identity,
    Ledger,
    StoreOptions,
    pairs,
    read_meta,
)
from adalloc.store.rows import Account


async def restore(backup: Backup, options: StoreOptions, clock: Clock, replace: bool) -> Identity:
    """Into as many shards as `options` asks for."""
    identity = backup.identity._replace(shards=options.shards or backup.identity.shards)
    if identity.shards < backup.identity.shards:
        raise InputError(f"shards: the backup has {backup.identity.shards}, and can only grow")
    async with Ledger(options, identity._replace(id=RESTORING), clock) as ledger:
        await _check_target(ledger, replace)
        for shard in ledger.shards:
            await _begin(ledger, shard, backup)
        for shard in ledger.shards:
            commands = _writes(backup, shard, identity.shards, clock())
            while page := list(islice(commands, PAGE)):
                await shard.pipeline(page)
        await _derive_terms(ledger)
        for shard in ledger.shards:
            await ledger.migrate(shard)
        # Running workers have seen later spend. The mark tells them not to put it back.
        mark = secrets.token_hex(8)
        for shard in reversed(ledger.shards):
            await shard.call("HSET", shard.keys.meta, "id", identity.id, "restored", mark)
    return identity


async def _check_target(ledger: Ledger, replace: bool) -> None:
    ids = [(await read_meta(shard)).get(b"id", b"").decode() for shard in ledger.shards]
    if not replace and any(ids) and RESTORING not in ids:
        raise LedgerError(f"{ledger.home} already holds a ledger; --replace overwrites it")
    if (allowed := ledger.options.max_clock_skew) is None:
        return
    for shard in ledger.shards:
        if abs(int((await shard.call("TIME"))[0]) - ledger.clock()) > allowed:
            raise LedgerError(
                f"{shard} has a time that is far from this host's; nothing was changed"
            )


async def _begin(ledger: Ledger, shard: Shard, backup: Backup) -> None:
    meta = shard.keys.meta
    published = chain(*((name, backup.counters.get(name, 0)) for name in (b"prices", b"curve")))
    # Later than any in the backup, which a later backup compares with it.
    sequence = max(
        (account.sequence for account in _accounts(backup, shard.index).values()), default=0
    )
    fields = [*ledger.identity.fields(), *published, "sequence", sequence]
    await shard.pipeline([("MULTI",), ("DEL", meta), ("HSET", meta, *fields), ("EXEC",)])
    async for names in scan_names(shard):
        if names:
            await shard.call("UNLINK", *(shard.keys.stem + name for name in names))


def _writes(backup: Backup, shard: Shard, shards: int, now: float) -> Iterator[Command]:
    """Release 1.0 read a running ledger at several moments. The accounts' moment is what counts."""
    keys, accounts = shard.keys, _accounts(backup, shard.index)
    holds = pairs(_items(backup, shard.index, b"holds"))
    held: Counter[int] = Counter()
    estimated: Counter[int] = Counter()
    for hold_id, packed in holds.items():
        hold = unpack_hold(packed)
        yield ("HSET", keys.holds, hold_id, packed)
        yield ("ZADD", keys.lapses, hold.lapses, hold_id)
        if hold.state:  # it was shown at once, and holds nothing
            continue
        own = (hold.number, hold.day, hold.cost)
        for number, _, parts in [own, hold.advertiser] if hold.advertiser else [own]:
            [nanos] = from_parts(parts)
            held[number] += nanos
            estimated[number] += nanos * hold.is_estimate
    for number, account in accounts.items():
        yield (
            "HSET",
            keys.accounts,
            number,
            _holding(account, held[number], estimated[number]).pack(),
        )
    hours = pairs(_items(backup, shard.index, b"hours"))
    for line, packed in {unpack_past_quarter(packed)[0]: packed for packed in hours}.items():
        if line.number in accounts and not _closed_later(line, accounts[line.number]):
            yield ("ZADD", keys.hours, hours[packed], packed)
    for key in backup.keys:
        # A user's caps follow the user to the shard that the new count gives.
        owner = int(key.name[2:], 16) % shards if key.name.startswith(b"u:") else key.shard
        is_written = key.name in (b"accounts", b"holds", b"lapses", b"hours")
        ended_later = key.name.startswith(b"h:") and key.name[2:] in holds
        if owner == shard.index and not (is_written or ended_later):
            yield from _write_key(keys.stem + key.name, key, now)


def _closed_later(line: Line, account: Account) -> bool:
    """Whether the account had not yet handed this quarter on to the past ones, when it was read."""
    return (
        line.quarter >= account.quarter
        and line.payer == account.quarter_payer
        and not line.creative
    )


def _holding(account: Account, held: int, estimated: int) -> Account:
    """The account, holding only what the backup's holds add up to.

    A hold that was given back during the backup is missing from it, but may still be in `held`.
    That happens within moments of the hold, so the difference also comes off the account's day.
    """
    return account._replace(
        held=held,
        estimated=estimated,
        day_committed=max(account.day_committed - (account.held - held), 0),
        day_estimated=max(account.day_estimated - (account.estimated - estimated), 0),
    )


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


def _items(backup: Backup, shard: int, name: bytes) -> list[bytes]:
    return list(
        chain(*(key.items for key in backup.keys if (key.shard, key.name) == (shard, name)))
    )


def _accounts(backup: Backup, shard: int) -> dict[int, Account]:
    """One for every campaign, so that none is taken for new and handed an even share."""
    stored = {
        a.number: a for a in unpack_accounts(b"".join(_items(backup, shard, b"accounts")[1::2]))
    }
    numbers = map(int, _items(backup, 0, b"catalog")[::2])
    return {number: stored.get(number, Account(number)) for number in numbers}


async def _derive_terms(ledger: Ledger) -> None:
    catalog = Catalog(ledger)
    await catalog.refresh()
    catalog.version = max((entry.edited_in for entry in catalog.by_number.values()), default=0)
    for shard in ledger.shards:
        await send_terms(catalog, shard, 0, catalog.version, catalog.by_number.values())
    if len(ledger.shards) > 1:
        await rebalance(catalog, catalog.by_number, ledger.shards)
