"""Latency: under Locust, and at fixed arrival rates."""

import sys
from collections import defaultdict
from itertools import cycle, islice
from statistics import median
from subprocess import Popen

from loadtest.arrivals import send_at_rate
from loadtest.baselines import baseline
from loadtest.benchmarks.rig.background import (
    awake_cores,
    busy_job,
    edits,
    fill_sample,
    open_dashboard,
    stopped,
)
from loadtest.benchmarks.rig.measuring import Figures
from loadtest.benchmarks.rig.wrk import Case, run_wrk
from loadtest.bodies import bodies
from loadtest.check import FLIGHT_SECONDS, Latency, require_locust, run_locust
from loadtest.steal import StealMeter
from loadtest.target import OwnService, own_service
from loadtest.workload import Workload

_RATE = 1000
_PLANNED_RATE = 4000  # what the budgets are sized for
_ROUNDS = 5
_SHARE_OF_EMPTY_ROUTE = 0.4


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
            yield from _beside_the_job(bare, service, job, bids, each)
            if sys.platform == "linux":  # the difference is what it costs to wake a virtual core
                with awake_cores():
                    awake = _beside_the_job(bare, service, job, bids, each)
                    yield from ((f"cores awake: {name}", value) for name, value in awake)
            with edits(service, workload.campaigns()):
                result = run_locust(service, bids, _RATE, seconds)
            yield from ((f"Locust, with edits: {n}", v) for n, v in result._asdict().items())
            yield "prices published", service.ask("GET", "/prices")["version"]
        with baseline("empty") as url:
            requests, elapsed, _ = run_wrk(Case(url, bids), round(each))
        yield "empty FastAPI: requests a second", requests / elapsed
        busy = _at_rate(service.url, bids, _SHARE_OF_EMPTY_ROUTE * requests / elapsed, each)
        yield f"at {_SHARE_OF_EMPTY_ROUTE:.0%} of that: p99 in ms", busy.p99_ms
        yield "failures", service.ask("GET", "/status")["decisions"]["store_unavailable"]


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


def _at_rate(url: str, bids: list[bytes], rate: float, seconds: float) -> Latency:
    return Latency.of(send_at_rate(url, islice(bodies(cycle(bids)), int(rate * seconds)), rate))
