"""The ASGI application: checks every request, answers decisions and bid requests itself, and
hands all else to FastAPI. That includes any decision whose body is unusual or wrong."""

from time import perf_counter_ns

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adalloc.core.errors import AdallocError
from adalloc.logs import log
from service.decision.answers import Decision
from service.decision.requests import UnusualBodyError
from service.http.access import Access, Refusal
from service.http.bidding import Bidding, headers_for_page
from service.http.errors import status_of
from service.http.exact_json import encode, encode_problem
from service.http.heads import Heads
from service.http.intake import Intake
from service.options import MAX_BODY_BYTES
from service.phase import Phase
from service.worker import Worker

_TIMED_PATHS = ("/allocate", "/allocate/batch", "/openrtb")
_PROBES = ("/healthz", "/readyz")
_NEED_NO_KERNEL = (*_PROBES, "/", "/openapi.json")
_TOO_LARGE = Refusal(413, f"body: is larger than {MAX_BODY_BYTES // 2**20} MiB")
_TIMING = b"app;dur=%.3f"
_DRAINING = Phase.DRAINING.value
_JSON = (b"content-type", b"application/json")
ADVICE = {401: [(b"www-authenticate", b"Bearer")], 503: [(b"retry-after", b"1")]}


class Front:
    def __init__(self, worker: Worker, app: ASGIApp) -> None:
        self.worker = worker
        self._access = Access(worker.options)
        self.heads = Heads(self._access)
        self.intake = Intake()
        self._bidding = Bidding(worker)
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, path, headers = perf_counter_ns(), scope["path"], dict(scope["headers"])
        if not self.worker.is_ready.is_set() and path not in _NEED_NO_KERNEL:
            await self.worker.is_ready.wait()
        refusal = self._access.refusal(scope["method"], path, headers)
        body = refusal or await _read_body(receive, headers)
        if isinstance(body, Refusal):
            status, answer = body.status, encode_problem(body.detail)
        elif path == "/openrtb" and scope["method"] in ("POST", "OPTIONS"):
            status, answer = await self._bidding.answer(scope, headers, body)
        elif path in _TIMED_PATHS and scope["method"] == "POST":
            reader, decider = self.worker.reader, self.worker.decider
            has_left = scope["state"]["has_left"]
            try:
                if path == "/allocate":
                    status, answer = 200, encode(await decider.decide(reader.scan(body), has_left))
                else:
                    decisions = await decider.decide_batch(*reader.scan_batch(body), has_left)
                    status, answer = 200, encode({"decisions": decisions})
            except UnusualBodyError:
                return await self._hand_over(scope, body, receive, send, started)
            except AdallocError as error:
                status, answer = answer_to(error)
        else:
            return await self._hand_over(scope, body, receive, send, started)

        sent = [_JSON, (b"content-length", b"%d" % len(answer))] if answer else []
        sent += [*self._conclude(path, status, started), *ADVICE.get(status, ())]
        if origin := self._access.page_origin(path, headers):
            sent += headers_for_page(origin, scope["method"])
        await send({"type": "http.response.start", "status": status, "headers": sent})
        await send({"type": "http.response.body", "body": answer})
        return None

    async def _hand_over(
        self, scope: Scope, body: bytes, receive: Receive, send: Send, started: int
    ) -> None:
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                more = self._conclude(scope["path"], message["status"], started)
                message["headers"] = [*message["headers"], *more]
            await send(message)

        scope.setdefault("state", {})["token"] = self._access.token_of(dict(scope["headers"]))
        await self._app(scope, receive_again, send_timed)

    def count_answer(self, status: int, started: int, is_a_decision: bool = True) -> bytes:
        """Returns its `Server-Timing`."""
        nanos = perf_counter_ns() - started
        if status >= 400:
            self.worker.metrics.count_refusal(status)
        elif is_a_decision:
            self.worker.metrics.time("request", nanos)
        return _TIMING % (nanos / 1e6)

    def is_draining(self) -> bool:
        """Callers are then told to close, so that no proxy keeps a connection that will be cut."""
        return self.worker.phase.value == _DRAINING

    def _conclude(self, path: str, status: int, started: int) -> list[tuple[bytes, bytes]]:
        timing = self.count_answer(
            200 if path in _PROBES else status, started, path in _TIMED_PATHS
        )
        return [(b"server-timing", timing), *[(b"connection", b"close")] * self.is_draining()]


def answer_to(outcome: Decision | Exception) -> tuple[int, bytes]:
    if isinstance(outcome, Decision):
        return 200, encode(outcome)
    if isinstance(outcome, AdallocError):
        return status_of(outcome), encode_problem(str(outcome))
    log.error("a decision failed", exc_info=outcome)
    return 500, encode_problem("the service failed; its log says why")


async def _read_body(receive: Receive, headers: dict[bytes, bytes]) -> bytes | Refusal:
    if int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
        return _TOO_LARGE
    parts, size = [], 0
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            return Refusal(400, "body: the connection closed before its end")
        parts.append(message["body"])
        size += len(message["body"])
        if size > MAX_BODY_BYTES:
            return _TOO_LARGE
        if not message.get("more_body"):
            return b"".join(parts)
