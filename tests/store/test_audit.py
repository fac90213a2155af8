"""`adalloc serve` under concurrent callers and faults. The ledger must equal their answers."""

import json
import os
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from loadtest.benchmarks.rig.servers import PRIMARY_NAME, replicated, wait_until
from loadtest.target import own_service
from tests.support.failover import cut_off
from tests.support.raw_http import Connection, request
from tests.support.service import Client


class Callers:
    """Each asks for one ad after another, at a cost of 1, and notes the answers."""

    def __init__(self, service, names):
        self.service, self.names = Client(service.url), names
        self.won, self.reasons = Counter(), Counter()
        self._noting, self._stop = threading.Lock(), threading.Event()

    @contextmanager
    def calling(self, count, pause=0.0):
        self._stop.clear()
        with ThreadPoolExecutor(count) as pool:
            runs = [pool.submit(self._call, random.Random(seed), pause) for seed in range(count)]
            try:
                yield
            finally:
                self._stop.set()
        for run in runs:
            run.result()

    def wait_for_wins(self, more):
        enough = self.won.total() + more
        wait_until(lambda: self.won.total() >= enough, f"{more} more wins")

    def check_ledger(self):
        def spent():
            answer = self.service.send("GET", "/campaigns?include_deleted=true").json()
            return +Counter({view["id"]: view["spent"] for view in answer.get("campaigns", ())})

        try:
            wait_until(lambda: spent() == self.won, seconds=10)
        except TimeoutError:
            assert spent() == self.won

    def ask(self, connection, chance):
        impression = {"values": {chance.choice(self.names): 1}}
        if chance.random() < 0.9:
            return connection.send(request(json.dumps(impression).encode()))
        page = {"impressions": [impression] * 2, "distinct": chance.random() < 0.5}
        return connection.send(request(json.dumps(page).encode(), path=b"/allocate/batch"))

    def note_answer(self, connection):
        answer = connection.answer().json
        with self._noting:
            for decision in answer.get("decisions", [answer]):
                self.reasons[decision["reason"]] += 1
                if decision["reason"] == "won":
                    self.won = self.won + Counter([decision["campaign_id"]])

    def _call(self, chance, pause):
        connection = Connection(self.service)
        with connection.socket:
            while not self._stop.wait(pause):
                self.ask(connection, chance)
                self.note_answer(connection)


def test_stalls_that_straddle_the_deadline_and_callers_that_leave(new_server):
    with new_server() as store, own_service(redis_url=store.url, price_every="off") as service:
        callers, chance = Callers(service, ["a"]), random.Random(0)
        callers.service.put("a")
        worker = service.worker_pid()
        connections = [Connection(service) for _ in range(64)]
        for seconds in [0.2, 0.25, *[0.3] * 12, 0.5]:
            with callers.calling(16):
                callers.wait_for_wins(50)
            store.process.send_signal(signal.SIGSTOP)
            os.kill(worker, signal.SIGSTOP)  # so that it finds them all at once
            for connection in connections[:56]:
                callers.ask(connection, chance)
            os.kill(worker, signal.SIGCONT)
            for path in (b"/allocate", b"/allocate?"):
                leaver = Connection(service)
                leaver.send(request(path=path))
                leaver.socket.close()
            time.sleep(seconds / 2)
            for connection in connections[56:]:  # these share a call with some that are overdue
                callers.ask(connection, chance)
            time.sleep(seconds / 2)
            store.process.send_signal(signal.SIGCONT)
            for connection in connections:
                callers.note_answer(connection)
        for connection in connections:
            connection.socket.close()
        assert callers.reasons["store_unavailable"] > 500
        callers.check_ledger()


@contextmanager
def under_sentinel(refresh_every):
    settings = {"workers": 2, "price_every": "off", "deadline": "10s"}
    with (
        replicated() as (url, *servers),
        own_service(redis_url=url, refresh_every=refresh_every, **settings) as service,
    ):
        yield service, *servers


def wait_for_promotion(replica):
    wait_until(lambda: replica.client.info("replication")["role"] == "master")


@pytest.mark.parametrize("refresh_every", ["100ms", "2s"])
def test_a_planned_failover_that_loses_an_edit(refresh_every):
    with under_sentinel(refresh_every) as (service, primary, replica, sentinel):
        callers = Callers(service, ["a", "lost"])
        callers.service.put("a")
        with callers.calling(16, pause=0.005):
            callers.wait_for_wins(100)
            cut_off(replica, primary)
            callers.service.put("lost")
            wait_until(lambda: callers.won["lost"] > 20)
            sentinel.call("SENTINEL", "FAILOVER", PRIMARY_NAME)
            wait_for_promotion(replica)
            wait_until(lambda: callers.service.send("GET", "/campaigns/lost").status_code == 404)
            callers.service.put("next")
            callers.wait_for_wins(1000)
        callers.check_ledger()


def test_a_kill_with_a_lagging_replica_passes_no_budget():
    with under_sentinel("2s") as (service, primary, replica, _):
        callers = Callers(service, ["a"])
        callers.service.put("a", budget=900)
        cut_off(replica, primary)
        with callers.calling(16, pause=0.02):
            callers.wait_for_wins(300)
        primary.kill()
        with callers.calling(16, pause=0.005):
            wait_until(lambda: callers.reasons["none_eligible"] > 1000)
        assert callers.won == {"a": 900}
        callers.check_ledger()
