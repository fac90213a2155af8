"""HTTP written by hand, for what no client library would send."""

import json
import socket
from http.client import HTTPResponse


def request(body=b'{"values": {"a": 1}}', *headers, path=b"/allocate", method=b"POST"):
    lines = [b"%b %b HTTP/1.1" % (method, path), b"Host: localhost", *headers]
    if not any(header.startswith(b"Transfer") for header in headers):
        lines.append(b"Content-Length: %d" % len(body))
    return b"\r\n".join([*lines, b"", body])


class Connection:
    def __init__(self, service):
        self.socket = socket.create_connection(("127.0.0.1", int(service.url.split(":")[2])), 30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send = self.socket.sendall

    def makefile(self, mode):
        return self.socket.makefile(mode, buffering=0)  # so that no answer reads into the next

    def answer(self):
        response = HTTPResponse(self)
        response.begin()
        response.json = json.loads(response.read())
        return response

    def is_closed(self):
        try:
            return self.socket.recv(1) == b""
        except ConnectionResetError:
            return True
