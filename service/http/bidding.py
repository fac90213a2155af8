"""`POST /openrtb` over HTTP: its statuses, and what pages of other sites need."""

from collections.abc import Mapping
from typing import Any

from starlette.types import Scope

from adalloc.core.errors import AdallocError, InputError
from service.http.exact_json import encode, encode_problem
from service.http.throttle import Proxies, Throttle
from service.worker import Worker

Headers = list[tuple[bytes, bytes]]

NO_BID = 204, b""

_PREFLIGHT = [
    (b"access-control-allow-methods", b"POST"),
    (b"access-control-allow-headers", b"content-type, content-encoding, x-openrtb-version"),
    (b"access-control-max-age", b"86400"),
]


class Bidding:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._throttle = Throttle(worker.options.page_rate)
        self._proxies = Proxies(worker.options.trusted_proxies)

    async def answer(
        self, scope: Scope, headers: Mapping[bytes, bytes], body: bytes
    ) -> tuple[int, bytes]:
        if scope["method"] == "OPTIONS":
            return NO_BID
        bidder, agent = self._worker.bidder, None
        if b"origin" in headers:
            hops = b",".join(line for name, line in scope["headers"] if name == b"x-forwarded-for")
            visitor = self._proxies.visitor_of(scope["client"][0], hops.decode("latin-1"))
            if not self._throttle.admits(visitor, self._worker.ledger.clock()):
                return 429, encode_problem("this address asks too often; see page_rate")
            agent = headers.get(b"user-agent", b"").decode("latin-1")
        try:
            auction = bidder.read(body, agent)
        except InputError as error:
            return 400, encode_problem(str(error))
        try:
            return answer_with(await bidder.bid(auction, scope["state"]["has_left"]))
        except AdallocError:  # an exchange can do nothing about a failing store
            return answer_with(bidder.response(auction, []))


def answer_with(response: dict[str, Any] | None) -> tuple[int, bytes]:
    return (200, encode(response)) if response else NO_BID


def headers_for_page(origin: bytes, method: str) -> Headers:
    return [
        (b"access-control-allow-origin", origin),
        (b"access-control-allow-credentials", b"true"),
        (b"vary", b"origin"),
        *(_PREFLIGHT if method == "OPTIONS" else ()),
    ]
