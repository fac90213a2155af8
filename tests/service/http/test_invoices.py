"""Free lines, flat fees, and the reports that an invoice is written from."""

from decimal import Decimal

import pytest

from adalloc.core.durations import DAY
from adalloc.store.backup import restore, take_backup

NEWS = {"attributes": {"section": "news"}}
TEN_DAYS = {"start": "2026-03-02T12:00", "end": "2026-03-12T12:00"}
GOAL = {"guaranteed": True, "unit": "impressions", "budget": 10, "pacing": "asap", **TEN_DAYS}


def report(service, **asked):
    query = "&".join(f"{name}={value}" for name, value in ({"with_goals": True} | asked).items())
    return service.ask("GET", f"/delivery?{query}")["delivery"]


def revenue(service, by="day", **asked):
    return {row[by]: row["revenue"] for row in report(service, by=by, **asked)}


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("terms", [GOAL | {"cpm": 0}, {"share": 0.5, "cpm": 0}, GOAL | {"fee": 0}])
def test_a_free_line_serves_and_costs_its_advertiser_nothing(service, terms, hold):
    service.advertiser("acme", "PUT", budget=0)
    service.put("network", cpm=9)
    assert service.put("free", advertiser="acme", **terms)["warnings"] == []
    won = []
    for _ in range(20):
        won.append(
            decision := service.ask("POST", "/allocate", NEWS | {"hold": hold, "floor": 0.001})
        )
        service.end_hold(decision, "settle") if hold else None
    own = [(each["value"], each["reason"]) for each in won if each["campaign_id"] == "free"]
    assert set(own) == {(0, "won")}
    assert len(own) == pytest.approx(10, abs=1 if "share" in terms else 0)
    view = service.read("free")
    assert (view["revenue"], view["bid_cpm"], view["alarm"]) == (0, 0, None)
    ledger = service.advertiser("acme")
    assert (ledger["spent"], ledger["impressions"]) == (0, len(own))


def test_a_bid_that_is_posted_for_a_line_at_zero_is_billed_as_ever(service):
    service.put("a", cpm=0, **GOAL)
    assert service.allocate({"a": 0.002}, **NEWS)["value"] == Decimal("0.002")


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"cpm": 0}, "Only a guarantee or a sponsorship serves at a CPM of 0"),
        (GOAL | {"cpm": 0, "unit": "money"}, "needs its goal in impressions"),
        ({"cpm": 5, "share": 0}, "Its share is 0"),
        ({"cpm": 5, "daily_budget": 0.001}, "daily budget does not cover one impression"),
        ({"cpm": 5, "end": "2026-03-01"}, "had ended when it was booked"),
        (GOAL | {"cpm": 6, "unit": "money", "budget": 200_000}, "200,000 in money"),
    ],
)
def test_a_deal_that_can_hardly_be_meant_gets_a_warning(service, terms, words):
    [warning] = service.put("a", **terms)["warnings"]
    assert words in warning


@pytest.mark.parametrize(
    "terms", [{"end": "2026-04-01"}, {"share": 1}, GOAL | {"cpm": 1}, GOAL | {"unit": "money"}]
)
def test_a_fee_is_only_for_what_is_owed_and_has_an_end(service, terms):
    refusal = service.send("PUT", "/campaigns/a", {"fee": 100} | terms)
    assert (refusal.status_code, refusal.json()["detail"][:4]) == (422, "fee:")


def test_a_fee_is_earned_by_the_clock_and_edits_leave_past_days_alone(service):
    for id in ("acme", "bolt"):
        service.advertiser(id, "PUT")
    service.put("a", share=1, fee=1000, advertiser="acme", **TEN_DAYS)
    service.move_clock(2 * DAY)
    before = {"2026-03-02": 50, "2026-03-03": 100}
    assert revenue(service) == before | {"2026-03-04": 50}
    assert set(revenue(service, by="hour", since="2026-03-04").values()) <= {
        Decimal("4.166666666"),
        Decimal("4.166666667"),
    }
    service.patch("a", end="2026-03-20T12:00", advertiser="bolt")
    service.run(
        restore(service.run(take_backup(service.ledger)), service.store, service.clock, True)
    )
    service.move_clock(30 * DAY)
    assert revenue(service, through="2026-03-05") == before | {"2026-03-04": 75, "2026-03-05": 50}
    assert revenue(service, by="advertiser") == {"acme": 200, "bolt": 800}
    service.patch("a", fee=900)
    service.move_clock(60)
    assert revenue(service, since="2026-03-21") == {"2026-04-03": -100}
    assert service.read("a")["revenue"] == report(service, by="total")[0]["revenue"] == 900


def test_a_deleted_deal_earns_no_more_of_its_fee(service):
    service.put("a", share=1, fee=1000, **TEN_DAYS)
    service.move_clock(DAY)
    service.send("DELETE", "/campaigns/a")
    service.move_clock(20 * DAY)
    assert sum(revenue(service).values()) == 100


def test_an_advertisers_report_equals_its_ledger(service):
    service.advertiser("acme", "PUT", name="Acme", budget=10)
    service.advertiser("bolt", "PUT")
    service.put("money", advertiser="acme", reference="PO 7", cpm=2)
    service.put("counted", advertiser="acme", unit="impressions")
    service.put("alone")
    service.allocate({"money": 3}, costs={"money": 2})
    service.allocate({"alone": 1})
    service.end_hold(service.allocate({"counted": 1}, hold=True), "settle", value=12)
    service.move_clock(DAY)
    service.patch("money", advertiser="bolt", cpm=4)
    service.allocate({"money": 5})

    rows = {row["advertiser"]: row for row in report(service, by="advertiser")}
    assert list(rows) == ["acme", "bolt", None]
    assert rows[None]["name"] == ""
    for id in ("acme", "bolt"):
        ledger, names = service.advertiser(id), ("name", "spent", "impressions", "unbilled")
        assert [rows[id][name] for name in names] == [ledger[name] for name in names]
    assert (rows["acme"]["spent"], rows["acme"]["unbilled"]) == (10, 4)
    days = report(service, by="day", campaign_id="money")
    assert [(row["advertiser"], row["cpm"], row["reference"]) for row in days] == [
        ("acme", 2, "PO 7"),
        ("bolt", 4, "PO 7"),
    ]


def test_what_found_no_room_is_reported_on_its_day(service):
    service.put("a", budget=3)
    service.end_hold(service.allocate({"a": 1}, hold=True), "settle", cost=5)
    service.move_clock(DAY)
    days = report(service, by="day", include_idle=True)
    assert [(row["spent"], row["unbilled"]) for row in days] == [(3, 2), (0, 0)]
    assert report(service, by="creative") == []


def test_a_report_from_a_campaigns_first_second_has_it_all_and_states_its_period(service):
    service.move_clock(to="2026-03-03T02:48:20Z")
    service.put("a")
    service.batch([{"values": {"a": 1}}] * 10)
    answer = service.ask("GET", "/delivery?since=2026-03-03T02:48:20&until=2026-03-03T02:50")
    assert answer["delivery"][0]["impressions"] == 10
    assert (answer["since"], answer["until"]) == ("2026-03-03T02:45:00Z", "2026-03-03T03:00:00Z")
    assert service.ask("GET", "/delivery?until=9999-12-31&since=0001-01-01").keys() == {"delivery"}


@pytest.mark.parametrize("path", ["/delivery", "/delivery.csv"])
def test_a_near_miss_for_a_parameter_is_refused_and_any_other_ignored(service, path):
    meant = {"campaign": "campaign_id", "advertiser_id": "advertiser", "from": "since"}
    meant |= {"tz": "timezone", "campaignId": "campaign_id", "Since": "since", "untill": "until"}
    for given, real in meant.items():
        refusal = service.send("GET", f"{path}?{given}=x")
        assert (refusal.status_code, refusal.json()["detail"].split()[-1]) == (422, f"{real!r}?")
    assert service.send("GET", f"{path}?_=1&cb=2&t=3&format=json&time=4&utm_source=x").is_success
    assert service.send("GET", "/edits?campaign=x").status_code == 422
