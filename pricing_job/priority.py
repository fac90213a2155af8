"""Keeping the job out of the service's way, without starving it.

At any ordinary priority, however low, a decision often has to wait for the job. At idle priority,
and with the pauses of `pauses.py`, it hardly does. But on a saturated host the job then gets next
to nothing. So it starts with a small share, and turns idle once the host has shown time to spare.
There is no way back without privileges, so a job that starves starts again.
"""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from adalloc.logs import log

# Against one busy process of ordinary priority, this gets a tenth of a core.
_NICENESS = 10
# Of the time in which the job has wanted the CPU.
_ROOMY_SHARE, _STARVED_SHARE = 0.5, 0.08
_ROOMY_SECONDS, _STARVED_SECONDS = 1.0, 10.0
_SHARED_FROM = 0.1  # of the host's cores, in use by others
_LOOK_EVERY_SECONDS = 0.5
_THREADS = Path("/proc/self/task")

host_is_shared = threading.Event()  # set while the job is at idle priority, and others are busy


def take_a_small_share() -> None:
    """The calling thread does, and those that it starts later.

    Linux may share the CPU by session first, so this works best within the service's session.
    """
    os.nice(max(_NICENESS - os.nice(0), 0))


def yield_the_cpu(start_again: Callable[[], None], may_idle: threading.Event | None = None) -> None:
    """For a job that keeps running. It keeps its share at least until `may_idle` is set."""
    take_a_small_share()
    threading.Thread(target=_watch, args=[start_again, may_idle], daemon=True).start()


def seconds_kept_waiting() -> float:
    """For the CPU, so far and over all threads. Zero where the system does not tell."""
    return sum(waited for _, waited in _times().values())


def _watch(start_again: Callable[[], None], may_idle: threading.Event | None) -> None:
    """This thread keeps its share."""
    if may_idle:
        may_idle.wait()
    while _next_share(_ROOMY_SECONDS) < _ROOMY_SHARE:
        pass
    for thread in _other_threads():
        with suppress(OSError):
            os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))
    threading.Thread(target=_watch_others, daemon=True).start()
    while _next_share(_STARVED_SECONDS) > _STARVED_SHARE:
        pass
    log.warning("the host is saturated, so the pricing job starts again with a share of the CPU")
    start_again()


def _watch_others() -> None:
    def read() -> tuple[float, float]:
        """The seconds of all cores so far, and those in which they have worked for others."""
        ticks = [int(each) for each in Path("/proc/stat").read_text().split(maxsplit=8)[1:8]]
        total, idle = (each / os.sysconf("SC_CLK_TCK") for each in (sum(ticks), sum(ticks[3:5])))
        return total, total - idle - time.process_time()

    for before, now in pairwise(iter(read, None)):
        is_shared = now[1] - before[1] > _SHARED_FROM * (now[0] - before[0])
        (host_is_shared.set if is_shared else host_is_shared.clear)()
        time.sleep(2 * _LOOK_EVERY_SECONDS)


def _next_share(seconds: float) -> float:
    """What the job gets of the next so many seconds in which it wants the CPU.

    Where the system does not tell, this never returns.
    """
    ran = waited = 0.0
    before = _times()
    while ran + waited < seconds:
        time.sleep(_LOOK_EVERY_SECONDS)
        now = _times()
        for thread in now.keys() & before.keys():
            ran += now[thread][0] - before[thread][0]
            waited += now[thread][1] - before[thread][1]
        before = now
    return ran / (ran + waited)


def _times() -> dict[int, list[float]]:
    """The seconds that each thread has run, and has waited to."""
    times = {}
    for thread in _other_threads():
        with suppress(OSError):
            nanos = (_THREADS / str(thread) / "schedstat").read_text().split()[:2]
            times[thread] = [int(each) / 1e9 for each in nanos]
    return times


def _other_threads() -> set[int]:
    return {int(path.name) for path in _THREADS.glob("*")} - {threading.get_native_id()}
