"""Latency: under Locust, and at fixed arrival rates."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import Any

from loadtest.arrivals import send_at_rate
from loadtest.baselines import baseline
from loadtest.benchmarks.company import busy_job, edits, fill_sample, open_dashboard, stopped
from loadtest.benchmarks.wrk import Case, run_wrk
from loadtest.bodies import bodies
from loadtest.check import FLIGHT_SECONDS, MAX_P99_MS, Latency, require_locust, run_locust
from loadtest.target import OwnService, Target, own_service
from loadtest.workload import Workload

Figures = Iterator[tuple[str, Any]]

_RATE = 1000
_PLANNED_RATE = 4000  # what the budgets are sized for
_ROUNDS = 5
_SHARES_OF_EMPTY_ROUTE = (0.2, 0.4, 0.6, 0.8, 1.0)


def latency_figures(seconds: int) -> Figures:
    require_locust()
    workload = Workload(_PLANNED_RATE * FLIGHT_SECONDS, FLIGHT_SECONDS)
    bids, each = workload.bids(), max(seconds / _ROUNDS, 1)
    with (
        baseline("bare") as bare,
        own_service(workload.campaigns(), price_every="off") as service,
        open_dashboard(service),
    ):
        fill_sample(service, workload)
        with busy_job(service) as job:
            p99: defaultdict[str, list[float]] = defaultdict(list)
            for _ in range(_ROUNDS):
                with stopped(job):
                    p99["bare ASGI"].append(_at_rate(bare, bids, _RATE, each).p99_ms)
                    p99["without the job"].append(_at_rate(service.url, bids, _RATE, each).p99_ms)
                p99["with the job"].append(_at_rate(service.url, bids, _RATE, each).p99_ms)
            typical = {name: median(rounds) for name, rounds in p99.items()}
            yield from ((f"p99 in ms, {name}", value) for name, value in typical.items())
            for name in ("bare ASGI", "without the job"):
                yield f"with the job, over {name}", typical["with the job"] / typical[name]
            with edits(service, workload.campaigns()):
                result = run_locust(service, bids, _RATE, seconds)
            yield from ((f"Locust, with edits: {n}", v) for n, v in result._asdict().items())
            yield "prices published", service.ask("GET", "/prices")["version"]
        yield from _rising_rates(service, bids, each)


def _rising_rates(service: OwnService, bids: list[bytes], seconds: float) -> Figures:
    with baseline("empty") as url, tempfile.TemporaryDirectory() as folder:
        Target(url).ask("POST", "/allocate", {})
        Path(folder, "bids").write_bytes(b"\n".join(bids))
        requests, elapsed, _ = run_wrk(Case(url, Path(folder, "bids")), round(seconds))
    yield "empty FastAPI: requests a second", requests / elapsed
    for share in _SHARES_OF_EMPTY_ROUTE:
        result = _at_rate(service.url, bids, share * requests / elapsed, seconds)
        yield f"at {share:.0%} of that: p99 in ms", result.p99_ms
        if result.p99_ms > MAX_P99_MS:
            break
    yield "failures", service.ask("GET", "/status")["decisions"]["store_unavailable"]


def _at_rate(url: str, bids: list[bytes], rate: float, seconds: float) -> Latency:
    return Latency.of(send_at_rate(url, islice(bodies(cycle(bids)), int(rate * seconds)), rate))
