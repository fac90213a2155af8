"""What a new user waits for, with nothing compiled yet, and after `adalloc compile`."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from time import perf_counter, sleep
from unittest.mock import patch

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.errors import AdallocError
from loadtest.benchmarks.rig.measuring import Figures, median_ratio
from loadtest.target import adalloc_command, clean_environment, compile_kernels, own_service

_WAITS = {
    "first start": "serve --port 0",
    "demo": "demo --port 0",
    "replay": "replay market/impressions.parquet --campaigns market/campaigns.csv "
    "--train market/train.parquet --rule greedy --rule adaptive",
}
_PATIENCE_SECONDS = 300


def waiting_figures(rounds: int, beside: Path | None) -> Figures:
    programs = [adalloc_command(), *([[str(beside)]] if beside else [])]
    for name, arguments in _WAITS.items():
        runs = [[_first_line(each, arguments.split()) for each in programs] for _ in range(rounds)]
        own, *other = map(list, zip(*runs, strict=True))
        yield f"{name}: seconds", median(own)
        if other:
            yield f"{name}: seconds of the other release", median(other[0])
            yield f"{name}: over the other release", median_ratio(own, other[0])
    yield from compiled_figures(rounds)


def compiled_figures(rounds: int) -> Figures:
    compiling, first, second = [], [], []
    for _ in range(rounds):
        with (
            tempfile.TemporaryDirectory(prefix="adalloc-") as kernels,
            patch.dict(os.environ, NUMBA_CACHE_DIR=kernels),
        ):
            started = perf_counter()
            compile_kernels()
            compiling.append(perf_counter() - started)
            first.append(_first_prices())
            second.append(_first_prices())
    yield "compile: seconds", median(compiling)
    yield "first prices after compile: seconds", median(first)
    yield "first prices at a second start: seconds", median(second)
    yield "first prices after compile: over a second start", median_ratio(first, second)


def _first_prices() -> float:
    """The seconds from the start of a service on a new store, under light traffic."""
    campaign = Campaign.parse({"id": "shoes", "cpm": 2, "daily_budget": 50})
    started = perf_counter()
    with own_service([campaign]) as service:
        while not service.ask("GET", "/prices")["version"]:
            if perf_counter() - started > _PATIENCE_SECONDS:
                raise AdallocError(f"no prices came within {_PATIENCE_SECONDS} seconds")
            service.ask("POST", "/allocate", {"attributes": {}})
            sleep(0.05)
        return perf_counter() - started


def _first_line(program: Sequence[str], arguments: Sequence[str]) -> float:
    """The seconds until a command prints its address or its result."""
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        environment = clean_environment({"data_dir": Path(folder, "data")})
        environment["NUMBA_CACHE_DIR"] = str(Path(folder, "kernels"))
        if "replay" in arguments:
            synth = [*program, "synth", "market", "--month"]
            subprocess.run(synth, cwd=folder, env=environment, capture_output=True, check=True)
        started = perf_counter()
        with subprocess.Popen(
            [*program, *arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process:
            line = process.stdout and process.stdout.readline()
            seconds = perf_counter() - started
            process.terminate()
    if not line:
        raise AdallocError(f"`adalloc {arguments[0]}` printed nothing; run it to see why")
    return seconds
