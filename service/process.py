"""One worker process: uvicorn on a socket that the supervisor has opened."""

import socket

import uvicorn
import uvloop

from adalloc.store.ledger import Identity, Ledger, StoreOptions
from service.app import create_app
from service.metrics import Metrics, SharedCounters
from service.options import ServiceOptions
from service.worker import Worker

DRAIN_SECONDS = 10


def uvicorn_config(app: object) -> uvicorn.Config:
    return uvicorn.Config(
        app,  # type: ignore[arg-type]
        interface="asgi3",
        http="httptools",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,  # longer than the usual load balancer's, which then closes first
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )


def run_worker(
    listener: socket.socket,
    options: ServiceOptions,
    store: StoreOptions,
    identity: Identity,
    counters: SharedCounters,
    number: int,
) -> None:
    async def serve() -> None:
        async with Ledger(store, identity) as ledger:
            worker = Worker(ledger, options, Metrics(counters, number), leads=number == 0)
            server = uvicorn.Server(uvicorn_config(create_app(worker)))
            async with worker.running():
                worker.metrics.add("ready")
                await server.serve([listener])

    uvloop.run(serve())
