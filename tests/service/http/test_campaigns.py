import csv
import io
from decimal import Decimal

import pytest

from adalloc.core.campaigns.campaign import Campaign
from tests.support.service import at_once

ODD_IDS = ["a/b", "{tag}", "a:b", "'\"", "=1+1", "広告", "%2F?#", "007", "<b>"]


def test_ids_stay_data(service):
    for name in ODD_IDS:
        service.put(name, frequency_caps=["1/1h"])
        assert service.winner({name: 1}, user_id=name, impression_id=name) == name
        assert service.read(name)["spent"] == 1
    rows = list(csv.DictReader(io.StringIO(service.http.get("/delivery.csv").text)))
    assert [row["campaign_id"] for row in rows] == [
        "'=1+1" if name == "=1+1" else name for name in ODD_IDS
    ]


def test_edits_never_reset_spend(service):
    service.put("a", budget=10, name="First")
    service.allocate({"a": 4}, costs={"a": 3})
    assert service.patch("a", budget=20)["remaining"] == 17
    assert service.patch("a", budget=2)["remaining"] == 0
    replaced = service.put("a")
    assert [replaced[field] for field in ("name", "budget", "spent", "revenue")] == [
        "a",
        None,
        3,
        4,
    ]


def test_a_deleted_campaigns_spend_stays_readable_and_counts_again(service):
    service.put("a", budget=10)
    service.allocate({"a": 6})
    assert [service.send("DELETE", "/campaigns/a").status_code for _ in range(2)] == [204, 404]
    assert service.send("GET", "/campaigns/a").status_code == 404
    assert service.ask("GET", "/campaigns") == {"campaigns": []}
    assert (service.read("a")["state"], service.read("a")["spent"]) == ("deleted", 6)
    assert service.allocate({"a": 1})["reason"] == "no_candidates"
    assert service.put("a", budget=10)["remaining"] == 4


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("PUT", "a", {"frequency_cap": ["1/1h"]}, 422, "did you mean 'frequency_caps'"),
        ("PUT", "a", {"id": "b"}, 422, "id: differs"),
        ("PUT", "", {}, 422, "id: "),
        ("PATCH", "a", {"budget": 5, "end": "soon"}, 422, "end: "),
        ("PATCH", "a", {"spent": 0}, 422, "unknown field 'spent'"),
        ("PATCH", "a", {"unit": "impressions"}, 409, "unit: "),
        ("PATCH", "b", {"budget": 5}, 404, "no campaign 'b'"),
    ],
)
def test_a_refused_edit_changes_nothing(service, method, path, body, status, words):
    service.put("a", budget=10)
    service.allocate({"a": 1})
    before = service.ask("GET", "/campaigns")
    response = service.send(method, f"/campaigns/{path}", body)
    assert (response.status_code, words in response.json()["detail"]) == (status, True)
    assert service.ask("GET", "/campaigns") == before


def test_edits_bind_on_the_next_charge_of_a_worker_that_has_not_heard(start):
    editor, deaf = start(), start()
    editor.put("a", budget=10)
    for change, winner in [
        ({}, "a"),
        ({"paused": True}, None),
        ({"paused": False}, "a"),
        ({"budget": 2}, None),
        ({"budget": 3}, "a"),
    ]:
        editor.patch("a", **change)
        assert deaf.winner({"a": 1}) == winner


def test_edits_at_once_all_land(start):
    workers = [start(upkeep=True), start(upkeep=True)]
    at_once(30, lambda n: workers[n % 2].put(f"c{n}", budget=n))
    assert sorted(
        view["budget"] for view in workers[0].ask("GET", "/campaigns")["campaigns"]
    ) == list(range(30))


@pytest.mark.parametrize("extension", [{}, {"end": "2026-03-02T12:25:00Z"}])
def test_after_a_pause_the_rest_is_spread_over_the_time_left(service, extension):
    def serve(steps):
        wins = []
        for _ in range(steps):
            service.move_clock(50)
            wins.append(sum(service.winner({"a": 1}) == "a" for _ in range(40)))
        return wins

    service.put("a", budget=200, unit="impressions", end="2026-03-02T12:16:40Z")  # 1,000 seconds
    before = sum(serve(4))
    service.patch("a", paused=True)
    service.move_clock(400)
    service.patch("a", paused=False, **extension)
    steps = 18 if extension else 8
    wins, fair = serve(steps - 1), (200 - before) / steps
    assert max(wins) <= fair + 5
    assert min(wins) >= fair - 1


def test_delivery_by_campaign_and_hour(service):
    service.put("a")
    service.put("b")
    service.allocate({"a": 2}, costs={"a": 1.5})
    service.move_clock(3500)
    held = service.allocate({"a": 3}, hold=True)
    service.move_clock(200)
    service.allocate({"a": 0.000018})
    service.allocate({"b": 1})
    service.end_hold(held, "settle", cost=1)
    assert service.http.get("/delivery.csv?campaign_id=a").text.splitlines() == [
        "hour,campaign_id,spent,impressions,revenue",
        "2026-03-02T12:00:00Z,a,2.5,2,3",
        "2026-03-02T13:00:00Z,a,0.000018,1,0.000018",
    ]
    later = service.ask("GET", "/delivery?since=2026-03-02T13:00:00Z")["delivery"]
    assert [(row["campaign_id"], row["spent"]) for row in later] == [
        ("a", Decimal("0.000018")),
        ("b", 1),
    ]


def test_losses_say_why(service):
    for name in ("a", "rival"):
        service.put(name, frequency_caps=["1/1h"] if name == "a" else [])
    service.allocate({"a": 2}, user_id="u")
    service.allocate({"a": 1, "rival": 2}, user_id="v")
    service.allocate({"a": 1})
    service.move_clock(1)
    reasons = {"frequency_capped": 1, "outscored": 1, "no_user_id": 1}
    losses = service.ask("GET", "/losses?campaign_id=a")
    assert losses == {"bids": 3, "reasons": reasons, "outscored": {"score": 1}}


def test_edits_are_kept_with_their_source_and_bounded(service):
    service.run(service.worker.editor.apply([Campaign(id="a"), Campaign(id="b")]))
    service.move_clock(60)
    service.http.patch(
        "/campaigns/a", json={"end": "2030-01-01"}, headers={"Adalloc-Source": "dashboard"}
    )
    service.move_clock(60)
    service.send("DELETE", "/campaigns/a")
    edits = service.ask("GET", "/edits?campaign_id=a")["edits"]
    assert [tuple(each.values())[2:-1] for each in edits] == [
        ("2026-03-02T12:02:00Z", "api", "deleted", False, True),
        ("2026-03-02T12:01:00Z", "dashboard", "end", None, "2030-01-02T00:00:00Z"),
        ("2026-03-02T12:00:00Z", "file", "created", False, True),
    ]
    service.move_clock(60)
    for budget in range(60):
        service.patch("b", budget=budget)
    edits = service.ask("GET", "/edits")["edits"]
    assert (len(edits), edits[0]["old"], edits[0]["new"]) == (53, 58, 59)
