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
_finished_at: list[float] = []


class AdServer(FastHttpUser):
    def on_start(self) -> None:
        # Users take turns, so that none spends its time waiting for another inside Locust.
        self._due = (perf_counter() // _interval + 2 + next(_turns) / _users) * _interval
        gc.freeze()

    @task
    def allocate(self) -> None:
        gevent.sleep(max(self._due - perf_counter(), 0))
        self._due += _interval
        with self.client.post(
            "/allocate", data=next(_bodies).decode(), headers=_headers, catch_response=True
        ) as answer:
            if is_failure(answer.status_code, answer.content or b""):
                answer.failure(f"status {answer.status_code}, or store_unavailable")
            elif timing := answer.headers.get("server-timing"):
                _server_ms.append(float(timing.rpartition("dur=")[2]))


@events.request.add_listener  # type: ignore[untyped-decorator]
def _record(response_time: float, **_: Any) -> None:
    _latencies_ms.append(response_time)
    _finished_at[1:] = [perf_counter()]


@events.quitting.add_listener  # type: ignore[untyped-decorator]
def _report(environment: Any, **_: Any) -> None:
    result = {
        "latencies_ms": _latencies_ms,
        "server_ms": _server_ms,
        "failures": environment.stats.total.num_failures,
        "seconds": _finished_at[-1] - _finished_at[0] if _finished_at else 0,
    }
    Path(os.environ["LOADTEST_RESULT"]).write_text(json.dumps(result))
