"""What goes on beside a service's decisions: the job, a dashboard and edits."""

import asyncio
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from http.client import HTTPConnection
from itertools import cycle, pairwise
from multiprocessing import get_context
from typing import Any

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import HOUR
from adalloc.core.traffic.sampling import DEFAULT_SAMPLE_SIZE, SampleChunk
from adalloc.store.connection.embedded import EmbeddedStore
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from adalloc.store.pricing.sample import CHUNK_IMPRESSIONS, add_to_sample
from loadtest.benchmarks.rig.servers import wait_until
from loadtest.target import OwnService, Target, adalloc_command, clean_environment
from loadtest.workload import Workload
from replay.synthetic.hour import SyntheticMarket


def fill_sample(service: OwnService, workload: Workload) -> None:
    """Requests would take minutes to fill it."""
    sample = SyntheticMarket(DEFAULT_SAMPLE_SIZE).hour(0)

    async def fill() -> None:
        async with await Ledger.open(StoreOptions(EmbeddedStore(service.folder).url)) as ledger:
            since = time.time()
            for start, stop in pairwise(range(0, len(sample) + 1, CHUNK_IMPRESSIONS)):
                part, now = sample.slice(start, stop), time.time()
                part = replace(part, time=np.full(len(part), now))
                bids = np.bincount(part.campaign, minlength=len(workload.ids)).astype(np.float64)
                chunk = SampleChunk(since, now, len(part), part, bids, int(now // HOUR))
                await add_to_sample(ledger, [chunk], DEFAULT_SAMPLE_SIZE)
                since = now

    asyncio.run(fill())


@contextmanager
def busy_job(service: OwnService) -> Iterator[subprocess.Popen[bytes]]:
    """It solves again and again, and has published once."""
    command = adalloc_command("price", "--every", "10ms", "--data-dir", service.folder)
    with subprocess.Popen(command, env=clean_environment({}), stderr=subprocess.DEVNULL) as job:
        try:
            wait_until(lambda: service.ask("GET", "/prices")["version"], "the first prices", 300)
            yield job
        finally:
            job.kill()


@contextmanager
def stopped(process: subprocess.Popen[bytes]) -> Iterator[None]:
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@contextmanager
def open_dashboard(target: Target) -> Iterator[None]:
    with _beside(_poll, target.url):
        yield


@contextmanager
def edits(target: Target, campaigns: list[Campaign]) -> Iterator[None]:
    """Five budgets are raised each second."""
    with _beside(_edit, target, campaigns):
        yield


@contextmanager
def _beside(work: Callable[..., None], *arguments: Any) -> Iterator[None]:
    """In a process of its own, since a thread would stall the one that times the requests."""
    process = get_context("fork").Process(target=work, args=arguments)
    process.start()
    try:
        yield
        if not process.is_alive():
            raise RuntimeError("what should have run beside the benchmark has failed")
    finally:
        process.kill()
        process.join()


def _poll(url: str) -> None:
    connection = HTTPConnection(url.removeprefix("http://"))
    for path in cycle(["/status", "/campaigns?include_deleted=true", "/status"]):
        connection.request("GET", path)
        connection.getresponse().read()
        time.sleep(2 / 3)


def _edit(target: Target, campaigns: list[Campaign]) -> None:
    for campaign in cycle(campaigns):
        time.sleep(0.2)
        target.ask("PATCH", f"/campaigns/{campaign.id}", {"budget": 2 * (campaign.budget or 0)})
