"""Several shards: on one server, and on a real cluster of three primaries."""

import asyncio
import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import pytest

from adalloc.store.catalog.slices import Round, rebalance
from adalloc.store.keys import Keys
from adalloc.store.ledger.accounts import read_balances
from adalloc.store.ledger.holds import end_holds
from loadtest.benchmarks.rig.servers import cluster, migrate_slot, owner_of, wait_until
from tests.support.markets import campaign
from tests.support.service import at_once, user_on

THREE = {"shards": 3}


@pytest.fixture
def nodes():
    with cluster() as nodes:
        yield nodes


def claims(service):
    """What each shard may reach at most."""
    accounts = service.run(read_balances(service.ledger))[0].accounts
    return [max(account.slice, account.spent + account.held) / 1e9 for account in accounts]


def spend_all(service, user, cost=1):
    for _ in range(40):
        service.batch([{"values": {"a": cost}, "user_id": user}] * 5)
        service.catch_up()


def test_the_first_shards_fall_on_different_thirds_of_the_slots():
    assert [Keys("adalloc", shard).slot * 3 // 16384 for shard in range(3)] == [0, 2, 1]


@pytest.mark.parametrize(
    ("fields", "cost", "spent"),
    [
        ({"budget": 1, "unit": "impressions"}, 1, 1),
        ({"budget": 10}, 10, 10),
        ({"budget": 60}, 1, 60),
        ({"daily_budget": 31, "pacing": "asap"}, 2, 30),
    ],
)
def test_one_shard_can_spend_a_whole_budget(start, fields, cost, spent):
    service = start(store=THREE)
    service.put("a", **fields)
    spend_all(service, user_on(service, 2), cost)
    assert service.read("a")["spent"] == spent


@pytest.mark.parametrize("field", ["budget", "daily_budget"])
def test_a_cut_binds_on_shards_that_have_room_left(start, field):
    service = start(store=THREE)
    deaf = start()
    service.put("a", pacing="asap", **{field: 90})
    service.move_clock(86400)
    deaf.catch_up()
    service.allocate({"a": 20}, user_id=user_on(service, 0))
    service.patch("a", **{field: 20})
    assert [deaf.winner({"a": 1}, user_id=user_on(service, shard)) for shard in (1, 2)] == [
        None,
        None,
    ]


def test_pacing_goes_by_the_total_spend(start):
    service = start(store=THREE)
    service.put("a", budget=1000, end="2026-03-03")
    service.allocate({"a": 101}, user_id=user_on(service, 0))
    explained = service.ask(
        "POST", "/allocate/explain", {"values": {"a": 1}, "user_id": user_on(service, 1)}
    )
    assert explained["candidates"][0]["reason"] == "ahead_of_plan"


def test_a_page_is_distinct_across_shards(start):
    service = start(store=THREE)
    for name in "abc":
        service.put(name)
    slots = [
        {"values": {"a": 3, "b": 2, "c": 1}, "user_id": user_on(service, shard)}
        for shard in range(3)
    ]
    assert [each["campaign_id"] for each in service.batch(slots, distinct=True)] == ["a", "b", "c"]


@pytest.mark.parametrize("seed", range(8))
def test_rounds_that_crash_repeat_and_interleave_neither_make_nor_lose_budget(start, seed):
    service, chance = start(store=THREE), random.Random(seed)
    service.put("a", budget=100)
    shards = service.ledger.shards

    def steps():
        among = chance.choice([shards, shards, chance.sample(shards, 2)])
        round_ = Round(service.worker.mirror.catalog, among)
        claimed = service.run(round_.claim([0]))
        yield
        lowered = service.run(round_.lower(claimed))
        yield
        for _ in range(2):
            service.run(round_.raise_others(lowered))
            yield

    rounds = [steps() for _ in range(3)]
    for _ in range(60):
        place = chance.randrange(3)
        if next(rounds[place], "done") or chance.random() < 0.1:
            rounds[place] = steps()
        service.allocate(
            {"a": chance.choice([1, 1, 5])},
            user_id=user_on(service, chance.choice([0, 1, 1, 1, 2])),
        )
        assert sum(claims(service)) <= 100 + 1e-9
    spend_all(service, user_on(service, 0))
    assert service.read("a")["spent"] == 100


def test_budgets_and_caps_hold_while_a_slot_migrates(start, nodes):
    service = start(nodes[0].url, store=THREE, upkeep=True)
    service.put("a", budget=300)
    service.put("once", frequency_caps=["1/24h"])
    slot = service.ledger.shards[1].keys.slot
    assert len({owner_of(shard.keys.slot, nodes) for shard in service.ledger.shards}) == 3
    first_owner = owner_of(slot, nodes)

    def call(number):
        if number == 300:
            migrate_slot(slot, nodes)
        return service.allocate({"once": 2, "a": 1}, user_id=f"u{number % 100}")

    winners = [answer["campaign_id"] for answer in at_once(900, call)]
    wait_until(lambda: owner_of(slot, nodes) is not first_owner)
    service.catch_up()
    assert winners.count("once") == service.read("once")["impressions"] == 100
    assert 290 <= winners.count("a") == service.read("a")["spent"] <= 300


@pytest.mark.parametrize("dead", [0, 2])
def test_one_dead_shard_does_not_stop_the_others(start, nodes, dead):
    service = start(nodes[1].url, store=THREE, deadline=1, upkeep=True)
    service.put("a", budget=90)
    node = owner_of(service.ledger.shards[dead].keys.slot, nodes)
    node.kill()
    wait_until(lambda: service.ask("GET", "/readyz")["status"] == "degraded")
    assert (
        service.allocate({"a": 1}, user_id=user_on(service, dead))["reason"] == "store_unavailable"
    )
    won = []
    wait_until(
        lambda: (
            won.extend([1] * (service.winner({"a": 1}, user_id=user_on(service, 1)) == "a"))
            or len(won) == 60
        )
    )
    node.start()
    wait_until(lambda: service.ask("GET", "/readyz")["status"] == "ready")
    spend_all(service, user_on(service, 1))
    assert service.read("a")["spent"] == 90


def test_a_shard_that_missed_a_pause_serves_nothing_on_its_return(start, nodes):
    service = start(nodes[0].url, store=THREE, deadline=1, upkeep=True)
    service.put("a")
    node = owner_of(service.ledger.shards[2].keys.slot, nodes)
    node.kill()
    response = service.send("PATCH", "/campaigns/a", {"paused": True})
    assert (response.status_code, "is saved" in response.text) == (503, True)
    node.start()
    reasons = []
    wait_until(
        lambda: (
            reasons.append(service.allocate({"a": 1}, user_id=user_on(service, 2))["reason"])
            or reasons[-1] == "none_eligible"
        )
    )
    assert "won" not in reasons


@pytest.mark.parametrize(("cost", "charged"), [(60, 60), (130, 100)])
def test_a_settlement_draws_on_the_whole_budget(start, cost, charged):
    service = start(store=THREE, upkeep=True)
    service.put("a", budget=100)
    ending = service.end_hold(service.allocate({"a": 1}, hold=True), "settle", cost=cost).json()
    assert (ending["cost"], ending["unbilled"]) == (charged, cost - charged)


@pytest.mark.parametrize("edit_follows", [False, True])
def test_shards_agree_again_after_a_failover_loses_an_edit(start, redis, edit_follows):
    service = start(store=THREE)
    service.put("a")
    service.put("b")
    keys = service.ledger.home.keys
    replica = {
        key: redis.client.dump(key) for key in [keys.meta, *redis.client.keys(keys.stem + b"*")]
    }
    service.patch("a", paused=True)
    for key, dump in replica.items():
        redis.client.restore(key, 0, dump, replace=True)
    if edit_follows:
        service.patch("b", frequency_caps=["1/24h"])
    service.catch_up()
    user = user_on(service, 1)
    assert service.winner({"a": 1}, user_id=user) == "a"
    assert [service.winner({"b": 1}, user_id=user) for _ in range(2)] == [
        "b",
        None if edit_follows else "b",
    ]


@pytest.mark.parametrize("billing", ["impression", "event"])
@pytest.mark.parametrize("nth", range(1, 4))
def test_a_round_in_the_midst_of_a_settlement_takes_none_of_its_room(
    start, monkeypatch, billing, nth
):
    service, asks = start(store=THREE), count(1)
    service.put("a", budget=30, billing=billing)
    hold = service.allocate({"a": 2}, hold=True, user_id="u")
    other_round = partial(rebalance, service.worker.mirror.catalog, [0], service.ledger.shards)

    async def between_other_rounds(*arguments):
        is_met = next(asks) == nth
        if is_met:
            await other_round()
        answer = await end_holds(*arguments)
        if is_met:
            await other_round()
        return answer

    monkeypatch.setattr("service.decision.settling.end_holds", between_other_rounds)
    assert service.end_hold(hold, "settle", cost=40).json()["cost"] == 30


@pytest.mark.parametrize("shards", [1, 3])
def test_a_settlement_by_impression_leaves_the_estimates_of_events(start, shards):
    service = start(store={"shards": shards})
    service.advertiser("acme", "PUT", budget=30)
    service.put("clicks", billing="event", advertiser="acme")
    service.put("views", advertiser="acme")
    for shard in range(3):
        service.allocate({"clicks": 4}, hold=True, user_id=user_on(service, shard))
    view = service.allocate({"views": 1}, hold=True, user_id="u")
    assert service.end_hold(view, "settle", cost=50).json()["cost"] == 18


def test_a_click_waits_while_a_cut_has_not_reached_every_shard(start, nodes):
    service = start(nodes[0].url, store=THREE, deadline=1, upkeep=True)
    service.put("a", budget=1000, billing="event")
    click = service.allocate({"a": 0.01}, hold=True, user_id=user_on(service, 1))
    node = owner_of(service.ledger.shards[2].keys.slot, nodes)
    node.kill()
    wait_until(lambda: service.ask("GET", "/readyz")["status"] == "degraded")
    assert "is saved" in service.send("PATCH", "/campaigns/a", {"budget": 900}).text
    assert service.end_hold(click, "settle", cost=0.5).status_code == 503
    node.start()
    wait_until(lambda: service.end_hold(click, "settle", cost=0.5).status_code == 200)
    assert (service.read("a")["spent"], service.read("a")["unbilled"]) == (0.5, 0)


def test_clicks_are_billed_whole_while_many_budgets_are_cut(start):
    service = start(store=THREE, upkeep=True)

    def set_budgets(budget):
        campaigns = [campaign(f"c{n}", budget=budget, billing="event") for n in range(700)]
        service.run(service.worker.editor.apply(campaigns))

    set_budgets(1000)
    service.catch_up()
    clicks = service.batch([{"values": {"c699": 0.01}, "hold": True}] * 120)

    def settle(click):
        while (response := service.end_hold(click, "settle", cost=0.5)).status_code == 503:
            pass
        return response.json()["unbilled"]

    with ThreadPoolExecutor(3) as pool:
        cuts = pool.submit(lambda: [set_budgets(999 - cut) for cut in range(4)])
        assert set(pool.map(settle, clicks)) == {0}
        cuts.result()


def test_many_clicks_at_once_share_the_last_of_a_budget(start):
    service = start(store=THREE, upkeep=True)
    service.put("a", budget=10, billing="event")
    clicks = service.batch([{"values": {"a": 0.01}, "hold": True}] * 40)

    def settle(number):
        wait_until(lambda: service.end_hold(clicks[number], "settle", cost=0.75).status_code == 200)

    at_once(40, settle)
    assert (service.read("a")["spent"], service.read("a")["unbilled"]) == (10, 20)


@pytest.mark.parametrize("lines", [1, 4])
def test_a_workers_settlements_do_not_void_each_others_rounds(start, monkeypatch, lines):
    service, lower = start(store=THREE), Round.lower
    service.advertiser("shop", "PUT", budget=10)
    for line in range(lines):
        service.put(f"a{line}", advertiser="shop", billing="event")
    asks = [{"values": {f"a{n % lines}": 0.01}, "hold": True} for n in range(40)]
    clicks = service.batch(asks)

    async def on_a_slow_network(*arguments):
        await asyncio.sleep(0.1)
        return await lower(*arguments)

    monkeypatch.setattr(Round, "lower", on_a_slow_network)
    answers = at_once(40, lambda number: service.end_hold(clicks[number], "settle", cost=0.75))
    assert [answer.status_code for answer in answers] == [200] * 40
    assert sum(answer.json()["cost"] for answer in answers) == 10


def test_a_request_that_finds_thousands_of_slices_short_is_booked_whole(start):
    service = start(store=THREE)
    short = [campaign(f"c{n}", budget=3) for n in range(4500)]
    service.run(service.worker.editor.apply([*short, campaign("last")]))
    service.catch_up()
    answer = service.allocate({each.id: 2 for each in short} | {"last": 0.25})
    assert (answer["campaign_id"], service.read("last")["spent"]) == ("last", 0.25)
