"""Running wrk."""

import shutil
import subprocess
from pathlib import Path
from secrets import token_hex
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from adalloc.core.errors import AdallocError
from loadtest.bodies import VISITS_PER_USER

_CONNECTIONS, _BATCH_CONNECTIONS = 32, 4


class Case(NamedTuple):
    url: str
    bids: list[bytes]
    batch: int = 0
    path: str = "/allocate"


def run_wrk(case: Case, seconds: int) -> tuple[int, float, int]:
    """Decisions, the seconds that they took, and failures."""
    if not shutil.which("wrk"):
        raise AdallocError("this benchmark needs wrk on the PATH; Debian's package is `wrk`")
    connections = _BATCH_CONNECTIONS if case.batch else _CONNECTIONS
    flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "-s", Path(__file__).with_name("wrk.lua")]
    with NamedTemporaryFile(buffering=0) as bids:
        bids.write(b"\n".join(case.bids))
        arguments = [bids.name, token_hex(4), VISITS_PER_USER, case.batch, case.path]
        command = map(str, ["wrk", *flags, case.url, "--", *arguments])
        output = subprocess.run(list(command), capture_output=True, text=True, check=True).stdout
    requests, elapsed, failures = output.splitlines()[-1].split()
    return int(requests) * max(case.batch, 1), float(elapsed), int(failures)
