"""One worker process: uvicorn on a socket that the supervisor has opened."""

import asyncio
import signal
import socket
from functools import partial
from typing import cast

import uvloop
from starlette.types import ASGIApp

from adalloc.store.ledger.ledger import Identity, Ledger, StoreOptions
from service.http.app import create_server
from service.metrics import Metrics, SharedCounters
from service.options import ServiceOptions
from service.phase import Phase, SharedPhase
from service.runtime.upkeep import Upkeep
from service.runtime.warm_up import load_kernels, warm_up_routes
from service.worker import Worker

_POLL_SECONDS = 0.02


def run_worker(
    listener: socket.socket,
    options: ServiceOptions,
    store: StoreOptions,
    identity: Identity,
    counters: SharedCounters,
    phase: SharedPhase,
    number: int,
) -> None:
    name = f"{socket.gethostname()} {listener.getsockname()[:2]} {number}"

    async def serve() -> None:
        async with Ledger(store, identity) as ledger:
            worker = Worker(ledger, options, Metrics(counters, number), name, phase)
            server = create_server(worker)
            await warm_up_routes(cast(ASGIApp, server.config.app))
            # uvicorn raises the signal again once it has drained, which must not end the process.
            signal.signal(signal.SIGTERM, server.handle_exit)
            # At a start it answers probes at once. A worker that replaces one leaves all requests
            # to the others until it is ready.
            serve = partial(server.serve, [listener])
            early = asyncio.create_task(serve()) if phase.value < Phase.SERVING else None
            await asyncio.to_thread(load_kernels, worker)
            worker.metrics.add("warm")
            while phase.value == Phase.PREPARING and not server.should_exit:
                await asyncio.sleep(_POLL_SECONDS)
            if server.should_exit or phase.value == Phase.DRAINING:
                return
            async with Upkeep(worker, leads=number == 0).running():
                worker.metrics.add("ready")
                await (early or serve())

    uvloop.run(serve())
