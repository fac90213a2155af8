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
        "outbid": "above all winner. Raise its rate",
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


NEWS = {"targeting": {"section": "news"}, "cpm": 5}
GOAL = {"guaranteed": True, **NEWS, **MONTH}
NEXT_WEEK = {"start": "2026-03-09", "end": "2026-03-10"}


def told(service, id):
    return "{kind}: {cause} {remedy}".format(**alarms(service)[id])


@pytest.mark.parametrize("goal", [{"budget": 10**7}, {"daily_budget": 10**7}])
def test_a_guarantee_that_starts_next_week_is_already_overbooked(service, goal):
    service.put("huge", **GOAL | NEXT_WEEK | goal)
    service.put("small", **GOAL | {"budget": 100, "start": "2026-03-12"})
    serve(service, 3)
    assert kinds(service) == {"huge": "overbooked"}
    assert "too little supply" in told(service, "huge")
    assert service.read("huge")["state"] == "scheduled"


@pytest.mark.parametrize("flight", [{}, NEXT_WEEK])
def test_oversold_sponsorships_name_each_other(service, flight):
    for id in "ab":
        service.put(id, name=id.upper(), share=0.8, **NEWS, **flight)
    serve(service, 3)
    assert "get 50% of its audience, and was sold 80%" in told(service, "a")
    assert "above all A, a sponsorship" in told(service, "b")
    service.patch("b", share=0.2)
    service.price()
    assert alarms(service) == {}


def test_a_guarantee_that_is_paused_or_ends_short_needs_someone(service):
    service.advertiser("acme", "PUT", name="Acme")
    service.put("a", **GOAL | {"budget": 100, "advertiser": "acme", "pacing": "asap"})
    service.batch([{"attributes": {"section": "news"}}] * 47)
    service.advertiser("acme", "PATCH", paused=True)
    assert "Its advertiser, Acme, is paused, and it has delivered only 47" in told(service, "a")
    service.advertiser("acme", "PATCH", paused=False)
    service.patch("a", paused=True)
    assert "will fall short: It is paused" in told(service, "a")
    assert service.metric('adalloc_alarms{kind="will fall short"}') == 1
    service.patch("a", paused=False)
    service.move_clock(to="2026-04-01T01:00Z")
    assert "fell short: It has ended at 47% of its goal" in told(service, "a")
    assert service.metric('adalloc_alarms{kind="will fall short"}') == 0
    service.move_clock(to="2026-04-09T01:00Z")
    assert alarms(service) == {}


@pytest.mark.parametrize(
    ("advertiser", "own", "rival", "words"),
    [
        ({"budget": 10}, {}, None, "Raise the advertiser's budget"),
        ({"daily_budget": 0.02}, {"pacing": "asap"}, None, "Raise the advertiser's daily budget"),
        ({"frequency_caps": ["1/day"]}, {}, None, "Loosen its advertiser's frequency cap"),
        ({}, {"daily_budget": 10}, None, "Raise its daily budget"),
        ({}, {"frequency_caps": ["1/flight"]}, None, "Loosen its frequency cap"),
        ({}, {}, {"priority": 1}, "above all rival, which has a higher priority"),
        ({}, {"penalty": 0.001}, {"cpm": 50}, "Raise its penalty"),
    ],
)
def test_an_alarm_names_the_limit_that_binds(service, advertiser, own, rival, words):
    service.advertiser("acme", "PUT", **advertiser)
    service.put("a", **GOAL | {"budget": 50_000, "advertiser": "acme"} | own)
    if rival:
        service.put("rival", **NEWS | rival)
    for minute in range(12):
        visits = ({"attributes": {"section": "news"}, "user_id": f"u{n}"} for n in range(30))
        service.batch(list(visits))
        service.move_clock(60) if minute else service.price()
    service.price()
    assert words in told(service, "a")
    assert "targeting" not in told(service, "a")


def test_an_advertisers_other_campaigns_do_not_hide_the_rival(service):
    service.advertiser("acme", "PUT", budget=400)
    service.put("a", **GOAL | {"budget": 50_000, "advertiser": "acme"})
    service.put("sibling", cpm=5, advertiser="acme", targeting={"section": "sport"}, **MONTH)
    service.put("rival", priority=1, **NEWS)
    for _ in range(12):
        service.batch([{"attributes": {"section": each}} for each in ["news", "sport"] * 15])
        service.move_clock(60)
    service.price()
    assert "above all rival" in told(service, "a")


def test_explain_says_what_an_outscored_bid_lost_on(service):
    service.put("first", cpm=2, priority=1)
    service.put("second", cpm=1, priority=1)
    service.put("rich", cpm=9)
    request = {"attributes": {"section": "news"}}
    candidates = service.ask("POST", "/allocate/explain", request)["candidates"]
    assert {each["campaign_id"]: (each["reason"], each.get("lost_on")) for each in candidates} == {
        "first": ("won", None),
        "second": ("outscored", "score"),
        "rich": ("outscored", "priority"),
    }
    serve(service, 1)
    assert service.ask("GET", "/losses?campaign_id=rich")["outscored"] == {"priority": 30}


def test_a_stall_is_a_whole_day_without_delivery_and_not_a_quiet_morning(service):
    service.put("a", cpm=5, budget=500, unit="impressions", end="2026-03-05")
    stalled = []
    for hour in range(12, 52):
        if hour == 23:
            service.put("rival", cpm=1, priority=1)
        serve(service, 1)
        stalled += [hour] * (kinds(service).get("a") == "not serving")
        service.move_clock(3540)
    assert stalled == [46, 47, 48, 49, 50, 51]
