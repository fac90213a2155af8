"""Advertisers' limits and billing by event, on one shard and on three."""

from dataclasses import replace
from decimal import Decimal

import pytest

from adalloc.store.backup import back_up, read_backup, restore
from tests.support.service import at_once, user_on


@pytest.fixture(params=[1, 3], ids=["one shard", "three shards"])
def service(start, request):
    return start(store={"shards": request.param})


def reason(service, values, **fields):
    explained = service.ask("POST", "/allocate/explain", {"values": values, **fields})
    return explained["candidates"][0]["reason"]


@pytest.mark.parametrize("limit", ["budget", "daily_budget"])
def test_two_campaigns_at_once_never_pass_their_advertisers_budget(service, start, limit):
    service.advertiser("acme", "PUT", **{limit: 30})
    service.put("money", advertiser="acme")
    service.put("counted", advertiser="acme", unit="impressions")
    workers = [service, start(store={"shards": service.store.shards}, upkeep=True)]
    for _ in range(3):
        at_once(40, lambda n: workers[n % 2].allocate({["money", "counted"][n // 2 % 2]: 2}))
        service.catch_up()
    assert service.advertiser("acme")["spent"] == 30
    assert service.read("money")["spent"] + 2 * service.read("counted")["spent"] == 30
    assert reason(service, {"money": 1}) == f"advertiser_{limit}_spent"
    assert service.read("money")["state"] == "advertiser spent"


def test_an_advertisers_cap_and_pause_bind_all_its_campaigns(service):
    service.advertiser("a", "PUT", frequency_caps=["2/flight"])
    service.put("a", advertiser="a")
    service.put("b", advertiser="a")
    won = at_once(20, lambda n: service.winner({"ab"[n % 2]: 1}, user_id="u"))
    assert len(won) - won.count(None) == 2
    assert reason(service, {"a": 1}, user_id="u") == "advertiser_frequency_capped"
    assert reason(service, {"a": 1}) == "no_user_id"
    service.advertiser("a", "PATCH", paused=True)
    assert reason(service, {"b": 1}, user_id="v") == "advertiser_paused"
    assert service.winner({"\0a": 1}) is None
    assert [view["id"] for view in service.ask("GET", "/campaigns")["campaigns"]] == ["a", "b"]


def test_a_campaign_that_moves_leaves_its_spend_and_its_holds_behind(service):
    for name in ("old", "new"):
        service.advertiser(name, "PUT", budget=100)
    service.put("a", advertiser="old")
    service.allocate({"a": 1})
    hold = service.allocate({"a": 2}, hold=True)
    assert service.send("DELETE", "/advertisers/old").status_code == 409
    service.patch("a", advertiser="new")
    service.allocate({"a": 4})
    service.end_hold(hold, "settle", cost=8)
    old, new = service.ask("GET", "/advertisers")["advertisers"]
    assert (old["spent"], old["held"], new["spent"], new["remaining"]) == (9, 0, 4, 96)
    assert service.read("a")["spent"] == 13
    assert len(service.ask("GET", "/delivery")["delivery"]) == 1
    assert service.send("DELETE", "/advertisers/old").status_code == 204
    assert service.send("PATCH", "/campaigns/a", {"advertiser": "old"}).status_code == 422


@pytest.mark.parametrize("level", ["campaign", "advertiser"])
@pytest.mark.parametrize("limit", ["budget", "daily_budget"])
def test_an_event_is_limited_by_what_is_spent_and_not_by_estimates(service, level, limit):
    service.advertiser("acme", "PUT", **{limit: 1} if level == "advertiser" else {})
    service.put(
        "a",
        billing="event",
        advertiser="acme",
        pacing="asap",
        **{limit: 1} if level == "campaign" else {},
    )
    holds = []
    for _ in range(6):
        holds += service.batch([{"values": {"a": 0.01}, "hold": True}] * 60)
        service.catch_up()
    holds = [each for each in holds if each["campaign_id"]]
    assert len(holds) == 100
    assert service.end_hold(holds[0], "settle", cost=0.5).json()["cost"] == 0.5
    service.catch_up()
    assert not any(each["campaign_id"] for each in service.batch([{"values": {"a": 0.01}}] * 9))
    assert service.end_hold(holds[1], "settle", cost=0.7).json()["unbilled"] == 0.2
    assert service.end_hold(holds[2], "settle").json()["cost"] == 0
    assert (service.read("a")["spent"], service.advertiser("acme")["held"]) == (1, Decimal("0.97"))


def test_an_event_leaves_what_another_campaign_holds_for_certain(service):
    service.advertiser("acme", "PUT", budget=30)
    service.put("clicks", billing="event", advertiser="acme")
    service.put("views", advertiser="acme")
    click, view = (service.allocate({name: 4}, hold=True) for name in ("clicks", "views"))
    assert service.end_hold(click, "settle", cost=50).json()["cost"] == 26
    assert service.end_hold(view, "settle").json()["cost"] == 4


def test_a_charge_that_is_given_back_returns_to_the_advertiser_too(service):
    service.advertiser("acme", "PUT", budget=90, frequency_caps=["1/1h"])
    service.put("a", advertiser="acme", unit="impressions")
    service.allocate({"a": 2}, impression_id="used", user_id="u")
    batch = [
        {"values": {"a": 3}, "user_id": "v"},
        {"values": {}, "impression_id": "used", "user_id": "u"},
    ]
    assert service.send("POST", "/allocate/batch", {"impressions": batch}).status_code == 409
    assert service.advertiser("acme")["spent"] == 2
    assert service.winner({"a": 3}, user_id="v") == "a"


def test_a_backup_has_advertisers_their_caps_and_their_holds(service, start, tmp_path):
    service.advertiser("acme", "PUT", budget=30, frequency_caps=["1/1h"])
    service.put("a", advertiser="acme", billing="event", schedule=["Mon"], weight=2.5)
    hold = service.allocate({"a": 2}, hold=True, user_id="u")
    service.run(back_up(service.ledger, tmp_path / "backup"))
    options = replace(service.store, prefix=service.store.prefix + "-copy", shards=3)
    service.run(restore(read_backup(tmp_path / "backup"), options, service.clock, replace=False))
    copy = start(store={"prefix": options.prefix})
    assert (copy.read("a"), copy.advertiser("acme")) == (
        service.read("a"),
        service.advertiser("acme"),
    )
    assert copy.winner({"a": 1}, user_id="u") is None
    assert copy.end_hold(hold, "settle", cost=40).json()["cost"] == 30


def test_a_settlement_gathers_both_budgets_from_all_shards(service):
    service.advertiser("acme", "PUT", budget=30)
    service.put("a", advertiser="acme", budget=30)
    for _ in range(2):
        service.end_hold(service.allocate({"a": 1}, hold=True, user_id="u"), "settle", cost=1)
    hold = service.allocate({"a": 1}, hold=True, user_id="u")
    service.patch("a", budget=75)
    assert service.end_hold(hold, "settle", cost=50).json()["cost"] == 28


def test_a_shard_that_refuses_an_ad_gets_both_budgets_for_the_next(start):
    service = start(store={"shards": 3})
    service.advertiser("acme", "PUT", budget=2)
    service.put("a", budget=2, advertiser="acme")
    winners = []
    for _ in range(2):
        winners.append(service.winner({"a": 1}, user_id=user_on(service, 1)))
        service.catch_up()
    assert winners == [None, "a"]
