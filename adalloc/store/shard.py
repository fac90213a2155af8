"""The connection to one shard, which follows it from server to server."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from math import inf
from time import monotonic
from typing import Any

from redis import exceptions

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
from adalloc.store.line import Line
from adalloc.store.link import DISCONNECTED, Command, Link
from adalloc.store.scripts import script
from adalloc.store.topology import Address, Topology

PATIENCE = 5.0
LOST_LEDGER_ADVICE = (
    "Paid ads are stopped, so that lost spend is not taken for fresh budget. Bring the store's "
    "data back or run `adalloc restore`; see 'A lost ledger' in docs/operating.md"
)

_REPLICA_WAIT_MS = 750  # less than a worker's patience, so that it is told the cause
_SENTINEL_POLL_SECONDS = 0.25
_SEARCH_PAUSE = 0.1  # each search opens a connection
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
        self._address: Address = None
        self._located_at: float | None = None
        self._searched_at = -inf
        self._locating = asyncio.Lock()
        # A worker sets `check`, which makes the shard sound and then notes where that was.
        self.check: Callable[[], Awaitable[None]] | None = None
        self.checked_on: bytes | None = None
        self.make_room: Callable[[Shard], Awaitable[bool]] | None = None

    @property
    def server(self) -> bytes:
        """The run of the server that was last reached, or failing that its address."""
        return (self._link and self._link.run_id) or str(self._address).encode()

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
                if not (self.make_room and await self.make_room(self)):
                    raise
            except UncheckedError:
                if checked and self.check:
                    await asyncio.shield(self.check())
                raise
        if replicas and replicas[0] < self._replicas:
            raise StoreError(f"{self} reached {replicas[0]} of {self._replicas} replicas")
        return reply

    async def pipeline(
        self, commands: Sequence[Command], patience: float | None = PATIENCE, checked: bool = False
    ) -> list[Any]:
        """One round trip, tried once. Replies are raw: bytes, numbers and lists."""
        try:
            async with asyncio.timeout(patience):
                link = (self._link if self._located_at else None) or await self._locate()
                guard = self._require_check if checked and self.check else None
                return await link.send(commands, guard)
        except (exceptions.RedisError, OSError) as error:
            raise self._explain(error) from None

    def line(self) -> Line | None:
        """For a call that needs none of `run`'s care: no search, no check and no replica."""
        is_plain = self._located_at and not self._replicas and self.checked_on == self.server
        return self._link.line() if self._link and is_plain else None

    async def follow_sentinel(self) -> None:
        """A demoted primary takes writes for some seconds more, and loses them. So ask often."""
        age = monotonic() - (self._located_at or 0)
        if self._topology.sentinel_name and age > _SENTINEL_POLL_SECONDS:
            try:
                await self._move_to(await self._topology.locate(self.keys.slot))
            except (exceptions.RedisError, OSError):
                return  # the primary may well be up while no Sentinel is

    async def close(self) -> None:
        if self._link:
            await self._link.close()

    def _require_check(self) -> None:
        if self.checked_on != self.server:
            raise UncheckedError(f"{self} is on another server, and is being checked")

    async def _locate(self) -> Link:
        async with self._locating:
            if self._link and self._located_at:
                return self._link
            if self._link and monotonic() - self._searched_at < _SEARCH_PAUSE:
                return self._link
            self._searched_at = monotonic()
            return await self._move_to(await self._topology.locate(self.keys.slot))

    async def _move_to(self, address: Address) -> Link:
        self._located_at = monotonic()
        if self._link and address == self._address:
            return self._link
        former, link = self._link, self._topology.link(address, identify=True)
        self._link, self._address = link, address
        if former:
            await former.close()
        return link

    def _explain(self, error: Exception) -> StoreError:
        cause = str(error)
        if isinstance(error, exceptions.NoScriptError):
            return _ScriptMissingError(f"{self} has lost its scripts")
        if "LEDGER behind" in cause:
            return UnreachableError(f"{self} has not taken up the latest campaign edit yet")
        if "LEDGER unchecked" in cause:
            return UncheckedError(f"{self} has gone back to older data")
        if "LEDGER " in cause:
            return LedgerError(f"{self} {_LEDGER_PROBLEMS[cause.split('LEDGER ')[1].split()[0]]}")
        if isinstance(error, _MOVING):
            self._located_at = None
            return MigratingError(f"{self} is moving to another node")
        if isinstance(error, exceptions.OutOfMemoryError):
            return FullError(f"{self} refused: {cause}")
        if isinstance(error, exceptions.AuthenticationError):
            return StoreError(f"{self} refused the user name or password")
        if isinstance(error, _GONE):
            self._located_at = None
            kind = DisconnectedError if isinstance(error, DISCONNECTED) else UnreachableError
            return kind(f"{self} cannot be reached: {cause or 'no answer in time'}")
        return StoreError(f"{self} refused: {cause}")


class _ScriptMissingError(UnreachableError):
    pass
