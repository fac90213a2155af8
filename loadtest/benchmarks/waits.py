"""What a new user waits for, with nothing compiled yet."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from time import perf_counter

from adalloc.core.errors import AdallocError
from loadtest.benchmarks.rig.measuring import Figures, median_ratio
from loadtest.target import adalloc_command, clean_environment

_WAITS = {
    "first start": "serve --port 0",
    "demo": "demo --port 0",
    "replay": "replay market/impressions.parquet --campaigns market/campaigns.csv "
    "--train market/train.parquet",
}


def waiting_figures(rounds: int, beside: Path | None) -> Figures:
    programs = [adalloc_command(), *([[str(beside)]] if beside else [])]
    for name, arguments in _WAITS.items():
        runs = [[_first_line(each, arguments.split()) for each in programs] for _ in range(rounds)]
        own, *other = map(list, zip(*runs, strict=True))
        yield f"{name}: seconds", median(own)
        if other:
            yield f"{name}: seconds of the other release", median(other[0])
            yield f"{name}: over the other release", median_ratio(own, other[0])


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
