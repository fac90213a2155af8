"""Keeps the workers, the embedded store and any side process running, and stops them in order."""

import errno
import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

from adalloc.core.errors import AdallocError
from adalloc.logs import log, start_logging
from adalloc.store.connection.embedded import EmbeddedStore
from adalloc.store.ledger.ledger import Identity, StoreOptions
from service.metrics import Metrics, shared_counters
from service.options import ServiceOptions
from service.phase import Phase, shared_phase

_BACKLOG = 2048
_POLL_SECONDS = 0.02
_RESTART_PAUSE = 1.0
_STOP_SECONDS = 15
_SAY_EVERY_SECONDS = 2
_STARTING = "waiting for the workers; a first start compiles for about half a minute"

_spawn = multiprocessing.get_context("spawn")


class Program(NamedTuple):
    name: str
    run: Callable[[], Any]  # must pickle


class Steps(NamedTuple):
    when_warm: Callable[[], None] | None  # the workers keep off the store until it has returned
    when_ready: Callable[[], None]


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (socket.gaierror, UnicodeError):
        raise AdallocError(f"host: {host!r} is not an address of this machine") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise AdallocError(
                f"port: {port} is already in use on {host}; choose another with --port"
            ) from None
        raise AdallocError(
            f"cannot listen on {host}, port {port}: {os.strerror(error.errno or 0)}"
        ) from None


def supervise(
    listener: socket.socket,
    options: ServiceOptions,
    store: StoreOptions,
    identity: Identity,
    embedded: EmbeddedStore | None,
    beside: Sequence[Program],
    steps: Steps,
) -> None:
    """Returns after SIGINT or SIGTERM. A second signal cuts the draining short."""
    signals: list[int] = []
    stop = threading.Event()

    def take_signal(signum: int, _: object) -> None:
        signals.append(signum)
        stop.set()

    for signum in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signum, take_signal)
    counters = shared_counters(options.workers)
    phase = shared_phase(Phase.PREPARING if steps.when_warm else Phase.STARTING)
    work = partial(_run_worker, listener, options, store, identity, counters, phase)
    workers = [_Child(Program(f"worker {n}", partial(work, n))) for n in range(options.workers)]
    children, metrics = [*workers], Metrics(counters)
    try:
        if steps.when_warm and _all_become("warm", workers, metrics, stop):
            steps.when_warm()
            phase.value = Phase.STARTING
        if not _all_become("ready", workers, metrics, stop):
            return
        phase.value = Phase.SERVING
        children += map(_Child, beside)  # only now, or they would take CPU from the workers' start
        steps.when_ready()
        while not stop.wait(5 * _POLL_SECONDS):
            _revive_store(embedded, stop)
            for child in children:
                child.revive()
        phase.value, drained_at = Phase.DRAINING, time.monotonic() + options.drain_for
        log.info("stopping", signal=signal.Signals(signals[0]).name, drain_for=options.drain_for)
        while signals == [signal.SIGTERM] and time.monotonic() < drained_at:
            time.sleep(_POLL_SECONDS)
    finally:
        phase.value = Phase.DRAINING
        listener.close()
        for child in children:
            child.process.terminate()
        for child in children:
            # One that is still compiling has nothing to finish, and would not stop soon.
            child.process.join(_STOP_SECONDS if metrics.total("warm") else 0)
            child.process.kill()
    log.info("stopped")


def _all_become(
    state: str, workers: Sequence["_Child"], metrics: Metrics, stop: threading.Event
) -> bool:
    """False if a signal comes first."""
    started, said_at = time.monotonic(), -inf
    while metrics.total(state) < len(workers):
        if time.monotonic() - said_at > _SAY_EVERY_SECONDS:
            said_at = time.monotonic()
            log.info(_STARTING, seconds=round(said_at - started))
        if stop.wait(_POLL_SECONDS):
            return False
        if not all(child.process.is_alive() for child in workers):
            raise AdallocError("a worker stopped before it was ready; its log says why")
    return True


def _revive_store(embedded: EmbeddedStore | None, stop: threading.Event) -> None:
    try:
        if embedded and embedded.revive():
            log.error("the embedded store had stopped, and was started again")
    except AdallocError as error:
        log.error("the embedded store has stopped", cause=str(error))
        stop.wait(_RESTART_PAUSE)


class _Child:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._start()

    def revive(self) -> None:
        if not self.process.is_alive() and time.monotonic() - self._started > _RESTART_PAUSE:
            log.error(
                "starting a process again",
                process=self._program.name,
                exit_code=self.process.exitcode,
            )
            self._start()

    def _start(self) -> None:
        self._started = time.monotonic()
        self.process: BaseProcess = _spawn.Process(target=_run_child, args=[self._program.run])
        # Ctrl-C is for the supervisor, which passes it on. The child inherits the ignoring.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        self.process.start()
        signal.signal(signal.SIGINT, handler)
        log.info("started", process=self._program.name, pid=self.process.pid)


def _run_child(run: Callable[[], Any]) -> None:
    start_logging()
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    run()


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_STOP_SECONDS)
        os._exit(1)


def _run_worker(*arguments: Any) -> None:
    from service.runtime.process import run_worker  # late: the supervisor needs no FastAPI

    run_worker(*arguments)
