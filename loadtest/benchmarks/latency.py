"""Latency: under Locust, and at fixed arrival rates."""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from subprocess import Popen
from typing import Any

from loadtest.arrivals import send_at_rate
from loadtest.baselines import baseline
from loadtest.benchmarks.company import (
    awake_cores,
    busy_job,
    edits,
    fill_sample,
    open_dashboard,
    stopped,
)
from loadtest.benchmarks.wrk import Case, run_wrk
from loadtest.bodies import bodies
from loadtest.check import FLIGHT_SECONDS, MAX_P99_MS, Latency, require_locust, run_locust
from loadtest.steal import StealMeter
from loadtest.target import OwnService, Target, own_service
from loadtest.workload import Workload

Figures = Iterator[tuple[str, Any]]

_RATE = 1000
_PLANNED_RATE = 4000  # what the budgets are sized for
_ROUNDS = 5
_SHARES_OF_EMPTY_ROUTE = (0.2, 0.4, 0.6, 0.8, 1.0)
_LEAST_SHARE_TRIED = 0.4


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
            yield from _in_each_setting(partial(_beside_the_job, bare, service, job, bids, each))
            with edits(service, workload.campaigns()):
                result = run_locust(service, bids, _RATE, seconds)
            yield from ((f"Locust, with edits: {n}", v) for n, v in result._asdict().items())
            yield "prices published", service.ask("GET", "/prices")["version"]
        ceiling = _rate_of_empty_route(bids, each)
        yield "empty FastAPI: requests a second", ceiling
        yield from _in_each_setting(partial(_rising_rates, service, bids, ceiling, each))
        yield "failures", service.ask("GET", "/status")["decisions"]["store_unavailable"]


def _in_each_setting(measure: Callable[[], Figures]) -> Figures:
    """On a virtual machine, the difference is what it costs to wake a core."""
    yield from measure()
    if sys.platform == "linux":
        with awake_cores():
            yield from ((f"cores awake: {name}", value) for name, value in measure())


def _beside_the_job(
    bare: str, service: OwnService, job: Popen[bytes], bids: list[bytes], seconds: float
) -> Figures:
    rounds: defaultdict[str, list[Latency]] = defaultdict(list)
    steal = StealMeter()
    for _ in range(_ROUNDS):
        with stopped(job):
            rounds["bare ASGI"].append(_at_rate(bare, bids, _RATE, seconds))
            rounds["without the job"].append(_at_rate(service.url, bids, _RATE, seconds))
        rounds["with the job"].append(_at_rate(service.url, bids, _RATE, seconds))
    yield "steal time, percent", 100 * steal.share()
    p99 = {name: median(each.p99_ms for each in own) for name, own in rounds.items()}
    for name, own in rounds.items():
        yield f"p50 in ms, {name}", median(each.p50_ms for each in own)
        yield f"p99 in ms, {name}", p99[name]
    for name in ("bare ASGI", "without the job"):
        yield f"with the job, over {name}", p99["with the job"] / p99[name]


def _rate_of_empty_route(bids: list[bytes], seconds: float) -> float:
    with baseline("empty") as url, tempfile.TemporaryDirectory() as folder:
        Target(url).ask("POST", "/allocate", {})
        Path(folder, "bids").write_bytes(b"\n".join(bids))
        requests, elapsed, _ = run_wrk(Case(url, Path(folder, "bids")), round(seconds))
    return requests / elapsed


def _rising_rates(
    service: OwnService, bids: list[bytes], ceiling: float, seconds: float
) -> Figures:
    for share in _SHARES_OF_EMPTY_ROUTE:
        result = _at_rate(service.url, bids, share * ceiling, seconds)
        yield f"at {share:.0%} of that: p99 in ms", result.p99_ms
        if result.p99_ms > MAX_P99_MS and share >= _LEAST_SHARE_TRIED:
            break


def _at_rate(url: str, bids: list[bytes], rate: float, seconds: float) -> Latency:
    return Latency.of(send_at_rate(url, islice(bodies(cycle(bids)), int(rate * seconds)), rate))
