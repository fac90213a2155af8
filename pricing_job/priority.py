"""Keeping the job out of the service's way."""

import os
from contextlib import suppress


def yield_the_cpu() -> None:
    """Run only on what others leave. The calling thread does, and those that it starts later.

    Linux may share the CPU by session first, so this works best within the service's session.
    """
    os.nice(19)
    with suppress(AttributeError, OSError):  # Linux only
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
