"""One worker process: uvicorn on a socket that the supervisor has opened."""

import signal
import socket
from typing import cast

import uvloop
from starlette.types import ASGIApp

from adalloc.store.ledger.ledger import Identity, Ledger, StoreOptions
from service.http.app import create_server
from service.metrics import Metrics, SharedCounters
from service.options import ServiceOptions
from service.runtime.upkeep import Upkeep
from service.runtime.warm_up import warm_up_routes
from service.worker import Worker


def run_worker(
    listener: socket.socket,
    options: ServiceOptions,
    store: StoreOptions,
    identity: Identity,
    counters: SharedCounters,
    number: int,
) -> None:
    name = f"{socket.gethostname()} {listener.getsockname()[:2]} {number}"

    async def serve() -> None:
        async with Ledger(store, identity) as ledger:
            worker = Worker(ledger, options, Metrics(counters, number), name)
            server = create_server(worker)
            await warm_up_routes(cast(ASGIApp, server.config.app))
            # uvicorn raises the signal again once it has drained, which must not end the process.
            signal.signal(signal.SIGTERM, server.handle_exit)
            async with Upkeep(worker, leads=number == 0).running():
                worker.metrics.add("ready")
                await server.serve([listener])

    uvloop.run(serve())
