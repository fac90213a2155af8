"""Latency: under Locust, and at fixed arrival rates."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.campaign import Campaign
from adalloc.core.errors import AdallocError
from loadtest.arrivals import Arrivals, send_at_rate
from loadtest.bodies import bodies
from loadtest.target import Target, baseline, own_service
from loadtest.workload import Workload

MAX_P99_MS = 5.0

_RATE_OF_ONE_USER = 50
_FLIGHT_SECONDS = 3600
_RATES = (1000, 2000, 4000, 6000, 8000, 10_000, 12_000, 14_000, 16_000, 20_000, 24_000, 32_000)


class Latency(NamedTuple):
    requests_per_second: float
    p50_ms: float
    p99_ms: float
    p999_ms: float
    failures: int

    @classmethod
    def of(cls, arrivals: Arrivals) -> "Latency":
        if len(arrivals.latencies_ms) < 2:
            raise AdallocError("too few requests were answered to measure anything")
        p50, p99, p999 = np.percentile(arrivals.latencies_ms, [50, 99, 99.9]).tolist()
        return cls(len(arrivals.latencies_ms) / arrivals.seconds, p50, p99, p999, arrivals.failures)


def load_test(target: Target | None, rate: int, seconds: int) -> Latency:
    _require_locust()
    flight = max(_FLIGHT_SECONDS, 2 * seconds)
    workload = Workload(rate * flight, flight, prefix="loadtest-" if target else "")
    if target:
        with _guests(target, workload.campaigns()):
            return run_locust(target, workload.bids(), rate, seconds)
    with own_service(workload.campaigns()) as service:
        return run_locust(service, workload.bids(), rate, seconds)


def latency_figures(seconds: int) -> Iterator[tuple[str, Any]]:
    _require_locust()
    workload = Workload(1000 * _FLIGHT_SECONDS, _FLIGHT_SECONDS)
    bids = workload.bids()
    with baseline("bare") as url:  # what Locust and this machine add by themselves
        Target(url).ask("GET", "/")
        yield (
            "Locust, bare ASGI: p99_ms",
            run_locust(Target(url), bids, 1000, seconds // 2 + 1).p99_ms,
        )
    with own_service(workload.campaigns(), price_every="5s") as service:
        with _edited_meanwhile(service, workload.campaigns()):
            result = run_locust(service, bids, 1000, seconds)
        yield from (
            (f"Locust, with edits and solves: {name}", value)
            for name, value in result._asdict().items()
        )
        yield (
            "Locust, with edits and solves: prices published",
            service.ask("GET", "/prices")["version"],
        )
    highest = 0
    for rate in _RATES:
        workload = Workload(rate * _FLIGHT_SECONDS, _FLIGHT_SECONDS)
        with own_service(workload.campaigns()) as service:
            result = Latency.of(
                send_at_rate(service.url, islice(bodies(cycle(bids)), rate * seconds // 2), rate)
            )
        yield f"{rate:,} a second: p50, p99, p99.9 in ms", [round(each, 2) for each in result[1:4]]
        if result.failures or result.p99_ms > MAX_P99_MS:
            break
        highest = rate
    yield "highest fixed rate with p99 within 5 ms", highest


def run_locust(target: Target, bids: list[bytes], rate: int, seconds: int) -> Latency:
    users = -(-rate // _RATE_OF_ONE_USER)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bids").write_bytes(b"\n".join(bids))
        plan = {
            "BIDS": folder / "bids",
            "RESULT": folder / "result",
            "INTERVAL": users / rate,
            "USERS": users,
            "TOKEN": target.token or "",
        }
        flags = {
            "locustfile": Path(__file__).with_name("locustfile.py"),
            "host": target.url.rstrip("/"),
            "users": users,
            "spawn-rate": users,
            "run-time": seconds,
        }
        run = subprocess.run(
            [
                sys.executable,
                "-P",
                "-m",
                "locust",
                "--headless",
                "--only-summary",
                *(f"--{flag}={value}" for flag, value in flags.items()),
            ],
            env=os.environ | {f"LOADTEST_{key}": str(value) for key, value in plan.items()},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if not (folder / "result").exists():
            raise AdallocError(f"Locust failed: {run.stderr.strip()[-300:]}")
        result = json.loads((folder / "result").read_text())
    return Latency.of(
        Arrivals(np.array(result["latencies_ms"]), result["failures"], result["seconds"])
    )


def _require_locust() -> None:
    if find_spec("locust") is None:  # importing it would patch this process for gevent
        raise ModuleNotFoundError(name="locust")


@contextmanager
def _guests(target: Target, campaigns: list[Campaign]) -> Iterator[None]:
    """Campaigns that stay on someone else's service only for the test."""
    known = target.ask("GET", "/campaigns?include_deleted=true")["campaigns"]
    spent = {view["id"]: view["spent"] for view in known}  # by an earlier test
    added = []
    try:
        for campaign in campaigns:
            budget = (campaign.budget or 0) + spent.get(campaign.id, 0)
            target.ask("PUT", f"/campaigns/{campaign.id}", vars(campaign) | {"budget": budget})
            added.append(campaign.id)
        yield
    finally:
        for campaign_id in added:
            target.ask("DELETE", f"/campaigns/{campaign_id}")


@contextmanager
def _edited_meanwhile(target: Target, campaigns: list[Campaign]) -> Iterator[None]:
    """Five budgets are raised each second."""
    done = threading.Event()

    def edit() -> None:
        for campaign in cycle(campaigns):
            if done.wait(0.2):
                return
            target.ask("PATCH", f"/campaigns/{campaign.id}", {"budget": 2 * (campaign.budget or 0)})

    editor = threading.Thread(target=edit)
    editor.start()
    try:
        yield
    finally:
        done.set()
        editor.join()
