"""What a benchmark yields, and how it takes its figures."""

import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from redis import Redis

from adalloc.store.connection.embedded import EmbeddedStore
from loadtest.target import OwnService

Figures = Iterator[tuple[str, Any]]  # each with its name
Result = TypeVar("Result")

REPEATS = 5


def store_of(service: OwnService) -> Redis:
    return Redis.from_url(EmbeddedStore(service.folder).url, protocol=2)


def store_figure(service: OwnService, *names: str) -> float:
    """The sum of these fields of the embedded store's INFO."""
    with store_of(service) as store:
        info = store.info()
    return float(sum(info[name] for name in names))


def store_pid(data_folder: Path) -> int:
    with Redis.from_url(EmbeddedStore(data_folder).url) as store:
        return int(store.info()["process_id"])


def cpu_seconds(pid: int) -> float:
    """Of all its threads. Linux counts these in nanoseconds, and the usual figure in ticks."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def median_ratio(these: list[float], those: list[float]) -> float:
    """Round by round, since the host's speed drifts."""
    return median(this / that for this, that in zip(these, those, strict=True))


def in_own_process(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """The work's result, and the peak megabytes of a process that did nothing else."""
    # Not spawned from this process, whose own peak a child would inherit.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result(), pool.submit(peak_megabytes).result()


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)
