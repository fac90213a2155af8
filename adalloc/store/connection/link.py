"""A few connections to one server, and a channel.

redis-py's client adds retries, callbacks and instrumentation that cost more than a decision does.
Its connections have what is needed here: TLS, logging in, hiredis, and closing when cancelled, so
that a late reply never reaches the next caller.
"""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import ReadOnlyError, ResponseError

from adalloc.store.connection.channel import Channel
from adalloc.store.connection.channel import Command as Command
from adalloc.store.errors import UncheckedError

DISCONNECTED = (RedisConnectionError, ConnectionError)

_MAX_CONNECTIONS = 32
_CLOSING_SECONDS = 1.0
_CLOSING_POLL_SECONDS = 0.002


class Link:
    def __init__(self, connect: Callable[[], AbstractConnection], identify: bool = False) -> None:
        """With `identify`, each new connection asks which run of which server it has reached."""
        self.run_id = b""  # empty where the server will not say
        self.channel: Channel | None = None
        self._connect = connect
        self._identify = identify
        self._idle: list[AbstractConnection] = []
        self._busy: set[AbstractConnection] = set()
        self._room = asyncio.Semaphore(_MAX_CONNECTIONS)
        self._closed = False

    async def send(
        self, commands: Sequence[Command], on_connected: Callable[[], None] | None = None
    ) -> list[Any]:
        """One round trip, tried once. Replies are raw, and the first error among them is raised.

        `on_connected` can raise UncheckedError to keep the commands from a server that has changed.
        """
        packed = b"".join(map(hiredis.pack_command, commands))
        async with self._room, self._using(await self._take()) as connection:
            if on_connected:
                on_connected()
            await connection.send_packed_command(packed, check_health=False)
            replies = [await _read(connection) for _ in commands]
        self._idle.append(connection)
        # A demoted primary keeps its connections, while its address may lead to the new one.
        if any(isinstance(reply, ReadOnlyError) for reply in replies):
            await self._hang_up()
        for reply in replies:
            if isinstance(reply, ResponseError):
                raise reply
        return replies

    async def open_channel(self, script_call: Command) -> None:
        if self.channel:
            await self.channel.close()
        async with self._using(self._connect()) as connection:
            self.channel = Channel(connection, script_call)

    async def close(self) -> None:
        """Calls that are under way get a moment to end, so that their outcome is known."""
        self._closed = True
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSING_SECONDS):
                    while self._busy or (self.channel and self.channel.is_busy):
                        await asyncio.sleep(_CLOSING_POLL_SECONDS)
        finally:
            self._idle += self._busy
            await self._hang_up()

    @asynccontextmanager
    async def _using(self, connection: AbstractConnection) -> AsyncIterator[AbstractConnection]:
        self._busy.add(connection)
        try:
            if not connection.is_connected:
                await connection.connect()  # type: ignore[no-untyped-call]
                await self._learn_run_id(connection)
            if self._closed:
                raise ConnectionError("the connection was closed")
            yield connection
        except UncheckedError:
            self._idle.append(connection)
            raise
        except BaseException as error:
            await connection.disconnect(nowait=True)
            if isinstance(error, DISCONNECTED):
                await self._drop_idle()  # what has cut one has often cut all
            raise
        finally:
            self._busy.discard(connection)

    async def _learn_run_id(self, connection: AbstractConnection) -> None:
        if not self._identify:
            return
        await connection.send_command("INFO", "server", check_health=False)
        info = await _read(connection)
        found = re.search(rb"run_id:(\w+)", info) if isinstance(info, bytes) else None
        if found and found[1] != self.run_id:
            self.run_id = found[1]
            await self._hang_up()  # the others still lead to the former server

    async def _hang_up(self) -> None:
        if self.channel:
            await self.channel.close()
        await self._drop_idle()

    async def _drop_idle(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def _take(self) -> AbstractConnection:
        while self._idle:
            connection = self._idle.pop()
            if await _is_quiet(connection):
                return connection
            await connection.disconnect(nowait=True)
        return self._connect()


async def _is_quiet(connection: AbstractConnection) -> bool:
    """False once the server has hung up."""
    try:
        return not await connection.can_read()
    except RedisConnectionError:
        return False


async def _read(connection: AbstractConnection) -> Any:
    try:
        return await connection.read_response()
    except ResponseError as error:
        return error
