"""A store that is slow, down, restarted, read-only, full or empty."""

import asyncio
import resource
import ssl
import threading

import httpx
import pytest
import trustme

from adalloc.store.errors import LedgerError, StoreError
from adalloc.store.keys import FORMAT
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from loadtest.benchmarks.rig.servers import free_port, wait_until
from tests.support.proxy import Proxy
from tests.support.service import at_once


@pytest.fixture
def server(new_server):
    with new_server() as server:
        yield server


@pytest.fixture
def proxy(redis):
    with Proxy(redis.port) as proxy:
        yield proxy


def is_ready(service):
    return service.send("GET", "/readyz").status_code == 200


def test_flushed_scripts_and_a_restart_under_load_heal_by_themselves(start, server):
    service = start(server.url, upkeep=True)
    service.put("a")
    faults = {
        100: lambda: server.call("SCRIPT", "FLUSH"),
        150: lambda: server.call("FUNCTION", "FLUSH"),
        200: lambda: (server.kill(), server.start()),
    }
    reasons = at_once(
        400, lambda n: (faults.get(n, int)(), service.allocate({"a": 1})["reason"])[1]
    )
    wait_until(lambda: service.winner({"a": 1}) == "a")
    service.catch_up()
    assert service.read("a")["spent"] == reasons.count("won") + 1


def test_a_user_who_may_not_load_functions_charges_by_script(start, server):
    server.call("ACL", "SETUSER", "default", "-function", "-fcall")
    service = start(server.url)
    service.put("a", budget=2)
    assert [service.winner({"a": 1}) for _ in range(3)] == ["a", "a", None]


FAULTS = {
    "down": (lambda server: server.kill(), lambda server: server.start()),
    "read-only": (
        lambda server: server.call("REPLICAOF", "127.0.0.1", free_port()),
        lambda server: server.call("REPLICAOF", "NO", "ONE"),
    ),
    "full": (
        lambda server: server.call("CONFIG", "SET", "maxmemory", 1),
        lambda server: server.call("CONFIG", "SET", "maxmemory", 0),
    ),
    "slow": (
        lambda server: server.call("CLIENT", "PAUSE", 60_000, "WRITE"),
        lambda server: server.call("CLIENT", "UNPAUSE"),
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_fails_closed_and_recovers(start, server, fault):
    begin, end = FAULTS[fault]
    service = start(server.url, deadline=0.5, upkeep=True)
    service.put("a")
    service.put("limited house", house=True, budget=5, unit="impressions")
    service.put("house", house=True)
    begin(server)
    answer = service.allocate({"a": 1})
    assert (answer["reason"], answer["campaign_id"], answer["cost"]) == (
        "store_unavailable",
        "house",
        0,
    )
    wait_until(lambda: not is_ready(service))
    assert service.send("GET", "/healthz").status_code == 200
    end(server)
    wait_until(lambda: is_ready(service) and service.winner({"a": 1}) == "a")
    service.catch_up()
    assert service.read("a")["spent"] == 1


def test_a_full_disk_fails_closed(start, server):
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit another process's file size")
    service = start(server.url, upkeep=True)
    service.put("a")
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, -1))
    service.allocate({"a": 1})  # Redis finds out by failing to write this one
    assert service.allocate({"a": 1})["reason"] == "store_unavailable"
    wait_until(lambda: not is_ready(service))
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    wait_until(lambda: service.winner({"a": 1}) == "a")


def test_a_new_primary_behind_the_same_address_is_found(start, server, new_server):
    with new_server() as heir, Proxy(server.port) as proxy:
        heir.call("REPLICAOF", "127.0.0.1", server.port)
        service = start(proxy.url, upkeep=True)
        service.put("a")
        assert at_once(20, lambda _: service.winner({"a": 1})) == ["a"] * 20
        wait_until(lambda: server.call("WAIT", 1, 100) and heir.call("DBSIZE") > 20)
        heir.call("REPLICAOF", "NO", "ONE")
        proxy.target = heir.port
        server.call("REPLICAOF", "127.0.0.1", heir.port)  # which closes no client's connection
        wait_until(lambda: service.winner({"a": 1}) == "a", seconds=20)
        assert service.read("a")["spent"] == 21


def test_a_cut_line_is_laid_again(start, server):
    service = start(f"{server.url}?protocol=3", upkeep=True)
    service.put("a")
    for _ in range(2):
        server.call("CLIENT", "KILL", "TYPE", "normal")
        assert service.winner({"a": 1}) == "a"
        assert service.ledger.home.channel()


def test_dropped_connections_are_no_outage(start, proxy):
    service = start(proxy.url)
    service.put("a")

    async def open_several():
        await asyncio.gather(*(service.ledger.home.call("PING") for _ in range(5)))

    service.run(open_several())
    proxy.forget_connections()
    service.run(service.worker.mirror.refresh_all())
    assert is_ready(service)
    assert service.winner({"a": 1}) == "a"


@pytest.mark.parametrize("step", ["_context", "_take_up"])
def test_a_fault_of_the_worker_holds_up_no_later_charge(start, monkeypatch, step):
    service = start(upkeep=True)
    service.put("a")
    for _ in range(3):
        wait_until(service.ledger.home.channel)
        with monkeypatch.context() as patch:
            patch.delattr(f"service.decision.charger.Charger.{step}")
            assert service.allocate({"a": 1})["reason"] == "store_unavailable"
    assert service.winner({"a": 1}) == "a"
    wait_until(lambda: service.read("a")["spent"] == 1)


def test_a_lost_reply_is_one_charge(start, proxy):
    service = start(proxy.url, upkeep=True)
    service.put("a")
    wait_until(service.ledger.home.channel)
    passes = iter([False, False])
    proxy.on_reply = lambda: next(passes, True)
    assert service.winner({"a": 1}) == "a"
    assert (service.read("a")["spent"], service.metric("adalloc_store_errors_total")) == (1, 2)


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("late", ["on_request", "on_reply"])
def test_a_charge_that_misses_the_deadline_is_given_back(start, proxy, redis, late, hold):
    service, release = start(proxy.url, deadline=0.5, upkeep=True), threading.Event()
    service.put("a", frequency_caps=["1/1h"])
    service.put("b")
    setattr(proxy, late, lambda: release.wait(30))
    assert (
        service.allocate({"a": 1}, user_id="u", impression_id="x", hold=hold)["reason"]
        == "store_unavailable"
    )
    wait_until(lambda: service.metric("adalloc_charges_given_back_total") == 1)
    release.set()
    wait_until(lambda: redis.call("HGET", service.ledger.home.keys.meta, "decisions") == b"1")

    view = service.read("a")
    assert (view["spent"], view["held"], view["impressions"]) == (0, 0, 0)
    assert [service.allocate({"b": value})["value"] for value in (2, 3)] == [2, 3]  # no stray reply
    assert service.winner({"a": 1}, user_id="u", impression_id="x", hold=hold) == "a"


def test_a_charge_stands_if_a_retry_got_its_answer(start, proxy):
    slow, quick = start(proxy.url, deadline=0.5), start()
    slow.put("a")
    release = threading.Event()
    proxy.on_reply = lambda: release.wait(30)
    assert slow.allocate({"a": 1}, impression_id="x")["reason"] == "store_unavailable"
    assert quick.winner({"a": 1}, impression_id="x") == "a"
    release.set()
    slow.catch_up()
    assert (slow.metric("adalloc_charges_given_back_total"), quick.read("a")["spent"]) == (1, 1)


def test_a_charge_is_given_back_when_the_caller_has_hung_up(start, proxy):
    service, release = start(proxy.url, upkeep=True), threading.Event()
    service.put("a")
    proxy.on_reply = lambda: release.wait(30)
    with pytest.raises(httpx.ReadTimeout):
        service.http.post("/allocate", content='{"values": {"a": 1}}', timeout=0.2)
    assert service.read("a")["spent"] == 1
    release.set()
    wait_until(lambda: service.read("a")["spent"] == 0)


def test_a_charge_too_old_to_give_back_is_reported(start, proxy):
    service, release = start(proxy.url, deadline=0.2), threading.Event()
    service.put("a")
    proxy.on_reply = lambda: release.wait(30)
    service.allocate({"a": 1})
    release.set()
    service.move_clock(121)
    assert [
        service.metric(f"adalloc_charges_{fate}_total") for fate in ("given_back", "in_doubt")
    ] == [0, 1]


def test_an_empty_store_is_not_taken_for_fresh_budget(start, server):
    service = start(server.url, upkeep=True)
    service.put("a", budget=2)
    service.allocate({"a": 1})
    server.call("FLUSHALL")
    assert service.allocate({"a": 1})["reason"] == "store_unavailable"
    assert service.send("PUT", "/campaigns/a", {"budget": 2}).status_code == 503
    wait_until(lambda: "adalloc restore" in service.send("GET", "/readyz").text)
    start(server.url).put("a", budget=2)  # someone else starts over
    service.run(service.worker.mirror.refresh_all())
    assert service.allocate({"a": 1})["reason"] == "store_unavailable"


def test_a_newer_format_is_refused(service, redis):
    redis.call("HSET", service.ledger.home.keys.meta, "format", FORMAT + 1)
    assert service.allocate({})["reason"] == "store_unavailable"
    with pytest.raises(LedgerError, match=f"format {FORMAT + 1}"):
        service.run(Ledger.open(service.store, create=True))


def test_an_eviction_policy_is_reported(start, server):
    service = start(server.url)
    assert service.run(service.ledger.risks()) == []
    server.call("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
    [risk] = service.run(service.ledger.risks())
    assert "volatile-lru" in risk


def test_an_acl_user_over_tls(start, server, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server.call("ACL", "SETUSER", "ads", "on", ">p@ss/word", "~ads:*", "+@all", "-@dangerous")
    server.call("ACL", "SETUSER", "default", "off")
    with Proxy(server.port, tls) as proxy:
        url = f"rediss://ads:p%40ss%2Fword@127.0.0.1:{proxy.port}?ssl_ca_certs={tmp_path}/ca.pem"
        service = start(url, store={"prefix": "ads"}, upkeep=True)
        service.put("a")
        wait_until(lambda: service.winner({"a": 1}) and service.ledger.home.channel())
        assert service.winner({"a": 1}) == "a"
        assert service.metric("adalloc_store_errors_total") == 0
        for wrong, cause in [
            (url.replace("word", "w0rd"), "password"),
            (url.partition("?")[0], "certificate"),
        ]:
            with pytest.raises(StoreError, match=cause) as refusal:
                service.run(Ledger.open(StoreOptions(wrong, "ads")))
            assert "ss%2F" not in str(refusal.value)
