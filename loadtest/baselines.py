"""What the product's throughput is measured against. Run as a module, it serves one of them."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

import numpy as np
import uvicorn
import uvloop
from fastapi import FastAPI
from pydantic import BaseModel
from redis.asyncio import Redis
from starlette.types import ASGIApp, Receive, Scope, Send

from adalloc.uvicorn_settings import UVICORN_SETTINGS
from loadtest.target import Target
from loadtest.workload import Workload

_CHARGE_FIRST_THAT_FITS = """
for place = 1, #ARGV, 2 do
  local spent = redis.call('HINCRBY', KEYS[1], ARGV[place], ARGV[place + 1])
  if spent <= 1e15 then return ARGV[place] end
  redis.call('HINCRBY', KEYS[1], ARGV[place], -ARGV[place + 1])
end
"""
_RECORD, _RECORD_SECONDS = bytes(150), 120  # as the product's


class Baseline(NamedTuple):
    url: str
    pid: int


class Impression(BaseModel):
    values: dict[str, float]
    costs: dict[str, float] = {}
    impression_id: str | None = None
    user_id: str | None = None


def bare(_redis_url: str) -> ASGIApp:
    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        await send(
            {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"2")]}
        )
        await send({"type": "http.response.body", "body": b"{}"})

    return app


def one_set(redis_url: str) -> ASGIApp:
    """The least that any server does which records each decision: one plain `SET`."""
    store, answer, numbers = Redis.from_url(redis_url), bare(redis_url), count()

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        await store.set(f"decision:{next(numbers)}", _RECORD, ex=_RECORD_SECONDS)
        await answer(scope, receive, send)

    return app


def empty(_redis_url: str) -> ASGIApp:
    app = FastAPI()

    @app.post("/allocate")
    async def allocate() -> dict[str, str]:
        return {}

    return app


def obvious(redis_url: str) -> ASGIApp:
    """A body model, NumPy's argmax and one Redis call. It has no caps, retries or sampling."""
    app, charge = FastAPI(), Redis.from_url(redis_url).register_script(_CHARGE_FIRST_THAT_FITS)
    number_of = {name: number for number, name in enumerate(Workload(0, 0).ids)}
    base_price, lead = np.random.default_rng(0).random((2, len(number_of))) * [[0.9], [0.01]]

    @app.post("/allocate")
    async def allocate(impression: Impression) -> dict[str, str | float | None]:
        ids = list(impression.values)
        numbers = np.array([number_of[name] for name in ids])
        values = np.array(list(impression.values.values()))
        costs = np.array(
            [impression.costs.get(name, value) for name, value in impression.values.items()]
        )
        scores = values - base_price[numbers] * np.exp(10 * lead[numbers]) * costs
        best = int(np.argmax(scores))
        winner = await charge(["obvious"], [ids[best], round(costs[best] * 1e9)])
        return {"campaign_id": winner and winner.decode(), "score": float(scores[best])}

    return app


@contextmanager
def baseline(name: str, redis_url: str = "") -> Iterator[Baseline]:
    """One of the servers above, in a process of its own."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-P", "-m", __name__, name, str(listener.fileno()), redis_url]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as process:
            try:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}"
                Target(url).ask("POST", "/allocate", {"values": {"c0": 1}})  # until it has started
                yield Baseline(url, process.pid)
            finally:
                process.terminate()


if __name__ == "__main__":
    name, descriptor, redis_url = sys.argv[1:]
    app = {"bare": bare, "set": one_set, "empty": empty, "obvious": obvious}[name](redis_url)
    server = uvicorn.Server(uvicorn.Config(app, **UVICORN_SETTINGS))
    uvloop.run(server.serve([socket.socket(fileno=int(descriptor))]))
