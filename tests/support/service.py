"""A worker in this process, on real HTTP and real Redis, whose clock the test moves."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from datetime import datetime
from decimal import Decimal
from secrets import token_hex
from urllib.parse import quote

import httpx
import uvloop

from adalloc.store.ledger.ledger import Ledger
from pricing_job.job import JobOptions, PricingJob
from service.http.app import create_server
from service.http.exact_json import encode
from service.metrics import Metrics, shared_counters
from service.options import ServiceOptions
from service.runtime.upkeep import Upkeep
from service.worker import Worker

START = "2026-03-02T12:00:00+00:00"  # a Monday


def at(text):
    return datetime.fromisoformat(text).timestamp()


def at_once(count, action):
    """`action(n)` for each n, from many threads."""
    with ThreadPoolExecutor(min(count, 200)) as pool:
        return list(pool.map(action, range(count)))


def user_on(service, shard):
    return next(user for n in range(999) if service.ledger.hash_user(user := f"u{n}") % 3 == shard)


class Clock:
    def __init__(self, now=START):
        self.now = at(now)

    def __call__(self):
        return self.now


class Client:
    def __init__(self, url, token=None):
        self.url = url
        headers = {"Content-Type": "application/json"}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        limits = httpx.Limits(max_connections=None)
        self.http = httpx.Client(
            base_url=url, headers=headers, limits=limits, timeout=180, trust_env=False
        )

    def send(self, method, path, body=None):
        return self.http.request(method, path, content=None if body is None else encode(body))

    def ask(self, method, path, body=None):
        response = self.send(method, path, body)
        assert response.status_code == 200, response.text
        return response.json(parse_float=Decimal)

    def put(self, campaign_id, **fields):
        return self.ask("PUT", f"/campaigns/{quote(campaign_id, safe='')}", fields)

    def patch(self, campaign_id, **fields):
        return self.ask("PATCH", f"/campaigns/{quote(campaign_id, safe='')}", fields)

    def advertiser(self, id, method="GET", **fields):
        return self.ask(method, f"/advertisers/{id}", None if method == "GET" else fields)

    def read(self, campaign_id):
        return self.ask("GET", f"/campaigns/{quote(campaign_id, safe='')}?include_deleted=true")

    def allocate(self, values, **fields):
        return self.ask("POST", "/allocate", {"values": values, **fields})

    def winner(self, values, **fields):
        return self.allocate(values, **fields)["campaign_id"]

    def batch(self, impressions, **fields):
        return self.ask("POST", "/allocate/batch", {"impressions": impressions, **fields})[
            "decisions"
        ]

    def end_hold(self, decision, action, **body):
        return self.send("POST", f"/decisions/{decision['decision_id']}/{action}", body or None)

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return float(next(line.rpartition(" ")[2] for line in lines if line.startswith(f"{name} ")))


class Service(Client):
    def __init__(self, store, clock, upkeep=False, **options):
        """Without `upkeep`, its chores are done only in `catch_up`, so a test is repeatable."""
        options |= {} if upkeep else {"refresh_every": 3600, "watch_every": 3600}
        self.store, self.clock = store, clock
        self._loop = uvloop.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        listener = socket.create_server(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        # The deadline is long, so that a busy test machine cannot cause a miss.
        self.run(
            self._start(listener, ServiceOptions(**{"deadline": 20.0, "public_url": url} | options))
        )
        super().__init__(url, options.get("admin_token"))

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    def move_clock(self, seconds=0, to=None):
        self.clock.now = at(to) if to else self.clock.now + seconds
        self.catch_up()

    def catch_up(self):
        """Do now what the upkeep would do within a moment."""
        self.run(self.worker.mirror.refresh_all())
        for shard in self.ledger.shards:
            self.run(self.upkeep.look_after(shard))
        self.run(self.upkeep.move_budgets())
        self.run(self.worker.sampler.flush())
        self.run(self.worker.mirror.refresh_all())

    def price(self, options=None):
        self.catch_up()
        run = self.run(PricingJob(self.ledger, options or JobOptions()).run())
        self.catch_up()
        return run

    def stop(self):
        self.http.close()
        self.run(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, listener, options):
        self._stack = AsyncExitStack()
        self.ledger = await self._stack.enter_async_context(
            await Ledger.open(self.store, self.clock, create=True)
        )
        self.worker = Worker(self.ledger, options, Metrics(shared_counters(1)), token_hex(8))
        self.upkeep = Upkeep(self.worker)
        await self._stack.enter_async_context(self.upkeep.running())
        self.server = create_server(self.worker)
        self._serving = asyncio.create_task(self.server.serve([listener]))

    async def _stop(self):
        self.server.should_exit = self.server.force_exit = True
        await self._serving
        await self._stack.aclose()
