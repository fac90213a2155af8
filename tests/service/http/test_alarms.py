import pytest

from adalloc.store.pricing.forecasts import note_job
from service.http.alarms import prices_alarm

MONTH = {"unit": "impressions", "end": "2026-03-31"}


def serve(service, minutes, each_minute=30, **request):
    for _ in range(minutes):
        service.batch([{"attributes": {"section": "news"}} | request] * each_minute)
        service.move_clock(60)
    service.price()


def alarms(service):
    views = service.ask("GET", "/campaigns")["campaigns"]
    return {view["id"]: view["alarm"] for view in views if view["alarm"]}


def kinds(service):
    return {id: alarm["kind"] for id, alarm in alarms(service).items()}


def test_each_alarm_has_its_cause_and_calm_campaigns_have_none(service):
    service.advertiser("broke", "PUT", budget=0)
    service.advertiser("done-today", "PUT", daily_budget=0)
    campaigns = {
        "winner": {"cpm": 9},
        "small": {"cpm": 1, "budget": 5, "guaranteed": True} | MONTH,
        "later": {"cpm": 1, "start": "2026-04-01"},
        "closed": {"cpm": 1, "schedule": ["Sun"]},
        "paused": {"paused": True},
        "house": {"house": True},
        "tomorrow": {"cpm": 1, "advertiser": "done-today"},
        "outbid": {"cpm": 1},
        "capped": {"cpm": 20, "frequency_caps": ["1/24h"]},
        "no-rate": {"budget": 1000} | MONTH,
        "unpaid": {"cpm": 20, "advertiser": "broke"},
        "slip": {"cpm": 1, "targeting": {"section": "nws"}},
    }
    for id, fields in campaigns.items():
        service.put(id, **fields)
    serve(service, 5)
    assert kinds(service) == {
        "no-rate": "not serving",
        "unpaid": "not serving",
        "slip": "matches nothing",
    }
    serve(service, 6)
    expected = {
        "outbid": "raise its rate",
        "capped": "needs requests with a user id",
        "no-rate": "Give it a CPM",
        "unpaid": "Raise the advertiser's budget",
        "slip": "did you mean 'news'",
    }
    found = alarms(service)
    assert found.keys() == expected.keys()
    for id, words in expected.items():
        assert words in f"{found[id]['cause']} {found[id]['remedy']}"


def test_wins_that_are_never_shown_are_an_alarm(service):
    service.put("a", cpc=1)
    serve(service, 8, each_minute=150, hold=True)
    assert "none of its ads has been reported" in alarms(service)["a"]["cause"]


def test_thin_traffic_raises_no_alarm(service):
    service.put("winner", cpm=9)
    service.put("outbid", cpm=1)
    serve(service, 12, each_minute=1)
    assert alarms(service) == {}


@pytest.mark.parametrize(("guaranteed", "kind"), [(True, "overbooked"), (False, "will fall short")])
def test_the_cut_that_an_alarm_suggests_ends_it(service, guaranteed, kind):
    service.put("a", cpm=5, budget=10**7, guaranteed=guaranteed, **MONTH)
    serve(service, 3)
    assert kinds(service) == {"a": kind}
    cut = alarms(service)["a"]["remedy"].split()[-1]
    service.patch("a", budget=int(cut.rstrip(".").replace(",", "")))
    service.price()
    assert alarms(service) == {}


def test_prices_are_missed_only_when_no_job_is_on_its_way(service):
    assert "Start the pricing job" in service.ask("GET", "/status")["alarm"]["remedy"]
    service.run(note_job(service.ledger))
    assert service.ask("GET", "/status")["alarm"] is None


def test_prices_are_stale_by_how_often_the_job_runs():
    assert prices_alarm(901, 60, True).kind == "prices stale"
    assert prices_alarm(899, None, False) is prices_alarm(3 * 3600, 3600, True) is None


@pytest.mark.parametrize(
    "terms",
    [
        {"budget": 10, "end": "2026-03-03"},
        {"budget": 10, "end": "2026-03-03", "guaranteed": True},
        {"budget": 300, "end": "2026-03-03"},
        {"daily_budget": 10},
        {"daily_budget": 25},
    ],
)
def test_a_small_goal_with_ample_supply_is_expected_in_full(service, terms):
    service.put("a", **terms)
    service.allocate({"a": 1})
    serve(service, 12, each_minute=20, values={"a": 1})
    assert service.read("a")["shortfall"] < 0.1
