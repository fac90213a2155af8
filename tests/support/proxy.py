"""A TCP proxy on loopback that can lose or hold back what it carries, or end TLS."""

import select
import socket
import threading
from contextlib import suppress

from adalloc.store.connection.scripts import function


class Proxy:
    """`on_request` and `on_reply` run for each charge, and return false to cut the line."""

    def __init__(self, port, tls=None):
        self.on_request = self.on_reply = lambda: True
        self.is_down = False  # then every line is cut when it is used
        self.target, self._tls, self._era = port, tls, 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"

    def __enter__(self):
        _in_background(self._accept)
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def forget_connections(self):
        """As a firewall does: each is cut when it is next used."""
        self._era += 1

    def _accept(self):
        with suppress(OSError):
            while True:
                _in_background(self._carry, self._listener.accept()[0])

    def _carry(self, client):
        with (
            suppress(OSError),
            client,
            socket.create_connection(("127.0.0.1", self.target)) as server,
        ):
            client = self._tls.wrap_socket(client, server_side=True) if self._tls else client
            is_charge, era = False, self._era
            while True:
                for ready in select.select([client, server], [], [])[0]:
                    data = ready.recv(1 << 20)
                    if ready is client:
                        is_charge = function("charge").name + b"\r\n" in data
                    hook = self.on_request if ready is client else self.on_reply
                    is_cut = self.is_down or era != self._era
                    if not data or is_cut or (is_charge and not hook()):
                        return
                    (server if ready is client else client).sendall(data)


def _in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
