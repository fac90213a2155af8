"""Ordinary decisions, answered straight off the socket. ASGI would cost as much as deciding does.

A request is ordinary if its head is (see `heads.py`), its body is plain and for one slot, and it
has the connection to itself. The bytes of any other go to uvicorn as they came, and so to `Front`.
"""

import asyncio
from http import HTTPStatus
from math import inf
from time import perf_counter_ns
from typing import Any, cast

from adalloc.core.errors import AdallocError, InputError
from service.decision.answers import Decision
from service.decision.requests import Request, UnusualBodyError
from service.http.bidding import answer_with
from service.http.connection import Connection
from service.http.front import ADVICE, Front, answer_to
from service.http.heads import BID_REQUEST_LINE
from service.openrtb.auction import Auction

_END_OF_HEAD = b"\r\n\r\n"
_ANSWER = b"%b%b%bserver-timing: %b\r\n%b\r\n%b"
_LENGTH = b"content-type: application/json\r\ncontent-length: %d\r\n"


def _lines(headers: list[tuple[bytes, bytes]]) -> bytes:
    return b"".join(b"%b: %b\r\n" % header for header in headers)


_OPENING = {
    status.value: b"HTTP/1.1 %d %b\r\n" % (status, status.phrase.encode())
    + _lines(ADVICE.get(status, []))
    for status in HTTPStatus
}


class _Exchange:
    """What uvicorn reads and sets of the request in hand, to queue others or to drain."""

    def __init__(self) -> None:
        self.keep_alive = self.response_complete = True
        self.response_started = self.disconnected = self.more_body = False
        self.message_event = asyncio.Event()


class DecisionProtocol(Connection):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._front: Front = self.config.app  # type: ignore[assignment]
        self._exchange = _Exchange()
        self.cycle = self._as_cycle = cast(Any, self._exchange)
        # An ordinary request that is still arriving: its bytes, and where its body starts and ends.
        self._parts: list[bytes] = []
        self._body_from = self._missing = 0
        self._defaults: list[tuple[bytes, bytes]] = []
        self._default_lines = b""
        self._auction: Auction | None = None  # where the request in hand is a bid request

    def data_received(self, data: bytes) -> None:
        self._decide()  # a request that is still queued goes before what follows it
        if not self._parts and not self._begins_ordinary(data):
            return super().data_received(data)
        self._parts.append(data)
        self._missing -= len(data)
        return None if self._missing > 0 else self._front.intake.take(self._decide)

    def answer(self, outcome: Decision | Exception) -> None:
        if self._auction and isinstance(outcome, Decision):
            status, body = answer_with(self._front.worker.bidder.response(self._auction, [outcome]))
        elif self._auction and isinstance(outcome, AdallocError):
            status, body = answer_with(self._front.worker.bidder.response(self._auction, []))
        else:
            status, body = answer_to(outcome)
        exchange, transport = self._exchange, self.transport
        timing, exchange.response_complete = self._front.count_answer(status, self._started), True
        exchange.keep_alive &= not self._front.is_draining()
        if transport.is_closing():
            return
        if self._defaults is not self.server_state.default_headers:  # the date has moved on
            self._defaults = self.server_state.default_headers
            self._default_lines = _lines(self._defaults)
        last = b"" if exchange.keep_alive else b"connection: close\r\n"
        length = _LENGTH % len(body) if body else b""
        transport.write(
            _ANSWER % (_OPENING[status], self._default_lines, length, timing, last, body)
        )
        if not exchange.keep_alive:
            transport.close()
        elif self.pipeline:
            self.on_response_complete()

    def _owes_an_answer(self) -> bool:
        return not self._parts and super()._owes_an_answer()

    def _begins_ordinary(self, data: bytes) -> bool:
        if self._is_parsing or not self.cycle.response_complete or self.flow.write_paused:
            return False
        if not self._front.worker.is_ready.is_set():
            return False
        body_from = data.find(_END_OF_HEAD) + len(_END_OF_HEAD)
        if not (length := self._front.heads.body_length(data[:body_from])):
            return False
        self._started = perf_counter_ns()
        self._body_from, self._missing = body_from, body_from + length
        self.cycle, self._exchange.response_complete = self._as_cycle, False
        return True

    def _decide(self) -> None:
        if not self._parts or self._missing > 0 or self.has_left():
            return None
        data, worker = b"".join(self._parts), self._front.worker
        self._parts.clear()
        try:
            if self._missing:  # another request follows at once
                raise UnusualBodyError
            request, self._auction = self._read(data)
        except UnusualBodyError:
            return self._hand_over(data)
        return worker.decider.decide_for(
            self, request, self._auction.patience if self._auction else inf
        )

    def _read(self, data: bytes) -> tuple[Request, Auction | None]:
        worker, body = self._front.worker, data[self._body_from :]
        if not data.startswith(BID_REQUEST_LINE):
            return worker.reader.scan(body), None
        try:
            auction = worker.bidder.read(body)
        except InputError:
            raise UnusualBodyError from None
        if len(auction.imps) != 1 or auction.is_test or auction.from_tag:
            raise UnusualBodyError
        return worker.bidder.requests(auction)[0], auction

    def _hand_over(self, data: bytes) -> None:
        self._exchange.response_complete = True
        super().data_received(data)
        self.cycle.keep_alive &= self._exchange.keep_alive  # a drain may have begun meanwhile
