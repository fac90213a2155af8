"""Keeping the job out of the service's way."""

import multiprocessing
import os
from contextlib import suppress
from pathlib import Path

_LOWEST = 19


def yield_the_cpu() -> None:
    """Run only on what others leave. Threads inherit this, so call it before any are started."""
    os.nice(_LOWEST)
    with suppress(AttributeError, OSError):  # Linux only
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        # Linux may share the CPU by session first. A job at a terminal keeps its own, for Ctrl-C.
        if multiprocessing.parent_process():
            os.setsid()
            Path("/proc/self/autogroup").write_text(str(_LOWEST))
