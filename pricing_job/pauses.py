"""Making heavy work step aside for decisions, also inside a call that cannot yield, such as GLOP's.

Even at idle priority, Linux may leave a thread on its core until the next tick, some milliseconds
away. Meanwhile it moves no waiting decision to that core. So a timer interrupts the work, and puts
it to sleep for a moment. That makes it two or three times as slow, so it is done only while others
need the host.
"""

import asyncio
import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import CLOCK_MONOTONIC
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pricing_job.lp.passes import on_one_core
from pricing_job.priority import host_is_shared

Result = TypeVar("Result")

_EVERY_NANOS = 400_000
_SIGEV_THREAD_ID = 4  # from Linux's signal.h

_libc = ctypes.CDLL(None)


class _SignalEvent(ctypes.Structure):
    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("thread", ctypes.c_int),
        ("padding", ctypes.c_int * 12),
    )


async def in_background(work: Callable[..., Result], *arguments: Any) -> Result:
    def run() -> Result:
        if not host_is_shared.is_set():
            return work(*arguments)
        with on_one_core(), threadpool_limits(1), _pausing():
            return work(*arguments)

    return await asyncio.to_thread(run)


@contextmanager
def _pausing() -> Iterator[None]:
    """The calling thread pauses, where the system has a timer to give."""
    event = _SignalEvent(None, signal.SIGRTMIN, _SIGEV_THREAD_ID, threading.get_native_id())
    # A handler in Python would wait for the call to return. This one is given the signal's number,
    # and so sleeps for 34 microseconds, plus the kernel's slack of 50.
    _libc.signal(signal.SIGRTMIN, _libc.usleep)
    timer, create = ctypes.c_void_p(), getattr(_libc, "timer_create", None)
    if not create or create(CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)):
        yield
        return
    try:
        _libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, _EVERY_NANOS, 0, _EVERY_NANOS), None)
        yield
    finally:
        _libc.timer_delete(timer)
