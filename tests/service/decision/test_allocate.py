import json
import threading
from pathlib import Path

import pytest
import yaml

from loadtest.benchmarks.rig.servers import wait_until
from service.options import MAX_BATCH, MAX_BIDS, MAX_BODY_BYTES
from tests.support.proxy import Proxy
from tests.support.service import at_once

CASES = yaml.safe_load(Path(__file__).with_name("cases.yaml").read_text())


@pytest.fixture
def shop(service):
    for name, fields in CASES["campaigns"].items():
        service.put(name, **fields)
    return service


def test_answers(shop):
    for title, (body, expected) in CASES["answers"].items():
        explained = shop.http.post("/allocate/explain", content=body).json()
        response = shop.http.post("/allocate", content=body)
        answer = response.json()
        assert {field: answer[field] for field in expected} == expected, title
        assert (explained["campaign_id"], explained["reason"]) == (
            answer["campaign_id"],
            answer["reason"],
        ), title
        assert response.headers["server-timing"].startswith("app;dur=")
    assert shop.metric("adalloc_unknown_campaigns_total") == 2


def test_refusals_name_the_cause_and_charge_nothing(shop):
    for body, words in CASES["refusals"].items():
        response = shop.http.post("/allocate", content=body)
        assert (response.status_code, words in response.json()["detail"]) == (422, True), (
            body,
            response.text,
        )
    assert shop.read("shoes")["impressions"] == 0


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/allocate", " " * (MAX_BODY_BYTES + 1), 413, "larger than"),
        (
            "/allocate",
            json.dumps({"values": dict.fromkeys(range(MAX_BIDS + 1), 1)}),
            422,
            "at most 10000",
        ),
        ("/allocate", json.dumps({"values": {"x" * 257: 1}}), 422, "at most 256"),
        ("/allocate", '{"values": %s}' % ("[" * 10**5 + "]" * 10**5), 422, "nested"),
        (
            "/allocate/batch",
            json.dumps({"impressions": [{"values": {}}] * (MAX_BATCH + 1)}),
            422,
            "at most 1000",
        ),
    ],
    ids=["body", "bids", "id", "nesting", "batch"],
)
def test_limits(service, path, body, status, words):
    response = service.http.post(path, content=body)
    assert (response.status_code, words in response.json()["detail"]) == (status, True)


def test_house_campaigns_take_turns_at_what_is_left(service):
    service.put("paid")
    service.put("few", house=True, unit="impressions", budget=2)
    service.put("rest", house=True)
    assert service.winner({"paid": 1, "rest": 9}) == "paid"
    answers = [service.allocate({}) for _ in range(6)]
    assert [each["campaign_id"] for each in answers] == [
        "few",
        "rest",
        "few",
        "rest",
        "rest",
        "rest",
    ]
    assert {each["reason"] for each in answers} == {"house"}
    assert service.allocate({"paid": 1}, floor=2)["reason"] == "priced_out"


def test_a_retry_gets_the_first_answer_from_any_worker(start):
    workers = [start(upkeep=True), start(upkeep=True)]
    workers[0].put("a")
    answers = at_once(20, lambda n: workers[n % 2].allocate({"a": 1}, impression_id="x"))
    assert all(answer == answers[0] for answer in answers)
    conflict = workers[1].send("POST", "/allocate", {"values": {"a": 2}, "impression_id": "x"})
    assert (conflict.status_code, workers[0].read("a")["spent"]) == (409, 1)

    workers[0].move_clock(119)
    assert workers[1].allocate({"a": 1}, impression_id="x") == answers[0]
    workers[0].move_clock(1)
    assert workers[1].allocate({"a": 1}, impression_id="x") != answers[0]


def test_an_ordinary_decision_is_one_round_trip(start, redis):
    with Proxy(redis.port) as proxy:
        service = start(proxy.url)
        for name in "abcdefgh":
            service.put(name, budget=100, end="2026-03-03", frequency_caps=["2/1h"])
        redis.call("CONFIG", "RESETSTAT")
        calls = []
        proxy.on_request = lambda: calls.append(1) or True
        assert service.winner(dict.fromkeys("abcdefgh", 1), user_id="u", impression_id="x") == "a"
        assert len(calls) == redis.client.info("commandstats")["cmdstat_fcall"]["calls"] == 1
        assert len(service.batch([{"values": {"a": 0.01}}] * 8)) == 8
        assert len(calls) == 2


def test_a_distinct_batch_gives_no_campaign_twice(service):
    for name in "ab":
        service.put(name)
    service.put("house", house=True)
    slots = [{"values": {"a": 2, "b": 1}, "impression_id": f"slot {n}"} for n in range(4)]
    page = service.batch(slots, distinct=True)
    assert [each["campaign_id"] for each in page] == ["a", "b", "house", None]
    assert service.batch(slots, distinct=True) == page
    fresh_first = [{"values": {"a": 2, "b": 1}}, slots[0]]
    assert [each["campaign_id"] for each in service.batch(fresh_first, distinct=True)] == ["b", "a"]
    assert [each["campaign_id"] for each in service.batch([{"values": {"a": 2, "b": 1}}] * 2)] == [
        "a",
        "a",
    ]


def test_a_refused_batch_leaves_no_charge(service):
    service.put("a")
    service.allocate({"a": 1}, impression_id="used")
    new = {"values": {"a": 5}, "impression_id": "new"}
    for other, status in [
        ({"values": {"a": 2}, "impression_id": "used"}, 409),
        ({"values": {"a": -1}}, 422),
        (new, 422),
    ]:
        assert (
            service.send("POST", "/allocate/batch", {"impressions": [new, other]}).status_code
            == status
        )
        assert service.read("a")["spent"] == 1


def test_explain_gives_each_candidate_one_reason(shop):
    shop.put("today", daily_budget=0.5)
    shop.put("over", end="2026-03-01", start="2026-02-01")
    shop.put("once", frequency_caps=["1/1h"])
    shop.put("house", house=True)
    shop.put("hasty", budget=100, end="2026-03-31")
    shop.allocate({"once": 1}, user_id="u")
    shop.allocate({"hasty": 11})
    expected = {
        "shoes": (2, "won"),
        "cars": (1, "outscored"),
        "counted": (0.1, "priced_out"),
        "capped": (0, "no_bid"),
        "ghost": (9, "unknown_campaign"),
        "house": (9, "house_campaign"),
        "paused": (9, "paused"),
        "future": (9, "not_started"),
        "over": (9, "ended"),
        "spent": (9, "budget_spent"),
        "today": (9, "daily_budget_spent"),
        "hasty": (9, "ahead_of_plan"),
        "once": (9, "frequency_capped"),
    }
    values = {name: value for name, (value, _) in expected.items()}
    explained = shop.ask(
        "POST", "/allocate/explain", {"values": values, "user_id": "u", "floor": 0.5}
    )
    assert [each["reason"] for each in explained["candidates"]] == [
        reason for _, reason in expected.values()
    ]
    assert shop.read("shoes")["spent"] == 0


def test_a_burst_cannot_run_through_the_brake(service):
    service.put("a", budget=1000, unit="impressions", end="2026-03-02")
    service.batch([{"values": {"a": 1}}] * 500)  # all are ranked before the first is charged
    assert service.read("a")["spent"] == 1000 // 12  # an hour of its plan


def test_overload_is_refused_and_not_queued(start, redis):
    with Proxy(redis.port) as proxy:
        service, release = start(proxy.url, max_waiting=3), threading.Event()
        service.put("a")
        proxy.on_reply = lambda: release.wait(30)
        refused = threading.Barrier(7, action=release.set)

        def call(_):
            response = service.send("POST", "/allocate", {"values": {"a": 1}})
            if response.status_code == 503:
                refused.wait(30)
            return response.status_code, response.headers.get("retry-after")

        assert sorted(at_once(10, call), key=str) == [(200, None)] * 3 + [(503, "1")] * 7
        assert service.read("a")["spent"] == 3


def test_upkeep_reports_its_steps_and_the_lag_of_the_loop(start):
    service = start(upkeep=True)
    wait_until(lambda: service.metric("adalloc_upkeep_step_seconds_sum") > 0)
    assert service.metric("adalloc_loop_lag_seconds_count") > 0
