"""The connection to one shard, which follows it from server to server."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from math import inf
from time import monotonic
from typing import Any

from redis import exceptions

from adalloc.store.connection.channel import Channel, OnReply
from adalloc.store.connection.link import DISCONNECTED, Command, Link
from adalloc.store.connection.scripts import function, script
from adalloc.store.connection.topology import Location, Topology
from adalloc.store.errors import (
    DisconnectedError,
    FullError,
    LedgerError,
    MigratingError,
    StoreError,
    UncheckedError,
    UnreachableError,
)
from adalloc.store.keys import Keys

PATIENCE = 5.0
LOST_LEDGER_ADVICE = (
    "Paid ads are stopped, so that lost spend is not taken for fresh budget. Bring the store's "
    "data back or run `adalloc restore`; see 'A lost ledger' in docs/operating.md"
)

_REPLICA_WAIT_MS = 750  # less than a worker's patience, so that it is told the cause
_SEARCH_PAUSE = 0.1  # each search asks every Sentinel or node
_CHANNEL_PATIENCE = 1.0
_LEDGER_PROBLEMS = {
    "lost": f"no longer holds this ledger. {LOST_LEDGER_ADVICE}",
    "format": "now holds a newer format; upgrade adalloc",
    "clock": "has a time that is far from this host's; set the clock that is wrong",
    "shards": "now has another number of shards; restart adalloc",
}
_MOVING = (exceptions.TryAgainError, exceptions.AskError)
_GONE = (exceptions.ConnectionError, exceptions.ReadOnlyError, exceptions.ClusterDownError, OSError)


class Shard:
    def __init__(self, topology: Topology, prefix: str, index: int, replicas: int = 0) -> None:
        self.index = index
        self.keys = Keys(prefix, index)
        self._topology = topology
        self._replicas = replicas
        self._link: Link | None = None
        self._location = Location(0, None)
        self._is_located = False
        self._searched_at = -inf
        self._locating = asyncio.Lock()
        # A worker sets `check`, which makes the shard sound and then notes where and when that was.
        self.check: Callable[[], Awaitable[None]] | None = None
        self.checked_on: bytes | None = None
        self.epoch: int | None = None
        self.make_room: Callable[[], Awaitable[bool]] = _no_room

    @property
    def server(self) -> bytes:
        """The run of the server that was last reached, or failing that its address."""
        return (self._link.run_id or str(self._location.address).encode()) if self._link else b""

    @property
    def is_checked(self) -> bool:
        return self.checked_on == self.server

    def __str__(self) -> str:
        return f"the store at {self._topology.name}" + (f", shard {self.index}," * (self.index > 0))

    async def call(self, *command: Any, patience: float | None = PATIENCE) -> Any:
        return (await self.pipeline([command], patience=patience))[0]

    async def run(
        self,
        name: str,
        keys: Sequence[bytes],
        arguments: Sequence[Any],
        replicated: bool = False,
        patience: float | None = PATIENCE,
        checked: bool = False,
    ) -> Any:
        """Run a script. `replicated` waits for as many replicas as the settings ask for.

        `checked` keeps it from a server on which the shard has not been checked.
        """
        code = script(name)
        commands: list[Command] = [("EVALSHA", code.sha, len(keys), *keys, *arguments)]
        if replicated and self._replicas:
            commands.append(("WAIT", self._replicas, _REPLICA_WAIT_MS))
        while True:
            try:
                reply, *replicas = await self.pipeline(commands, patience, checked)
                break
            except _ScriptMissingError:
                commands[0] = ("EVAL", code.source, *commands[0][2:])
            except FullError:
                if not await self.make_room():
                    raise
            except UncheckedError:
                if checked and self.check:
                    await asyncio.shield(self.check())
                raise
        if replicas and replicas[0] < self._replicas:
            raise self._too_few(replicas[0])
        return reply

    async def pipeline(
        self, commands: Sequence[Command], patience: float | None = PATIENCE, checked: bool = False
    ) -> list[Any]:
        """One round trip, tried once. Replies are raw: bytes, numbers and lists."""
        async with self._reaching(patience) as link:
            return await link.send(
                commands, self._require_check if checked and self.check else None
            )

    def channel(self) -> Channel | None:
        """If it is open, and leads to the server on which the shard was checked."""
        channel = self._link and self._link.channel
        return channel if channel and channel.is_open and self.is_checked else None

    async def open_channel(self, script_name: str) -> None:
        """Find the server, check the shard there if need be, and connect the channel to it."""
        async with self._reaching(_CHANNEL_PATIENCE) as link:
            if not (link.channel and link.channel.is_open):
                await link.open_channel(await _load(link, script_name))
        if self.check and not self.is_checked:
            await asyncio.shield(self.check())
        self._require_check()

    def send_on(self, channel: Channel, command: Command, on_reply: OnReply) -> None:
        """`on_reply` gets the reply, once enough replicas have it, or else a StoreError."""
        if not self._replicas:
            return channel.send(command, partial(self._pass_on, channel, on_reply))
        replies: list[Any] = []

        def on_replicated(count: int | Exception) -> None:
            failure = next(
                (each for each in (*replies, count) if isinstance(each, Exception)), None
            )
            if isinstance(count, int) and count < self._replicas and not failure:
                return on_reply(self._too_few(count))
            return self._pass_on(channel, on_reply, failure or replies[0])

        channel.send(command, replies.append)
        return channel.send(("WAIT", self._replicas, _REPLICA_WAIT_MS), on_replicated)

    async def follow_sentinel(self) -> None:
        """A demoted primary takes writes for some seconds more, and loses them. So ask often."""
        if not self._topology.sentinel_name:
            return
        with suppress(exceptions.RedisError, OSError):  # the primary may be up while no Sentinel is
            location = await self._topology.locate(self.keys.slot)
            async with self._locating:
                if location.config_epoch >= self._location.config_epoch:
                    await self._move_to(location)

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()
        await self._topology.close()

    @asynccontextmanager
    async def _reaching(self, patience: float | None) -> AsyncIterator[Link]:
        try:
            async with asyncio.timeout(patience):
                yield (self._link if self._is_located else None) or await self._locate()
        except (exceptions.RedisError, OSError) as error:
            raise self._explain(error) from None

    def _pass_on(self, channel: Channel, on_reply: OnReply, reply: Any) -> None:
        if not isinstance(reply, Exception):
            return on_reply(reply)
        if _lacks_script(reply) or isinstance(reply, exceptions.ReadOnlyError):
            channel.cut()  # a new one loads the script, and may lead to the new primary
        return on_reply(self._explain(reply))

    def _too_few(self, replicas: int) -> StoreError:
        return StoreError(f"{self} reached {replicas} of {self._replicas} replicas")

    def _require_check(self) -> None:
        if not self.is_checked:
            raise UncheckedError(f"{self} is on another server, and is being checked")

    async def _locate(self) -> Link:
        async with self._locating:
            if self._link and (self._is_located or monotonic() - self._searched_at < _SEARCH_PAUSE):
                return self._link
            self._searched_at = monotonic()
            return await self._move_to(await self._topology.locate(self.keys.slot))

    async def _move_to(self, location: Location) -> Link:
        """The former server's last replies come first, so that they are among what is put back."""
        if self._link and location.address != self._location.address:
            former, self._link = self._link, None
            await former.close()
        self._link = self._link or self._topology.link(location.address, identify=True)
        self._location, self._is_located = location, True
        return self._link

    def _explain(self, error: Exception) -> StoreError:
        cause = str(error)
        if _lacks_script(error):
            return _ScriptMissingError(f"{self} has lost its scripts")
        if "LEDGER behind" in cause:
            return UnreachableError(f"{self} has not taken up the latest campaign edit yet")
        if "LEDGER unchecked" in cause:
            self.checked_on = None
            return UncheckedError(f"{self} has gone back to older data")
        if "LEDGER " in cause:
            return LedgerError(f"{self} {_LEDGER_PROBLEMS[cause.split('LEDGER ')[1].split()[0]]}")
        if isinstance(error, _MOVING):
            self._is_located = False
            return MigratingError(f"{self} is moving to another node")
        if isinstance(error, exceptions.OutOfMemoryError):
            return FullError(f"{self} refused: {cause}")
        if isinstance(error, exceptions.AuthenticationError):
            return StoreError(f"{self} refused the user name or password")
        if isinstance(error, _GONE):
            self._is_located = False
            kind = DisconnectedError if isinstance(error, DISCONNECTED) else UnreachableError
            return kind(f"{self} cannot be reached: {cause or 'no answer in time'}")
        return StoreError(f"{self} refused: {cause}")


async def _load(link: Link, name: str) -> Command:
    """Returns how to call the script. Some servers, and some users, may not load functions."""
    try:
        await link.send([("FUNCTION", "LOAD", "REPLACE", function(name).library)])
        return b"FCALL", function(name).name
    except exceptions.ResponseError:
        await link.send([("SCRIPT", "LOAD", script(name).source)])
        return b"EVALSHA", script(name).sha


def _lacks_script(error: Exception) -> bool:
    return isinstance(error, exceptions.NoScriptError) or "Function not found" in str(error)


class _ScriptMissingError(UnreachableError):
    pass


async def _no_room() -> bool:
    return False
