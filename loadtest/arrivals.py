"""Requests at a fixed rate. Each is timed from when it was due, so a stall hides nothing.

Locust's users wait for an answer before they send again, and so send less just when it matters.
"""

import selectors
import socket
from collections import deque
from collections.abc import Callable, Iterable
from time import perf_counter, sleep
from typing import NamedTuple
from urllib.parse import urlsplit

import httptools
import numpy as np

from adalloc.core.arrays import Floats
from loadtest.bodies import is_failure

_CONNECTIONS = 64
_GIVE_UP_SECONDS = 10
_ACCEPT_SECONDS = 0.1


class Arrivals(NamedTuple):
    latencies_ms: Floats
    failures: int
    seconds: float


def send_at_rate(
    url: str, bodies: Iterable[bytes], rate: float, on_answer: Callable[[bytes], None] | None = None
) -> Arrivals:
    """POST each of `bodies` to `/allocate`, evenly spaced. `on_answer` gets each 200's body."""
    address = urlsplit(url)
    head = (
        b"POST /allocate HTTP/1.1\r\nHost: %b\r\nContent-Type: application/json\r\n"
        % address.netloc.encode()
    )
    # select() is the one that sleeps for less than a millisecond.
    with selectors.SelectSelector() as selector:
        connections = [
            _Connection((address.hostname, address.port), selector) for _ in range(_CONNECTIONS)
        ]
        sleep(_ACCEPT_SECONDS)  # or the first requests would wait while the server accepts these
        idle, latencies, failures = deque(connections), [], 0
        waiting = iter(bodies)
        body, sent, started = next(waiting, None), 0, perf_counter()
        try:
            while body is not None or len(idle) < len(connections):
                due = started + sent / rate
                can_send = body is not None and bool(idle)
                if body is not None and can_send and due <= perf_counter():
                    idle.popleft().send(
                        b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body), due
                    )
                    body, sent = next(waiting, None), sent + 1
                    due += 1 / rate
                ready = selector.select(
                    max(due - perf_counter(), 0) if can_send else _GIVE_UP_SECONDS
                )
                if not ready and not can_send:
                    raise TimeoutError(f"{url} has stopped answering")
                for key, _ in ready:
                    if answer := key.data.receive():
                        latencies.append(perf_counter() - key.data.due)
                        failures += is_failure(*answer)
                        idle.append(key.data)
                        if on_answer and answer[0] == 200:
                            on_answer(answer[1])
        finally:
            for connection in connections:
                connection.socket.close()
    return Arrivals(1000 * np.array(latencies), failures, perf_counter() - started)


class _Connection:
    def __init__(
        self, address: tuple[str | None, int | None], selector: selectors.BaseSelector
    ) -> None:
        self.socket = socket.create_connection((address[0], address[1] or 80))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.due = 0.0
        self._parser = httptools.HttpResponseParser(self)
        self._body, self._complete = b"", False
        selector.register(self.socket, selectors.EVENT_READ, self)

    def send(self, request: bytes, due: float) -> None:
        self.due, self._body, self._complete = due, b"", False
        self.socket.sendall(request)

    def receive(self) -> tuple[int, bytes] | None:
        data = self.socket.recv(65536)
        if not data:
            raise ConnectionError("the service closed a connection")
        self._parser.feed_data(data)
        return (self._parser.get_status_code(), self._body) if self._complete else None

    def on_body(self, body: bytes) -> None:
        self._body += body

    def on_message_complete(self) -> None:
        self._complete = True
