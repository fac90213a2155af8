"""Start-up, the first request, and memory over a long run."""

import tempfile
from itertools import cycle, islice
from time import perf_counter

import numpy as np
import psutil

from adalloc.store.ledger.ledger import StoreOptions
from loadtest.arrivals import send_at_rate
from loadtest.benchmarks.rig.measuring import Figures, store_figure
from loadtest.bodies import bodies
from loadtest.target import own_service
from loadtest.workload import Workload

_READINGS = 10
_FIRST_REQUESTS = 20
# The market's own caps last an hour, and memory cannot level off before its windows have passed.
_CAP_WINDOW = "2m"


def soak_figures(seconds: int, rate: int) -> Figures:
    workload = Workload(rate * 2 * seconds, 2 * seconds + 60)
    campaigns = [
        each.with_changes({"frequency_caps": [f"{cap.limit}/{_CAP_WINDOW}" for cap in each.caps]})
        for each in workload.campaigns()
    ]
    requests = bodies(cycle(workload.bids()))
    with tempfile.TemporaryDirectory() as name:
        with own_service(campaigns, data_dir=name):
            pass  # compiles the kernels, if need be
        started = perf_counter()
        with own_service(campaigns, data_dir=name) as service:
            yield "second start to ready, seconds", perf_counter() - started
            # Slowly, so that each meets an idle service as the first one does.
            first, *rest = send_at_rate(
                service.url, islice(requests, _FIRST_REQUESTS), 10
            ).latencies_ms
            yield "first request, ms", float(first)
            yield "the next ones' median, ms", float(np.median(rest))
            worker = psutil.Process(service.worker_pid())
            failures, count = 0, rate * seconds // _READINGS
            for reading in range(1, _READINGS + 1):
                failures += send_at_rate(service.url, islice(requests, count), rate).failures
                used = worker.memory_info().rss, store_figure(service, "used_memory")
                megabytes = [round(each / 1e6) for each in used]
                yield f"after {reading * seconds // _READINGS} s: worker MB, store MB", megabytes
            yield "failures", failures
    yield "store bytes for a decision, while it can be retried", _bytes_per_decision(workload, rate)


def _bytes_per_decision(workload: Workload, rate: int) -> float:
    """With the smallest sample, and too briefly for anything to expire."""
    requests = bodies(cycle(workload.bids()))
    count = min(10 * rate, int(StoreOptions.retry_seconds * rate) // 4)
    with own_service(workload.campaigns(), sample_size=100, price_every="off") as service:
        readings = []
        for _ in range(2):
            send_at_rate(service.url, islice(requests, count), rate)
            readings.append(store_figure(service, "used_memory"))
    return (readings[1] - readings[0]) / count
