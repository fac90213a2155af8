"""Locust's side of `adalloc loadtest`, which passes its plan in LOADTEST_* variables."""

import gc
import json
import os
from itertools import count, cycle
from pathlib import Path
from time import perf_counter
from typing import Any

import gevent
from locust import FastHttpUser, events, task

from loadtest.bodies import bodies, is_failure

_bodies = bodies(cycle(Path(os.environ["LOADTEST_BIDS"]).read_bytes().splitlines()))
_interval = float(os.environ["LOADTEST_INTERVAL"])
_users, _turns = int(os.environ["LOADTEST_USERS"]), count()
_token = os.environ.get("LOADTEST_TOKEN")
_headers = {"Content-Type": "application/json"} | (
    {"Authorization": f"Bearer {_token}"} if _token else {}
)
# Locust's own statistics round to whole milliseconds, which is too coarse for a limit of five.
_latencies_ms: list[float] = []
_server_ms: list[float] = []
_unanswered_ms: list[float] = []  # how long those had waited that were due when the run ended
_span: list[float] = []  # when the first request was due, and when the run ended


class AdServer(FastHttpUser):
    def on_start(self) -> None:
        # Users take turns, so that none spends its time waiting for another inside Locust.
        self._due = (perf_counter() // _interval + 2 + next(_turns) / _users) * _interval
        _span[:] = _span or [self._due]
        gc.freeze()

    def on_stop(self) -> None:
        while self._due < _span[-1]:
            _unanswered_ms.append(1000 * (_span[-1] - self._due))
            self._due += _interval

    @task
    def allocate(self) -> None:
        is_held_up = perf_counter() > self._due  # by the answer before, so it counts from then
        gevent.sleep(max(self._due - perf_counter(), 0))
        body = next(_bodies).decode()
        late_ms = 1000 * (perf_counter() - self._due) * is_held_up
        with self.client.post(
            "/allocate", data=body, headers=_headers, catch_response=True
        ) as answer:
            _latencies_ms.append(late_ms + answer.request_meta["response_time"])
            self._due += _interval
            if is_failure(answer.status_code, answer.content or b""):
                answer.failure(f"status {answer.status_code}, or store_unavailable")
            elif timing := answer.headers.get("server-timing"):
                _server_ms.append(float(timing.rpartition("dur=")[2]))


@events.test_stopping.add_listener  # type: ignore[untyped-decorator]
def _note_the_end(**_: Any) -> None:
    _span.append(perf_counter())


@events.quitting.add_listener  # type: ignore[untyped-decorator]
def _report(environment: Any, **_: Any) -> None:
    result = {
        "latencies_ms": _latencies_ms,
        "unanswered_ms": _unanswered_ms,
        "server_ms": _server_ms,
        "failures": environment.stats.total.num_failures,
        "seconds": _span[-1] - _span[0] if _span else 0,
    }
    Path(os.environ["LOADTEST_RESULT"]).write_text(json.dumps(result))
