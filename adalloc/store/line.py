"""A connection whose replies go straight to callbacks.

A task, its timers and a stream cost a worker a sixth of its time on a lone decision. So the first
try of a charge goes over a line. It explains no failure: the caller tries again the ordinary way.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, Self, cast

import hiredis
from redis.asyncio.connection import AbstractConnection

Command = tuple[Any, ...]
OnReply = Callable[[Any], None]


class Line(asyncio.Protocol):
    def __init__(self, connection: AbstractConnection, transport: asyncio.Transport) -> None:
        self._connection = connection
        self._transport = transport
        self._reader = hiredis.Reader()
        self._listeners: deque[OnReply] = deque()
        transport.set_protocol(self)

    @classmethod
    def take_over(cls, connection: AbstractConnection) -> Self | None:
        """redis-py has connected and logged in. It keeps the transport in a private attribute."""
        writer = getattr(connection, "_writer", None)
        if not isinstance(writer, asyncio.StreamWriter) or int(connection.protocol) != 2:
            return None  # a newer protocol can also send what nobody has asked for
        return cls(connection, cast(asyncio.Transport, writer.transport))

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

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
            if isinstance(reply, Exception):
                self.cut()  # this may no longer be the server to ask
            self._listeners.popleft()(reply)

    def connection_lost(self, _: Exception | None) -> None:
        while self._listeners:
            self._listeners.popleft()(ConnectionError())
