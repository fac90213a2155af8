"""What the benchmarks share."""

import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

from pricing_job.lp.solver import Solution

Figures = Iterator[tuple[str, Any]]

Result = TypeVar("Result")

REPEATS = 5


def checked(solution: Solution) -> Solution:
    if solution.status != "optimal":
        raise RuntimeError(f"the solver stopped with status {solution.status}")
    return solution


def in_own_process(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """The work's result, and the peak megabytes of a process that did nothing else."""
    # Not spawned from this process, whose own peak a child would inherit.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result(), pool.submit(peak_megabytes).result()


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)
