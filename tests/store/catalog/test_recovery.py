"""A store that comes back with older data, a wrong clock, and scripts that fail."""

import time
from contextlib import ExitStack

import pytest

from adalloc.store.ledger.ledger import StoreOptions
from loadtest.benchmarks.rig.servers import cluster, owner_of, wait_until
from tests.support.ads import BANNER, counts, held
from tests.support.failover import cut_off, fail_over, replica_of
from tests.support.service import Clock, Service, user_on


@pytest.fixture
def snapshots(new_server):
    """A server that a restart takes back to its last SAVE."""
    with new_server("appendonly no") as server:
        yield server


def restart(server):
    server.kill()
    server.start()


def everything_in(server):
    return {key: server.client.dump(key) for key in server.client.scan_iter()}


@pytest.mark.parametrize("workers", ["keep running", "start anew"])
def test_a_lost_lowering_of_a_slice_passes_no_budget(start, workers):
    with cluster() as nodes, ExitStack() as stack:
        options = StoreOptions(nodes[0].url, shards=3)
        service = Service(options, Clock())
        primary = owner_of(service.ledger.shards[1].keys.slot, nodes)
        replica = stack.enter_context(replica_of(primary, nodes))
        service.put("a", budget=90)
        cut_off(replica, primary)
        while service.read("a")["spent"] < 85:
            service.allocate({"a": 1}, user_id=user_on(service, 0))
            service.catch_up()
        if workers == "start anew":
            service.stop()
        fail_over(primary, replica, nodes)
        if workers == "start anew":
            service = Service(options, Clock())
        stack.callback(service.stop)
        burst = [{"values": {"a": 1}, "user_id": user_on(service, 1)}] * 30
        for _ in range(5):
            service.batch(burst)
            service.catch_up()
        assert service.read("a")["spent"] == 90


@pytest.mark.parametrize("limit", [{"budget": 10}, {"daily_budget": 10, "pacing": "asap"}])
def test_spend_that_the_store_has_lost_is_put_back_before_it_serves(start, snapshots, limit):
    service = start(snapshots.url)
    service.put("a", **limit)
    service.allocate({"a": 1})
    snapshots.call("SAVE")
    wins = [service.winner({"a": 1}) for _ in range(6)]
    restart(snapshots)
    wins += [service.winner({"a": 1}) for _ in range(10)]
    view = service.read("a")
    assert (wins.count("a"), view["spent"], view["impressions"], view["revenue"]) == (9, 10, 10, 10)
    assert [row["spent"] for row in service.ask("GET", "/delivery")["delivery"]] == [10]
    assert service.metric("adalloc_store_falls_total") == 1


def test_clicks_that_cost_nothing_are_put_back_too(start, snapshots):
    service = start(snapshots.url)
    service.put("a", cpm=5, creatives=[BANNER])
    ads = [held(service) for _ in range(10)]
    for ad in ads:
        service.http.get(ad["impression_url"])
    snapshots.call("SAVE")
    for ad in ads:
        service.http.get(ad["click_url"])
    restart(snapshots)
    service.catch_up()
    [row] = service.ask("GET", "/delivery")["delivery"]
    assert (counts(service), row["impressions"], row["clicks"]) == ((10, 10, 0.05), 10, 10)


def test_each_worker_puts_back_what_only_it_has_seen(start, snapshots, monkeypatch):
    monkeypatch.setattr("adalloc.store.ledger.epochs.WAIT_SECONDS", 0.1)
    first, second = (start(snapshots.url) for _ in range(2))
    first.put("a", budget=100)
    second.catch_up()
    snapshots.call("SAVE")
    first.allocate({"a": 3})
    second.allocate({"a": 4})
    restart(snapshots)
    first.catch_up()
    assert first.read("a")["spent"] == 3
    second.catch_up()
    assert first.read("a")["spent"] == 7


def test_a_worker_that_comes_late_still_puts_its_spend_back(start, snapshots, monkeypatch):
    monkeypatch.setattr("adalloc.store.ledger.epochs.WAIT_SECONDS", 0.1)
    early, late = (start(snapshots.url) for _ in range(2))
    early.put("a", daily_budget=100, pacing="asap")
    snapshots.call("SAVE")
    early.allocate({"a": 3})
    late.catch_up()
    late.allocate({"a": 4})
    restart(snapshots)
    assert [early.winner({"a": 1}) for _ in range(10)] == ["a"] * 10
    late.catch_up()
    view = early.read("a")
    assert (view["spent"], view["spent_today"], view["impressions"]) == (17, 17, 12)


def test_a_store_without_an_append_only_file_is_reported(start, snapshots):
    service = start(snapshots.url)
    [risk] = service.run(service.ledger.risks())
    assert "appendonly off" in risk


@pytest.fixture
def on_time(start):
    """Workers whose clock is right, and is checked."""
    service = start(store={"max_clock_skew": 60})
    service.clock.now = time.time()
    service.catch_up()
    return service


def test_a_host_whose_clock_is_far_off_is_refused_and_leaves_no_harm(on_time):
    on_time.put("a", daily_budget=2, pacing="asap")
    assert on_time.winner({"a": 1}) == "a"
    on_time.clock.now += 30 * 86400
    assert on_time.allocate({"a": 1})["reason"] == "store_unavailable"
    on_time.run(on_time.worker.mirror.refresh_all())
    unready = on_time.send("GET", "/readyz")
    assert (unready.status_code, "clock" in unready.text) == (503, True)
    on_time.clock.now = time.time()
    on_time.catch_up()
    assert [on_time.winner({"a": 1}) for _ in range(2)] == ["a", None]


def test_a_day_that_a_wrong_clock_once_turned_comes_back(start):
    unchecked = start()
    unchecked.clock.now = time.time() + 30 * 86400
    unchecked.put("a", daily_budget=1, pacing="asap")
    unchecked.allocate({"a": 1})
    unchecked.clock.now = time.time()
    start(store={"max_clock_skew": 60})
    unchecked.worker.mirror.problems[0] = "it reads everything again"
    unchecked.move_clock(86400)
    assert unchecked.winner({"a": 1}) == "a"


@pytest.mark.parametrize("broken", ["terms", "changed", "lapses"])
def test_a_script_that_fails_midway_writes_nothing(start, new_server, broken):
    with new_server() as server:
        service = start(server.url)
        service.put("plain")
        service.put("capped", frequency_caps=["1/1h"])
        key = getattr(service.ledger.home.keys, broken)
        server.call("DEL", key) if broken == "terms" else server.call("SET", key, "not a set")
        before = everything_in(server)
        batch = [{"values": {"plain": 1}}, {"values": {"capped": 1}, "user_id": "u", "hold": True}]
        assert {each["reason"] for each in service.batch(batch)} == {"store_unavailable"}
        assert everything_in(server) == before
        service.run(service.worker.decider.chargers[0].refunds.give_back())
        assert service.read("plain")["impressions"] == 0


@pytest.fixture
def replicated(start, new_server):
    """A worker that waits for a replica, and that replica."""
    with new_server() as primary, new_server(f"replicaof 127.0.0.1 {primary.port}") as replica:
        wait_until(lambda: replica.client.info("replication")["master_link_status"] == "up")
        service = start(primary.url, store={"wait_for_replicas": 1}, upkeep=True)
        wait_until(lambda: service.send("GET", "/readyz").status_code == 200)
        yield service, replica


def test_too_few_replicas_make_the_service_unready(replicated, capsys):
    service, replica = replicated
    replica.kill()
    wait_until(lambda: "0 of 1 replicas" in service.send("GET", "/readyz").text)
    assert "0 of 1 replicas" in capsys.readouterr().out


def test_a_worker_keeps_no_copy_of_what_no_replica_has(replicated):
    service, replica = replicated
    service.put("a")
    assert service.winner({"a": 1}) == "a"
    seen = int(service.worker.mirror.spend.seen[0])
    replica.kill()
    assert service.allocate({"a": 1})["reason"] == "store_unavailable"
    service.run(service.worker.decider.chargers[0].refunds.give_back())
    assert service.worker.mirror.spend.seen[0] == seen


def test_a_slot_left_migrating_shows_and_opens_few_connections(start):
    with cluster(2) as nodes:
        service = start(nodes[0].url, deadline=0.25, upkeep=True)
        service.put("a")
        slot = service.ledger.home.keys.slot
        source = owner_of(slot, nodes)
        [target] = [node for node in nodes if node is not source]
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source.call("CLUSTER", "MYID"))
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target.call("CLUSTER", "MYID"))

        def connections():
            return sum(node.client.info("stats")["total_connections_received"] for node in nodes)

        before = connections()
        wait_until(
            lambda: service.allocate({"a": 1}) and "moving" in service.send("GET", "/readyz").text
        )
        # A search for each failed call would open one for each error.
        assert connections() - before < service.metric("adalloc_store_errors_total") / 2
        source.call("CLUSTER", "SETSLOT", slot, "STABLE")
        wait_until(lambda: service.winner({"a": 1}) == "a")


def test_the_sample_gives_way_to_decisions_in_a_full_store(start, new_server):
    with new_server() as server:
        service = start(server.url)
        values = {f"c{n}": 1 for n in range(100)}
        for name in values:
            service.put(name)
        for _ in range(20):
            service.batch([{"values": values}] * 100)
            service.move_clock(1)
        sample = service.ledger.home.keys.sample
        chunks = server.client.xlen(sample)
        server.call(
            "CONFIG", "SET", "maxmemory", server.client.info("memory")["used_memory"] - 400_000
        )
        reasons = {
            each["reason"] for _ in range(5) for each in service.batch([{"values": values}] * 100)
        }
        assert reasons == {"won"}
        assert 0 < server.client.xlen(sample) < chunks


def test_invalid_utf_8_in_an_id_is_refused(service):
    service.put("a")
    for path, body in {
        "/allocate": b'{"values": {"a": 1, "\xff": 1}}',
        "/allocate/batch": b'{"impressions": [{"values": {"a": 1}, "costs": {"\xed\xa0\x80": 1}}]}',
    }.items():
        assert service.http.post(path, content=body).status_code == 422
    assert service.read("a")["spent"] == 0
