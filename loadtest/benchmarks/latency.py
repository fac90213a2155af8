"""Latency under Locust beside a do-nothing server's, and the pauses that a worker makes itself."""

import re
from collections import defaultdict
from itertools import cycle, islice
from statistics import median
from urllib.request import ProxyHandler, build_opener

from loadtest.arrivals import send_at_rate
from loadtest.baselines import baseline
from loadtest.benchmarks.rig.background import busy_job, edits, fill_sample, open_dashboard, stopped
from loadtest.benchmarks.rig.measuring import Figures, median_ratio
from loadtest.bodies import bodies
from loadtest.check import FLIGHT_SECONDS, require_locust, run_locust
from loadtest.steal import StealMeter
from loadtest.target import Target, own_service
from loadtest.workload import Workload

_RATE = 1000
_PLANNED_RATE = 4000  # what the budgets are sized for
_ROUNDS = 3
_BARE, _ALONE, _BUSY = "bare ASGI", "alone", "with the job, a dashboard and edits"
_PAUSES = {"upkeep_step": ("0.0005", "0.001"), "loop_lag": ("0.005", "0.025")}


def latency_figures(seconds: int) -> Figures:
    require_locust()
    workload = Workload(_PLANNED_RATE * FLIGHT_SECONDS, FLIGHT_SECONDS)
    bids, each = workload.bids(), max(seconds // _ROUNDS, 2)
    p50: defaultdict[str, list[float]] = defaultdict(list)
    p99: defaultdict[str, list[float]] = defaultdict(list)

    def measure(name: str, target: Target) -> None:
        latency = run_locust(target, bids, _RATE, each).client
        p50[name].append(latency.p50_ms)
        p99[name].append(latency.p99_ms)

    with baseline("bare") as bare, own_service(workload.campaigns(), price_every="off") as service:
        send_at_rate(service.url, islice(bodies(cycle(bids)), _RATE), _RATE)
        fill_sample(service, workload)
        with busy_job(service) as job:
            steal, before = StealMeter(), _buckets(service)
            for _ in range(_ROUNDS):
                with stopped(job):
                    measure(_BARE, Target(bare.url))
                    measure(_ALONE, service)
                with open_dashboard(service), edits(service, workload.campaigns()):
                    measure(_BUSY, service)
            yield "steal time, percent", 100 * steal.share()
        counts = {key: count - before[key] for key, count in _buckets(service).items()}
        prices = service.ask("GET", "/prices")
        yield from (("prices published", prices["version"]), ("their gap", float(prices["gap"])))
        yield "failures", service.ask("GET", "/status")["decisions"]["store_unavailable"]
    for name in p99:
        yield f"p50 in ms, {name}", median(p50[name])
        yield f"p99 in ms, {name}", median(p99[name])
    for name in (_ALONE, _BUSY):
        yield f"p99 {name}, over {_BARE}", median_ratio(p99[name], p99[_BARE])
    for name, bounds in _PAUSES.items():
        yield f"{name}: count", (total := counts[name, "+Inf"])
        for bound in bounds:
            yield f"{name}: over {1000 * float(bound):g} ms", total - counts[name, bound]


def _buckets(service: Target) -> dict[tuple[str, str], int]:
    with build_opener(ProxyHandler({})).open(f"{service.url}/metrics") as answer:
        found = re.findall(r'adalloc_(\w+)_seconds_bucket{le="(.+)"} (.+)', answer.read().decode())
    return {(name, bound): int(float(count)) for name, bound, count in found}
