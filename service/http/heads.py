"""Telling the head of an ordinary decision from all others. A client's heads repeat, but for their
lengths, so each is parsed and its token checked only once."""

from functools import lru_cache

import httptools

from service.http.access import Access

BID_REQUEST_LINE = b"POST /openrtb HTTP/1.1\r\n"

_REQUEST_LINES = b"POST /allocate HTTP/1.1\r\n", BID_REQUEST_LINE
_UNUSUAL_HEADERS = {b"expect", b"transfer-encoding", b"upgrade"}
_LONGEST_HEAD = 2048
_LONGEST_BODY = 2**20
_REMEMBERED = 8192


class Heads:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._remembered = lru_cache(_REMEMBERED)(self._read)

    def body_length(self, head: bytes) -> int:
        """Zero unless it is ordinary: allowed, of a stated and modest length, and kept alive."""
        is_decision = head.startswith(_REQUEST_LINES) and len(head) <= _LONGEST_HEAD
        return self._remembered(head) if is_decision else 0

    def _read(self, head: bytes) -> int:
        parsed = _Parsed()
        try:
            parsed.parser.feed_data(head)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            return 0
        headers = parsed.headers
        if not parsed.keeps_alive or _UNUSUAL_HEADERS & headers.keys():
            return 0
        length, path = int(headers.get(b"content-length", 0)), head.split()[1].decode()
        if path == "/openrtb" and b"origin" in headers:  # a page has limits of its own
            return 0
        return (
            0 if length > _LONGEST_BODY or self._access.refusal("POST", path, headers) else length
        )


class _Parsed:
    def __init__(self) -> None:
        self.parser = httptools.HttpRequestParser(self)
        self.headers: dict[bytes, bytes] = {}
        self.keeps_alive = False

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers[name.lower()] = value.rstrip(b" \t")

    def on_headers_complete(self) -> None:
        self.keeps_alive = self.parser.should_keep_alive()
