"""Tiers, turns, schedules, categories and guarantees, over HTTP."""

from collections import Counter

import pytest

from tests.support.service import at_once


def winners(service, values, count, **fields):
    decisions = service.batch([{"values": values, **fields}] * count)
    return Counter(each["campaign_id"] for each in decisions)


def explain(service, values, **fields):
    candidates = service.ask("POST", "/allocate/explain", {"values": values, **fields})[
        "candidates"
    ]
    return {each["campaign_id"]: each for each in candidates}


def test_a_tier_takes_all_that_it_can_and_rotates_by_weight(service):
    service.put("low")
    service.put("three", priority=2, weight=3, budget=400, unit="impressions")
    service.put("one", priority=2, weight=1, budget=100, unit="impressions")
    values = {"low": 9, "one": 1, "three": 1}
    assert winners(service, values, 200) == pytest.approx({"three": 150, "one": 50}, abs=2)
    assert explain(service, values)["low"]["reason"] == "outscored"
    assert winners(service, values, 400)["low"] == 100


def test_house_campaigns_take_turns_by_weight(service):
    service.put("a", house=True, weight=4)
    service.put("b", house=True)
    assert Counter(service.winner({}) for _ in range(50)) == pytest.approx(
        {"a": 40, "b": 10}, abs=1
    )


def test_a_sponsorship_takes_its_share_on_two_workers_from_the_start(start):
    workers = [start(upkeep=True), start(upkeep=True)]
    workers[0].put("sponsor", share=0.25)
    workers[0].put("rival", guaranteed=True, budget=10**6, end="2026-03-03", pacing="asap")
    workers[1].catch_up()
    answers = at_once(200, lambda n: workers[n % 2].allocate({"sponsor": 1, "rival": 50}, floor=2))
    won = [each for each in answers if each["campaign_id"] == "sponsor"]
    assert len(won) == pytest.approx(50, abs=2)
    assert won[0]["score"] == pytest.approx(won[0]["value"] - won[0]["price"] * won[0]["cost"])
    assert won[0]["score"] > max(each["score"] for each in answers if each not in won)


def test_explain_agrees_with_turns_and_uses_none_up(service):
    service.put("sponsor", share=0.3)
    service.put("a", weight=2)
    service.put("b")
    values, reasons = {"sponsor": 1, "a": 2, "b": 2}, set()
    for _ in range(20):
        foreseen = explain(service, values)
        reasons.add(foreseen["sponsor"]["reason"])
        assert foreseen[service.winner(values)]["reason"] == "won"
    assert reasons == {"won", "share_reached"}


def test_a_sponsor_makes_up_for_users_that_it_may_not_reach(service):
    service.put("sponsor", share=0.25, frequency_caps=["1/1h"])
    users = ["regular" if n % 2 else f"u{n}" for n in range(100)]
    won = [service.winner({"sponsor": 1}, user_id=user) for user in users]
    assert won.count("sponsor") == pytest.approx(25, abs=1)


def test_a_schedule_binds_at_once_on_every_worker(start):
    editor, other = start(), start()
    editor.put("a")
    assert other.winner({"a": 1}) == "a"
    editor.patch("a", schedule=["Mon 22:15-02:00"], timezone="Asia/Kolkata")
    assert other.winner({"a": 1}) is None
    assert explain(other, {"a": 1})["a"]["reason"] == "off_schedule"
    assert other.read("a")["state"] == "off schedule"
    for moment, winner in [("16:44:59", None), ("16:45", "a"), ("20:29:59", "a"), ("20:30", None)]:
        other.move_clock(to=f"2026-03-02T{moment}Z")
        assert other.winner({"a": 1}) == winner


@pytest.mark.parametrize("empty_slots", [0, 20])
def test_a_page_has_one_advertiser_for_a_category(service, empty_slots):
    service.advertiser("acme", "PUT")
    service.put("own", categories=["cars"], advertiser="acme")
    service.put("rival", categories=["loans", "cars"])
    service.put("also own", categories=["cars"], advertiser="acme")
    service.put("bank", categories=["loans"])
    service.put("other bank", categories=["loans"])
    slot = {"values": {"own": 5, "rival": 4, "also own": 3, "bank": 2, "other bank": 1}}
    page = service.batch([slot, *[{"values": {}}] * empty_slots, slot, slot, slot], distinct=True)
    shown = [each["campaign_id"] for each in page if each["campaign_id"]]
    assert shown == ["own", "also own", "bank"]


def test_a_cap_for_the_flight_lasts_and_a_new_flight_starts_anew(service):
    service.put("a", frequency_caps=["2/flight"], end="2026-12-31")
    for winner in ("a", "a", None):
        assert service.winner({"a": 1}, user_id="u") == winner
        service.move_clock(90 * 86400)
    service.patch("a", start="2026-11-01")
    assert service.winner({"a": 1}, user_id="u") == "a"


def test_the_advertising_id_of_zeros_is_no_user(service):
    service.put("a", frequency_caps=["1/1h"])
    zeros = "00000000-0000-0000-0000-000000000000"
    assert service.winner({"a": 1}, user_id=zeros) is None
    assert explain(service, {"a": 1}, user_id=zeros)["a"]["reason"] == "no_user_id"


def traffic(service, minutes, values, **fields):
    for _ in range(minutes):
        service.batch([{"values": values, **fields}] * 50)
        service.move_clock(60)


def test_a_guarantee_beats_a_floor_only_as_far_as_it_needs(service):
    service.put("a", guaranteed=True, budget=600, unit="impressions", end="2026-03-02T13:00")
    for floor in range(1, 11):
        traffic(service, 1, {"a": 0.5}, floor=floor % 2 * 10 + 2)
    assert service.price().outcome == "published"
    assert -2 < service.read("a")["base_price"] < -1
    assert winners(service, {"a": 0.5}, 20, floor=12) == {None: 20}
    answer = service.allocate({"a": 0.5}, floor=1)
    assert 1 < answer["score"] == pytest.approx(answer["value"] - answer["price"])


def test_the_shortfall_of_overbooked_guarantees_shows_from_the_first_solve(service):
    goals = {"large": 4500, "small": 1500}
    for name, goal in goals.items():
        service.put(name, guaranteed=True, budget=goal, unit="impressions", end="2026-03-02T13:00")
    traffic(service, 5, {"large": 1, "small": 3})
    assert service.price().outcome == "published"
    views = {name: service.read(name) for name in goals}
    assert {view["state"] for view in views.values()} == {"overbooked"}
    shares = [float(views[name]["shortfall"]) / goal for name, goal in goals.items()]
    assert shares[0] == pytest.approx(shares[1], abs=0.03)
    assert 0.35 < shares[0] < 0.6


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"guaranteed": True}, "guaranteed: needs a budget and an end"),
        ({"guaranteed": True, "budget": 5}, "guaranteed: needs a budget and an end"),
        ({"penalty": 1}, "penalty: is only for a guaranteed"),
        ({"house": True, "share": 0.5}, "share: a house campaign"),
        ({"guaranteed": True, "daily_budget": 5, "share": 0.5}, "share: a campaign has"),
        ({"advertiser": "acne"}, "advertiser: unknown advertiser 'acne'"),
        ({"schedule": ["Sat"], "end": "2026-03-05"}, "schedule: never opens"),
        (
            {"schedule": ["Sat"], "start": "2027-03-01", "end": "2027-03-05"},
            "schedule: never opens",
        ),
        ({"priority": 10}, "priority: "),
        ({"priority": True}, "priority: must be a number"),
        ({"share": 25}, "share: "),
        ({"weight": 0}, "weight: "),
    ],
)
def test_fields_that_contradict_are_refused_and_nothing_changes(service, fields, cause):
    before = service.put("a")
    refusal = service.send("PATCH", "/campaigns/a", {"name": "new", **fields})
    assert (refusal.status_code, refusal.json()["detail"][: len(cause)]) == (422, cause)
    assert service.read("a") == before


def pages(service, count, *slots):
    return [
        [each["campaign_id"] for each in service.batch(list(slots), distinct=True)]
        for _ in range(count)
    ]


def test_a_guarantee_can_count_on_one_slot_of_each_page(service):
    service.put("a", guaranteed=True, budget=1800, unit="impressions", end="2026-03-02T13:00")
    for _ in range(100):
        pages(service, 1, *[{"values": {"a": 1}}] * 3)
        service.move_clock(3)
    assert service.price().outcome == "published"
    view = service.read("a")
    assert view["state"] == "overbooked"
    assert 1140 < view["expected_delivery"] <= 1200


def test_a_sponsorship_gets_its_share_of_each_slot(service):
    service.put("sponsor", share=0.25)
    service.put("a")
    service.put("b")
    filled = pages(service, 400, *[{"values": {"sponsor": 1, "a": 2, "b": 2}}] * 2)
    assert [slot.count("sponsor") for slot in zip(*filled, strict=True)] == pytest.approx(
        [100, 100], abs=12
    )


def test_losses_name_the_rival_label_whatever_its_case(service):
    service.put("sponsor", share=1, categories=["Soda"])
    service.put("rival", categories=["soda"])
    filled = pages(service, 20, {"values": {"rival": 1}}, {"values": {"sponsor": 1}})
    assert filled == [["rival", None]] * 20
    service.move_clock(1)
    losses = service.ask("GET", "/losses?campaign_id=sponsor")
    assert losses["reasons"] == {"category_excluded": 20}


def test_lines_that_share_a_cap_both_read_overbooked(service):
    service.advertiser("acme", "PUT", frequency_caps=["1/24h"])
    for name in "ab":
        own = {"advertiser": "acme", "unit": "impressions", "end": "2026-03-09T12:00"}
        service.put(name, guaranteed=True, budget=300, **own)
    for _ in range(4):
        service.batch([{"values": {"a": 1, "b": 1}, "user_id": f"u{n}"} for n in range(50)])
        service.move_clock(600)
    assert service.price().outcome == "published"
    assert [service.read(name)["state"] for name in "ab"] == ["overbooked"] * 2


def test_house_ads_keep_their_weights_during_an_outage(start, new_server):
    with new_server() as server:
        service = start(server.url)
        service.put("often", house=True, weight=3)
        service.put("seldom", house=True, weight=1)
    service.run(service.worker.mirror.refresh_all())
    winners = [service.winner({}) for _ in range(200)]
    assert winners.count("often") == pytest.approx(150, abs=5)
