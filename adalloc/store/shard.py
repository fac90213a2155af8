"""The connection to one shard, which follows it from server to server."""

import asyncio
from collections.abc import Sequence
from time import monotonic
from typing import Any

from redis import exceptions

from adalloc.store.errors import LedgerError, MigratingError, StoreError, UnreachableError
from adalloc.store.keys import Keys
from adalloc.store.link import Command, Link
from adalloc.store.scripts import script
from adalloc.store.topology import Address, Topology

PATIENCE = 5.0
LOST_LEDGER_ADVICE = (
    "Paid ads are stopped, so that lost spend is not taken for fresh budget. Bring the store's "
    "data back or run `adalloc restore`; see 'A lost ledger' in docs/operating.md"
)

_REPLICA_WAIT_MS = 1000
_SENTINEL_POLL_SECONDS = 0.25
_LEDGER_PROBLEMS = {
    "lost": f"no longer holds this ledger. {LOST_LEDGER_ADVICE}",
    "format": "now holds a newer format; upgrade adalloc",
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
        self._locating = asyncio.Lock()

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
    ) -> Any:
        """Run a script. `replicated` waits for as many replicas as the settings ask for."""
        code = script(name)
        commands: list[Command] = [("EVALSHA", code.sha, len(keys), *keys, *arguments)]
        if replicated and self._replicas:
            commands.append(("WAIT", self._replicas, _REPLICA_WAIT_MS))
        try:
            replies = await self.pipeline(commands, patience=patience)
        except _ScriptMissingError:
            commands[0] = ("EVAL", code.source, *commands[0][2:])
            replies = await self.pipeline(commands, patience=patience)
        if len(replies) > 1 and replies[1] < self._replicas:
            raise StoreError(f"{self} reached {replies[1]} of {self._replicas} replicas")
        return replies[0]

    async def pipeline(
        self, commands: Sequence[Command], patience: float | None = PATIENCE
    ) -> list[Any]:
        """One round trip, tried once. Replies are raw: bytes, numbers and lists."""
        try:
            async with asyncio.timeout(patience):
                link = self._link if self._located_at else None
                return await (link or await self._locate()).send(commands)
        except (exceptions.RedisError, OSError) as error:
            raise self._explain(error) from None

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

    async def _locate(self) -> Link:
        async with self._locating:
            if self._link and self._located_at:
                return self._link
            return await self._move_to(await self._topology.locate(self.keys.slot))

    async def _move_to(self, address: Address) -> Link:
        self._located_at = monotonic()
        if self._link and address == self._address:
            return self._link
        former, link = self._link, self._topology.link(address)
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
        if "LEDGER " in cause:
            return LedgerError(f"{self} {_LEDGER_PROBLEMS[cause.split('LEDGER ')[1].split()[0]]}")
        if isinstance(error, _MOVING):
            self._located_at = None
            return MigratingError(f"{self} is moving to another node")
        if isinstance(error, exceptions.AuthenticationError):
            return StoreError(f"{self} refused the user name or password")
        if isinstance(error, _GONE):
            self._located_at = None
            return UnreachableError(f"{self} cannot be reached: {cause or 'no answer in time'}")
        return StoreError(f"{self} refused: {cause}")


class _ScriptMissingError(UnreachableError):
    pass
