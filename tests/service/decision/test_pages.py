"""Campaigns that may take several slots of a page."""

from collections import Counter

import pytest

from loadtest.benchmarks.rig.servers import cluster


def page(service, slots, **fields):
    decisions = service.batch([{"attributes": {}, **fields}] * slots, distinct=True)
    return [each["campaign_id"] for each in decisions]


@pytest.mark.parametrize("shards", [1, 3])
def test_each_campaign_takes_up_to_its_slots_and_a_retry_gets_the_same(start, shards):
    with cluster(1) as [node]:
        service = start(node.url, store={"shards": shards})
        service.put("once", cpm=9, categories=["cars"])
        service.put("rival", cpm=8, categories=["cars"], per_page="all")
        service.put("some", cpm=7, categories=["food"], per_page=17)
        service.put("network", cpm=1, per_page="all")
        slots = [{"attributes": {}, "impression_id": str(n)} for n in range(40)]
        first = service.batch(slots, distinct=True)
        expected = ["once", *["some"] * 17, *["network"] * 22]
        assert [each["campaign_id"] for each in first] == expected
        assert service.batch(slots, distinct=True) == first
        assert service.read("some")["impressions"] == 17


def test_caps_and_advertisers_limit_a_page_too(service):
    service.advertiser("acme", "PUT", budget=0.01)
    service.put("short", cpm=5, per_page="all", advertiser="acme")
    service.put("capped", cpm=4, per_page="all", frequency_caps=["1/24h"])
    service.put("house", house=True, per_page=2)
    assert page(service, 6, user_id="u") == ["short", "short", "capped", "house", "house", None]


def test_a_cut_of_per_page_binds_on_a_worker_that_has_not_heard_of_it(start):
    service, unaware = start(), start()
    service.put("a", cpm=5, per_page="all")
    unaware.catch_up()
    service.patch("a", per_page=None)
    assert page(unaware, 3) == ["a", None, None]


def test_a_house_ad_keeps_to_its_slots_during_an_outage(start, new_server):
    with new_server() as server:
        service = start(server.url, deadline=0.2)
        service.put("house", house=True, per_page=2)
    assert page(service, 3) == ["house", "house", None]


def test_takeovers_take_their_turns_by_whole_pages(service):
    for id, share in {"half": 0.5, "quarter": 0.25}.items():
        service.put(id, cpm=1, share=share, per_page="all")
    service.put("network", cpm=9, per_page="all")
    pages = Counter(tuple(page(service, 3)) for _ in range(200))
    expected = {("half",) * 3: 100, ("quarter",) * 3: 50, ("network",) * 3: 50}
    assert pages == pytest.approx(expected, abs=2)


def test_a_takeover_has_what_a_higher_priority_leaves(service):
    service.put("first", cpm=1, priority=1)
    service.put("takeover", cpm=1, share=1, per_page="all")
    assert {tuple(page(service, 3)) for _ in range(10)} == {("first", "takeover", "takeover")}


def test_the_plan_counts_the_slots_that_a_campaign_may_take(service):
    goal = {"guaranteed": True, "budget": 10**6, "unit": "impressions", "end": "2026-03-03"}
    for per_page in (1, 2, "all"):
        service.put(str(per_page), cpm=5, per_page=per_page, targeting={"for": per_page}, **goal)
    for _ in range(40):
        for per_page in (1, 2, "all"):
            page(service, 3, attributes={"for": per_page})
        service.move_clock(30)
    service.price()
    one, two, every = (float(service.read(id)["expected_delivery"]) for id in ("1", "2", "all"))
    assert two == pytest.approx(2 * one, rel=0.05)
    assert 2.5 * one < every <= 3 * one


@pytest.mark.parametrize("given", [0, -1, 1.5, True, "some", [2]])
def test_per_page_is_a_count_or_all(service, given):
    refusal = service.send("PUT", "/campaigns/a", {"per_page": given}).json()["detail"]
    assert refusal == "per_page: must be a whole number from 1 to 999, or all"
