"""A failover that loses the creation of a campaign which has already spent."""

from collections import Counter
from contextlib import ExitStack

import pytest

from adalloc.store.ledger.ledger import StoreOptions
from loadtest.benchmarks.rig.servers import cluster, owner_of, wait_until
from tests.support.command import result_of
from tests.support.failover import cut_off, fail_over, replica_of
from tests.support.service import Clock, Service, user_on


def delivered(service):
    totals = Counter()
    for row in service.ask("GET", "/delivery")["delivery"]:
        totals[row["campaign_id"]] += row["spent"]
    return totals


@pytest.mark.parametrize(("workers", "kept"), [("keep running", 60), ("start anew", 40)])
def test_its_spend_stays_its_own_on_three_shards(workers, kept):
    """What it spent on the shard that failed is known only to the workers."""
    with cluster() as nodes, ExitStack() as stack:
        primary = owner_of(StoreOptions(nodes[0].url).connect(1)[0].keys.slot, nodes)
        survivor = next(node for node in nodes if node is not primary)
        options = StoreOptions(survivor.url, shards=3)
        service = Service(options, Clock())
        replica = stack.enter_context(replica_of(primary, nodes))
        service.put("old")
        cut_off(replica, primary)
        service.advertiser("acme", "PUT")
        service.put("lost", budget=90, advertiser="acme")
        for shard in range(3):
            assert service.winner({"lost": 20}, user_id=user_on(service, shard)) == "lost"
        hold = service.allocate({"lost": 2}, user_id=user_on(service, 1), hold=True)
        if workers == "start anew":
            service.stop()
        fail_over(primary, replica, nodes)
        assert result_of("report", redis_url=survivor.url) is not None
        if workers == "start anew":
            service = Service(options, Clock())
        stack.callback(service.stop)

        service.put("next", budget=100)
        service.catch_up()
        assert (service.read("next")["spent"], service.read("next")["held"]) == (0, 0)
        assert (service.read("lost")["state"], service.read("lost")["spent"]) == ("deleted", kept)
        assert service.end_hold(hold, "settle").json()["campaign_id"] == "lost"
        assert delivered(service) == {"lost": kept + 2}
        assert service.advertiser("acme", "PUT")["spent"] == kept + 2

        service.put("lost", budget=90)
        for shard in [0, 1, *[2] * 15]:
            service.batch([{"values": {"lost": 1}, "user_id": user_on(service, shard)}] * 20)
            service.catch_up()
        assert service.read("lost")["spent"] == 90


@pytest.fixture
def lose(start, new_server):
    """Runs an action, and then takes the store back to before it."""
    with new_server("appendonly no") as server:

        def lose(action):
            server.call("SAVE")
            action()
            server.kill()
            server.start()

        lose.url = server.url
        yield lose


def wins(service, count=10):
    return sum(service.winner({"a": 1}, user_id="u") == "a" for _ in range(count))


@pytest.mark.parametrize("shards", [1, 3])
def test_made_again_it_has_only_what_is_left(start, lose, shards):
    service = start(lose.url, store={"shards": shards})
    service.put("old")
    lose(lambda: (service.put("a", budget=20), service.allocate({"a": 5})))
    service.catch_up()
    service.put("a", budget=20)
    assert sum(service.catch_up() or wins(service) for _ in range(15)) == 15


def test_a_worker_that_comes_late_finds_its_campaign_by_id(start, lose, monkeypatch):
    monkeypatch.setattr("adalloc.store.ledger.epochs.WAIT_SECONDS", 0.1)
    early, late = start(lose.url), start(lose.url)
    lose(lambda: (late.put("a", budget=20), late.allocate({"a": 5})))
    early.put("other", budget=20)
    late.catch_up()
    assert [early.read(id)["spent"] for id in ("a", "other")] == [5, 0]


def test_the_command_line_waits_for_the_workers_before_it_creates(start, lose, tmp_path):
    service = start(lose.url, store={"prefix": "adalloc"}, upkeep=True)
    (tmp_path / "campaigns.csv").write_text("id,budget\nother,20\na,20\n")
    lose(lambda: (service.put("a", budget=20), service.allocate({"a": 5})))
    result_of("campaigns", "apply", tmp_path / "campaigns.csv", redis_url=lose.url)
    wait_until(lambda: service.send("GET", "/campaigns/a").status_code == 200)
    assert [service.read(id)["spent"] for id in ("a", "other")] == [5, 0]
