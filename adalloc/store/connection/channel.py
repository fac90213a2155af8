"""The connection that carries a shard's charges. Its replies go straight to callbacks.

Awaiting them through redis-py would cost a worker a sixth of its time on a lone decision.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection, DefaultParser

Command = tuple[Any, ...]
OnReply = Callable[[Any], None]


class Channel(asyncio.Protocol):
    def __init__(self, connection: AbstractConnection, script_call: Command) -> None:
        """redis-py has connected and logged in. It keeps the transport in a private attribute."""
        self.script_call = script_call  # the command and the name by which this server runs it
        self._connection = connection
        self._transport: asyncio.Transport = connection._writer.transport  # type: ignore[union-attr,assignment]
        self._reader = hiredis.Reader(replyError=DefaultParser.parse_error)
        self._listeners: deque[OnReply] = deque()
        self._transport.set_protocol(self)

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    @property
    def is_busy(self) -> bool:
        return bool(self._listeners)

    def send(self, command: Command, on_reply: OnReply) -> None:
        """`on_reply` is called once: with the reply, an error reply or a ConnectionError."""
        self._transport.write(hiredis.pack_command(command))
        self._listeners.append(on_reply)

    def cut(self) -> None:
        self._transport.abort()

    async def close(self) -> None:
        self.cut()
        await self._connection.disconnect(nowait=True)

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        while (reply := self._reader.gets()) is not False:
            self._listeners.popleft()(reply)

    def connection_lost(self, _: Exception | None) -> None:
        while self._listeners:
            self._listeners.popleft()(ConnectionError("the connection was cut"))
