from loadtest.benchmarks.rig.servers import cluster


def test_an_erasure_forgets_one_users_caps_and_no_spend(start):
    with cluster(1) as [node]:
        service = start(node.url, store={"shards": 3})
        service.advertiser("acme", "PUT", frequency_caps=["1/flight"])
        service.put("a", advertiser="acme", frequency_caps=["1/24h"])
        held = service.allocate({"a": 1}, user_id="gone", hold=True)
        service.allocate({"a": 1}, user_id="stays")
        for user in ("gone", "never seen"):
            assert service.send("POST", "/erasures", {"user_id": user}).status_code == 204
        assert service.end_hold(held, "settle").status_code == 200
        assert len(node.client.keys("*:u:*")) == 1
        assert [service.winner({"a": 1}, user_id=user) for user in ("gone", "stays")] == ["a", None]
        assert service.read("a")["spent"] == 3
        assert service.send("POST", "/erasures", {"user_id": ""}).status_code == 422
    assert service.send("POST", "/erasures", {"user_id": "gone"}).status_code == 503
