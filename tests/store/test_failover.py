from loadtest.benchmarks.failover import charges_lost
from loadtest.benchmarks.servers import PRIMARY_NAME, replicated, wait_until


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


def test_no_acknowledged_charge_is_lost_with_a_replica_that_lags():
    lost = [
        charges_lost(rate=100, wait_for_replicas=wait, lag=0.5, seconds=7)[0] for wait in (0, 1)
    ]
    assert max(lost) <= 0
