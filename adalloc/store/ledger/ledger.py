"""The ledger as a whole: its identity, its shards, and the context that each script is given."""

import asyncio
import secrets
import struct
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from time import time
from typing import Any, NamedTuple, Self

import msgspec

from adalloc.core.days import Day
from adalloc.store.connection.shard import LOST_LEDGER_ADVICE, PATIENCE, Shard
from adalloc.store.connection.topology import Topology
from adalloc.store.errors import (
    LedgerError,
    LostLedgerError,
    NoLedgerError,
    StoreError,
    UnreachableError,
)
from adalloc.store.keys import FORMAT

Clock = Callable[[], float]
Days = Mapping[str, Mapping[str, float]]

RESTORING = "restoring"  # in place of the ledger's id, so that nobody serves from half of it

_pack_varying = struct.Struct("<dd").pack
_RETRY_SECONDS = (0.0, 0.05, 0.2, 0.75)


@dataclass(frozen=True, repr=False)
class StoreOptions:
    url: str
    prefix: str = "adalloc"
    shards: int | None = None  # None: as many as the ledger has, and one for a new ledger
    wait_for_replicas: int = 0
    retry_seconds: float = 120.0
    hold_seconds: float = 300.0
    late_seconds: float = 3600.0
    allow_anonymous: bool = False
    max_clock_skew: float | None = None  # seconds between the ledger's clock and the store's

    def connect(self, shards: int) -> list[Shard]:
        topology = Topology(self.url)
        return [Shard(topology, self.prefix, i, self.wait_for_replicas) for i in range(shards)]


class Identity(NamedTuple):
    id: str
    salt: str  # for hashing user ids
    shards: int

    def fields(self) -> list[Any]:
        counters = ["version", 0, "revision", 0]
        own = ["id", self.id, "salt", self.salt, "shards", self.shards]
        return ["format", FORMAT, *own, *counters]


class Ledger:
    def __init__(self, options: StoreOptions, identity: Identity, clock: Clock = time) -> None:
        self.options = options
        self.identity = identity
        self.clock = clock
        self.is_new = False  # opening it has created it
        self.shards = options.connect(identity.shards)
        self.home = self.shards[0]  # also holds the catalog, the prices and the sample
        for shard in self.shards:
            shard.make_room = partial(self._make_room, shard)
        self._user_hash = blake2b(key=bytes.fromhex(identity.salt), digest_size=8)
        self._context = {
            "ledger": identity.id,
            "format": FORMAT,
            "shards": identity.shards,
            "retry_seconds": options.retry_seconds,
            "hold_seconds": options.hold_seconds,
            "late_seconds": options.late_seconds,
            "allow_anonymous": options.allow_anonymous,
            "replicas": options.wait_for_replicas,
            "max_skew": options.max_clock_skew,
        }

    @classmethod
    async def open(
        cls,
        options: StoreOptions,
        clock: Clock = time,
        create: bool = False,
        expected_id: str | None = None,
        migrate: bool = True,
    ) -> Self:
        """`expected_id` is the ledger that this store held before. Its loss is then an error.

        A migration stops any older release on the store, so a reader passes `migrate=False`.
        """
        (home, second), fresh = options.connect(2), None
        try:
            meta = await read_meta(home)
            if not meta and not expected_id and create and not await _holds_a_ledger(second):
                fresh = Identity(secrets.token_hex(8), secrets.token_hex(16), options.shards or 1)
                meta = pairs(await home.run("create", [home.keys.meta], fresh.fields()))
        finally:
            await home.close()
            await second.close()
        if not meta and not expected_id and not create:
            raise NoLedgerError(
                f"{home} holds no ledger yet; `adalloc serve` or `adalloc init` starts one"
            )
        ledger = cls(options, _identity(meta, home, options, expected_id), clock)
        ledger.is_new = ledger.identity == fresh
        if create and meta[b"version"] == b"0":  # no campaign yet, so no shard has lost anything
            for shard in ledger.shards[1:]:
                await shard.run("create", [shard.keys.meta], ledger.identity.fields())
        try:
            for shard in ledger.shards if migrate else ():
                with suppress(UnreachableError, LedgerError):  # a worker does it when it is back
                    await ledger.migrate(shard)
        except BaseException:
            await ledger.__aexit__()
            raise
        return ledger

    async def needs_migration(self) -> bool:
        for shard in self.shards:
            with suppress(UnreachableError):
                old_keys = shard.keys.format_1_hours, shard.keys.format_3_creatives
                is_half_done = await shard.call("EXISTS", *old_keys)
                if is_half_done or await read_format(shard) < FORMAT:
                    return True
        return False

    async def migrate(self, shard: Shard) -> None:
        """Bring a shard up from an older format. It can be cut off between any two steps."""
        old_hours, cursor = shard.keys.format_1_hours, b"0"
        if await read_format(shard) < FORMAT:
            keys = [shard.keys.meta, shard.keys.accounts]
            await shard.run("raise_format", keys, [self.identity.id, FORMAT])
        while await shard.call("EXISTS", old_hours):
            cursor = await self.run(shard, "move_hours", [old_hours], [cursor])
        while await shard.call("EXISTS", shard.keys.format_3_creatives):
            await self.run(shard, "move_creatives", [shard.keys.format_3_creatives])

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*(shard.close() for shard in self.shards))

    def context(self, days: Days | None = None, seen: int = 0, **more: object) -> bytes:
        """`days` gives today in each time zone, which Lua cannot work out. See `lua/shard.lua`."""
        steady = msgspec.msgpack.encode(self._context | {"days": days or {}} | more)
        return _pack_varying(self.clock(), seen) + steady

    async def run(
        self,
        shard: Shard,
        script: str,
        keys: Sequence[bytes] = (),
        arguments: Sequence[Any] = (),
        days: Days | None = None,
        replicated: bool = False,
        patience: float = PATIENCE,
        checked: bool = False,
    ) -> Any:
        """Run a script. All are safe to repeat, so a lost call is tried again."""
        loop = asyncio.get_running_loop()
        give_up_at, keys = loop.time() + patience, [*shard.keys.fixed, *keys]

        async def attempt() -> Any:
            context = self.context(days, epoch=shard.epoch if checked else None)
            left = give_up_at - loop.time()
            return await shard.run(script, keys, [context, *arguments], replicated, left, checked)

        for pause in _RETRY_SECONDS:
            try:
                return await attempt()
            except UnreachableError:
                if loop.time() + pause >= give_up_at:
                    raise
            await asyncio.sleep(pause)
        return await attempt()

    def hash_user(self, user_id: str) -> int:
        """Never zero. Salted, so that a list of ids is not enough to look users up elsewhere."""
        digest = self._user_hash.copy()
        digest.update(user_id.encode())
        return int.from_bytes(digest.digest()) >> 1 or 1

    async def risks(self) -> list[str]:
        """A warning for each setting by which a server may lose the ledger's keys."""
        risks = []
        for shard in self.shards:
            info = await read_info(shard, "memory") | await read_info(shard, "persistence")
            if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
                risks.append(
                    f"{shard} has the eviction policy {policy}, which can drop budgets, caps and "
                    "retry records; set maxmemory-policy to noeviction"
                )
            if info.get("aof_enabled") == "0":
                risks.append(
                    f"{shard} has appendonly off, so a restart takes it back to its last snapshot; "
                    "set appendonly to yes, or run it with a replica"
                )
        return risks

    async def drop_oldest_forecast(self) -> bool:
        home = self.home
        if id := await home.call("LPOP", home.keys.answered):
            await home.call("DEL", home.keys.forecast(id.decode()))
        return bool(id)

    async def _make_room(self, full: Shard) -> bool:
        """Forecasts give way to decisions, then the sample, then the history. False if none can."""
        home = self.home
        if full.server != home.server:
            return False
        if await self.drop_oldest_forecast():
            return True
        if chunks := await home.call("XLEN", home.keys.sample):
            await home.call("XTRIM", home.keys.sample, "MAXLEN", chunks * 3 // 4)
            return True
        return bool(await home.call("DEL", home.keys.history))


def days_for_scripts(days: Mapping[str, Day]) -> Days:
    return {zone: {"number": day.number, "ends": day.end} for zone, day in days.items()}


def hash_impression(impression_id: str) -> int:
    return int.from_bytes(blake2b(impression_id.encode(), digest_size=12).digest())


def pairs(flat: Sequence[bytes]) -> dict[bytes, bytes]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


async def read_meta(shard: Shard) -> dict[bytes, bytes]:
    return pairs(await shard.call("HGETALL", shard.keys.meta))


async def read_format(shard: Shard) -> int:
    return int(await shard.call("HGET", shard.keys.meta, "format") or FORMAT)


async def read_info(shard: Shard, section: str) -> dict[str, str]:
    """Empty where the server will not say."""
    try:
        lines = (await shard.call("INFO", section)).decode().split()
    except StoreError:
        return {}
    return dict(line.split(":", 1) for line in lines if ":" in line)


async def _holds_a_ledger(shard: Shard) -> bool:
    """A second shard with data shows that an empty home shard was lost, not new."""
    try:
        return bool(await read_meta(shard))
    except UnreachableError:
        return False


def _identity(
    meta: Mapping[bytes, bytes], home: Shard, options: StoreOptions, expected_id: str | None
) -> Identity:
    if int(meta.get(b"format", 0)) > FORMAT:
        raise LedgerError(
            f"{home} holds data of format {int(meta[b'format'])}, and this release reads only up "
            f"to {FORMAT}; upgrade adalloc"
        )
    if meta.get(b"id") == RESTORING.encode():
        raise LostLedgerError(f"{home} is in the middle of a restore; let it end, or run it again")
    if b"id" not in meta or expected_id not in (None, meta[b"id"].decode()):
        found = f"the ledger {meta[b'id'].decode()}" if b"id" in meta else "none"
        raise LostLedgerError(
            f"{home} no longer holds the ledger that it had; it has {found}. {LOST_LEDGER_ADVICE}"
        )
    identity = Identity(meta[b"id"].decode(), meta[b"salt"].decode(), int(meta[b"shards"]))
    if options.shards not in (None, identity.shards):
        raise LedgerError(
            f"shards: the ledger has {identity.shards}, not {options.shards}; to change that, use "
            "`adalloc backup` and `adalloc restore --shards`"
        )
    return identity
