"""A few connections to one server, and a line.

redis-py's client adds retries, callbacks and instrumentation that cost more than a decision does.
Its connections have what is needed here: TLS, logging in, hiredis, and closing when cancelled, so
that a late reply never reaches the next caller.
"""

import asyncio
import re
from collections.abc import Callable, Sequence
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import ReadOnlyError, ResponseError

from adalloc.store.errors import UncheckedError
from adalloc.store.line import Command as Command
from adalloc.store.line import Line

DISCONNECTED = (RedisConnectionError, ConnectionError)

_MAX_CONNECTIONS = 32


class Link:
    def __init__(self, connect: Callable[[], AbstractConnection], identify: bool = False) -> None:
        """With `identify`, each new connection asks which run of which server it has reached."""
        self.run_id = b""  # empty where the server will not say
        self._connect = connect
        self._identify = identify
        self._idle: list[AbstractConnection] = []
        self._room = asyncio.Semaphore(_MAX_CONNECTIONS)
        self._line: Line | None = None
        self._wants_line = self._closed = False

    def line(self) -> Line | None:
        """If none is open, the next connection that completes a round trip becomes it."""
        if self._line and self._line.is_open:
            return self._line
        self._wants_line = True
        return None

    async def send(
        self, commands: Sequence[Command], on_connected: Callable[[], None] | None = None
    ) -> list[Any]:
        """One round trip, tried once. Replies are raw, and the first error among them is raised.

        `on_connected` can raise UncheckedError to keep the commands from a server that has changed.
        """
        packed = b"".join(map(hiredis.pack_command, commands))
        async with self._room:
            connection = await self._take()
            try:
                if self._identify and not connection.is_connected:
                    self.run_id = await _run_id(connection)
                if on_connected:
                    on_connected()
                await connection.send_packed_command(packed, check_health=False)
                replies = [await _read(connection) for _ in commands]
            except UncheckedError:
                self._idle.append(connection)
                raise
            except BaseException as error:
                await connection.disconnect(nowait=True)
                if isinstance(error, DISCONNECTED):
                    await self._drop_idle()  # what has cut one has often cut all
                raise
            await self._keep(connection)
        # A demoted primary keeps its connections, while its address may lead to the new one.
        if self._closed or any(isinstance(reply, ReadOnlyError) for reply in replies):
            await self._hang_up()
        for reply in replies:
            if isinstance(reply, ResponseError):
                raise reply
        return replies

    async def close(self) -> None:
        """Calls that are under way finish first, but for those on the line."""
        self._closed = True
        await self._hang_up()

    async def _hang_up(self) -> None:
        if self._line:
            await self._line.close()
        await self._drop_idle()

    async def _drop_idle(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def _keep(self, connection: AbstractConnection) -> None:
        line = self._wants_line and await _is_quiet(connection) and Line.take_over(connection)
        if not line:
            return self._idle.append(connection)
        former, self._line, self._wants_line = self._line, line, False
        return await former.close() if former else None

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


async def _run_id(connection: AbstractConnection) -> bytes:
    await connection.send_command("INFO", "server", check_health=False)
    info = await _read(connection)
    found = re.search(rb"run_id:(\w+)", info) if isinstance(info, bytes) else None
    return found[1] if found else b""


async def _read(connection: AbstractConnection) -> Any:
    try:
        return await connection.read_response()
    except ResponseError as error:
        return error
