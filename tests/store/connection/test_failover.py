from contextlib import ExitStack

import pytest

from adalloc.store.keys import Keys
from loadtest.benchmarks.failover import charges_lost
from loadtest.benchmarks.rig.servers import (
    PRIMARY_NAME,
    Server,
    cluster,
    owner_of,
    replicated,
    wait_until,
)
from tests.support.failover import cut_off, fail_over, replica_of


def test_the_service_follows_a_demoted_primary(start):
    with replicated() as (url, primary, replica, sentinel):
        service = start(url, upkeep=True)
        service.put("a", budget=1000)
        service.allocate({"a": 5})
        assert primary.call("WAIT", 1, 10_000) == 1
        wait_until(lambda: replica.call("HGET", service.ledger.home.keys.meta, "decisions") == b"1")
        sentinel.call("SENTINEL", "FAILOVER", PRIMARY_NAME)
        wait_until(lambda: service.allocate({}) and replica.client.info()["role"] == "master")

        def decides_there():
            before = replica.call("HGET", service.ledger.home.keys.meta, "decisions")
            service.allocate({})
            return replica.call("HGET", service.ledger.home.keys.meta, "decisions") != before

        wait_until(decides_there)
        primary.kill()
        wait_until(lambda: service.winner({"a": 1}) == "a")
        assert service.read("a")["spent"] == 6


@pytest.mark.long
def test_no_acknowledged_charge_is_lost_with_a_replica_that_lags():
    lost = [
        charges_lost(rate=100, wait_for_replicas=wait, lag=0.5, seconds=7)[0] for wait in (0, 1)
    ]
    assert max(lost) <= 0


def test_a_sentinel_that_is_cut_off_is_not_believed(start):
    with replicated() as (url, primary, replica, sentinel):
        start(url).put("a")
        assert primary.call("WAIT", 1, 10_000) == 1
        primary.kill()
        wait_until(lambda: replica.client.info()["role"] == "master")
        wait_until(lambda: sentinel.client.info()["master0"]["address"].endswith(f"{replica.port}"))
        watch = f"sentinel monitor {PRIMARY_NAME} 127.0.0.1 {primary.port} 2"
        with Server(watch, sentinel=True) as stale:
            service = start(url.replace("//", f"//127.0.0.1:{stale.port},"), upkeep=True)
            assert service.winner({"a": 1}) == "a"


def test_a_cluster_node_that_is_cut_off_is_not_believed(start):
    with cluster(3, "enable-debug-command local") as nodes, ExitStack() as stack:
        primary = owner_of(Keys("adalloc", 0).slot, nodes)
        stale = next(node for node in nodes if node is not primary)
        replica = stack.enter_context(replica_of(primary, nodes))
        start(stale.url).put("a")
        cut_off(replica, primary)
        nodes.remove(stale)
        stale.call("DEBUG", "DROP-CLUSTER-PACKET-FILTER", -2)  # of every kind
        fail_over(primary, replica, nodes)
        hosts = ",".join(f"127.0.0.1:{node.port}" for node in [stale, *nodes])
        assert start(f"redis://{hosts}").winner({"a": 1}) == "a"
