"""What uvicorn's HTTP/1.1 lacks: limits on a head and on silence, a body after an offer of another
protocol, and an answer for a client that has closed its half of the connection."""

import asyncio
import socket
from time import perf_counter_ns
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from service.http.exact_json import encode_problem
from service.options import MAX_HEAD_BYTES

_TOO_LARGE = b"%bcontent-type: application/json\r\nconnection: close\r\n\r\n%b" % (
    STATUS_LINE[431],
    encode_problem(f"headers: are larger than {MAX_HEAD_BYTES // 2**10} KiB"),
)
# Closing on unread data resets the connection, and the client would never see its refusal.
_LINGER_SECONDS = 2.0
_FIRST_BYTE = b"H"  # of every answer


class Connection(HttpToolsProtocol):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._started = perf_counter_ns()  # of the latest request, or else of the connection
        self._is_parsing = False  # it has part of a request
        self._head_bytes = 0  # read since the last head, or the last part of a body
        self._head_without_offer = b""
        self._is_last_request = self._is_half_closed = self._is_refused = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.app_state = {"has_left": self.has_left}  # each request's ASGI `state`
        self._check_silence_in(self.timeout_keep_alive)

    def connection_lost(self, error: Exception | None) -> None:
        super().connection_lost(error)
        self._unset_keepalive_if_required()
        self.app_state = {}

    def has_left(self) -> bool:
        """Whether an answer can no longer reach the client."""
        if self._is_half_closed and not self.transport.is_closing():
            peer = self.transport.get_extra_info("socket")
            if peer.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                self.transport.abort()
        return self.transport.is_closing()

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client that has sent its last request may still listen. Any other has left.

        One that has left as well looks the same until it is sent something, and then resets the
        connection. So the first byte of the answer goes out now, and `has_left` looks for a reset.
        """
        self._is_half_closed = self._is_last_request and self._owes_an_answer()
        if self._is_half_closed and not self.pipeline and not self.cycle.response_started:
            self.transport.write(_FIRST_BYTE)
            self.cycle.transport = cast(asyncio.Transport, _AfterFirstByte(self.transport))
        return self._is_half_closed

    def data_received(self, data: bytes) -> None:
        while data and not self._is_refused and not self.transport.is_closing():
            room = MAX_HEAD_BYTES - self._head_bytes
            data = self._parse(data[:room]) + data[room:]
            if self._head_bytes >= MAX_HEAD_BYTES:
                self._refuse_head()

    def on_message_begin(self) -> None:
        self._is_parsing, self._started = True, perf_counter_ns()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = 0
        if self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers):
            # The parser would skip the body, so it gets the head again without the offer.
            version = self.parser.get_http_version().encode()
            lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
            lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
            self._head_without_offer = b"\r\n".join([*lines, b"\r\n"])
        else:
            super().on_headers_complete()
            self._is_last_request = not self.cycle.keep_alive

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._head_without_offer:
            self._is_parsing, self._head_bytes = False, 0
            super().on_message_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._check_silence_in(self.timeout_keep_alive)

    def timeout_keep_alive_handler(self) -> None:
        """A client has that long to begin a request, and as long again to end it.

        The timer runs on while data arrives, which is cheaper than setting it anew.
        """
        self.timeout_keep_alive_task = None
        left = self.timeout_keep_alive - (perf_counter_ns() - self._started) / 1e9
        if left > 0 or self._owes_an_answer():
            self._check_silence_in(left if left > 0 else self.timeout_keep_alive)
        else:
            self.transport.close()

    def _check_silence_in(self, seconds: float) -> None:
        if self.timeout_keep_alive_task is None and not self.transport.is_closing():
            handler = self.timeout_keep_alive_handler
            self.timeout_keep_alive_task = self.loop.call_later(seconds, handler)

    def _owes_an_answer(self) -> bool:
        """To a request that has arrived whole."""
        cycle = self.cycle
        return bool(
            self.pipeline or (cycle and not cycle.response_complete and not cycle.more_body)
        )

    def _parse(self, data: bytes) -> bytes:
        """Returns what has to be parsed again."""
        self._head_bytes += len(data)
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError:
            self.send_400_response("Invalid HTTP request received.")
        except httptools.HttpParserUpgrade as offer:
            head, self._head_without_offer = self._head_without_offer, b""
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
            return head + data[offer.args[0] :]
        return b""

    def _refuse_head(self) -> None:
        self._is_refused = self._is_parsing = True  # all that follows is part of it
        if self._owes_an_answer():  # the refusal would be taken for that answer
            self.transport.close()
        elif not self.transport.is_closing():
            self.transport.write(_TOO_LARGE)
            self.transport.write_eof()
            self.loop.call_later(_LINGER_SECONDS, self.transport.close)


class _AfterFirstByte:
    """A transport for an answer whose first byte has been sent."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._sent = len(_FIRST_BYTE)

    def write(self, data: bytes) -> None:
        self._transport.write(data[self._sent :])
        self._sent = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
