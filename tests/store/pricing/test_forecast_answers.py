"""Answers to forecasts must never crowd out the sample or the ledger."""

import asyncio
import random

import pytest

from adalloc.store.pricing.forecasts import begin_question, note_job, write_answer
from adalloc.store.pricing.prices import Lease
from pricing_job.job import JobOptions, PricingJob


@pytest.fixture
def server(new_server):
    with new_server() as server:
        yield server


@pytest.fixture
def service(start, server):
    service = start(server.url)
    service.put("a")
    service.batch([{"values": {"a": 1}}] * 200)
    service.move_clock(60)
    service.run(note_job(service.ledger))
    return service


def answer_with(service, megabytes):
    """Returns the forecast's path. Random text takes at least half its size when compressed."""
    id = service.send("POST", "/forecasts", {}).json()["id"]
    text = random.Random(id).randbytes(int(megabytes * 2**19)).hex()
    service.run(write_answer(service.ledger, id, {"state": "done", "text": text}))
    return f"/forecasts/{id}"


def used(server):
    return server.client.info("memory")["used_memory"]


def test_the_oldest_give_way_to_the_newest(service, server):
    before = used(server)
    paths = [answer_with(service, 5) for _ in range(12)]
    assert used(server) - before < 24 * 2**20
    assert len(service.ask("GET", paths[-1])["text"]) == 5 * 2**20
    assert service.send("GET", paths[0]).status_code == 404


def test_a_full_store_drops_them_before_the_sample(service, server):
    chunks = server.client.xlen(service.ledger.home.keys.sample)
    for _ in range(3):
        answer_with(service, 2)
    server.call("CONFIG", "SET", "maxmemory", used(server) - 2**20)
    assert service.winner({"a": 1}) == "a"
    assert server.client.xlen(service.ledger.home.keys.sample) == chunks > 0


@pytest.mark.parametrize("room", [2**20, -(2**16)])
def test_one_that_does_not_fit_fails(service, server, room):
    id = service.send("POST", "/forecasts", {}).json()["id"]
    server.call("CONFIG", "SET", "maxmemory", used(server) + room)
    text = random.Random(0).randbytes(2**22).hex()
    service.run(write_answer(service.ledger, id, {"state": "done", "text": text}))
    answer = service.ask("GET", f"/forecasts/{id}")
    assert (answer["state"], "memory" in answer["detail"]) == ("failed", True)


def take_and_die(service, id, seconds):
    assert service.run(Lease(service.ledger, seconds, question=id).take())
    assert service.run(begin_question(service.ledger, id)) == []


def answer_one(service):
    job = PricingJob(service.ledger, JobOptions())
    return service.run(job.answer_question(lambda: asyncio.sleep(0)))


def test_the_question_of_a_dead_job_goes_to_the_next_once_its_lease_is_over(service, server):
    id = service.send("POST", "/forecasts", {}).json()["id"]
    take_and_die(service, id, seconds=600)
    assert not answer_one(service)
    server.call("PEXPIRE", service.ledger.home.keys.lease + id.encode(), 0)
    assert answer_one(service)
    assert service.ask("GET", f"/forecasts/{id}")["state"] == "done"


def test_a_question_that_keeps_killing_the_job_fails(service, server):
    id = service.send("POST", "/forecasts", {}).json()["id"]
    for _ in range(3):
        take_and_die(service, id, seconds=600)
        server.call("PEXPIRE", service.ledger.home.keys.lease + id.encode(), 0)
    assert not answer_one(service)
    assert "cut off each time" in service.ask("GET", f"/forecasts/{id}")["detail"]
