"""uvicorn's HTTP protocol, except that a decision's head and body leave in one packet.

uvicorn writes them apart. A write to a socket is the dearest step of a decision.
"""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

# Only in the heads that `Front` writes itself, and it follows each with a body at once.
TIMING_NAME = b"front"

_MARK = b"\r\nserver-timing: %b;" % TIMING_NAME


class OneWriteProtocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _JoiningTransport(transport)))


class _JoiningTransport:
    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if data.startswith(b"HTTP/1.1 200") and _MARK in data:
            self._head = data
        else:
            self._transport.write(self._head + data)
            self._head = b""
