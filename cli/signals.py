"""Stopping when asked to. As process 1 of a container, a program gets no default for that."""

import os
import signal
import sys
import threading

_SECONDS_TO_UNWIND = 3


def exit_on_sigterm() -> None:
    def stop(*_: object) -> None:
        # A solve cannot be interrupted, and would otherwise be waited for.
        impatience = threading.Timer(_SECONDS_TO_UNWIND, os._exit, [0])
        impatience.daemon = True
        impatience.start()
        sys.exit(0)

    signal.signal(signal.SIGTERM, stop)
