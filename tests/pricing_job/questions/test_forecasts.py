"""Forecasts: over HTTP, from a log, and against what then happens."""

import asyncio
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from adalloc.core.traffic.stream import Stream
from adalloc.store.pricing.forecasts import MAX_WAITING, note_job
from pricing_job.job import JobOptions, PricingJob
from pricing_job.planning.horizon import Horizon
from replay.forecasting import forecast_from_log
from tests.support.flights import deal, fly, log_of, steady
from tests.support.markets import LogInMemory, campaign

PAST, FUTURE = steady(7, 1200) - 7, steady(4, 1200)
END = "2027-03-04"
CAMPAIGNS = [
    deal("sport", budget=1000, end=END, guaranteed=True),
    deal("news", budget=800, end=END),
    campaign("exchange"),
]


def market(days, *more):
    """A third of the requests are for sport. The exchange bids from 0 to 4 on all."""
    is_sport = np.arange(len(days)) % 3 == 0
    exchange = np.random.default_rng(len(days)).uniform(0.001, 4, len(days)).round(3)
    return log_of(days, 3 * is_sport, 6 * ~is_sport, exchange, *(each * is_sport for each in more))


def forecast(*entries, campaigns=CAMPAIGNS, log=None):
    stream = Stream(LogInMemory(log or market(PAST)))
    return forecast_from_log(entries, stream, campaigns, Horizon(), 10_000)


def new_deal(**fields):
    return {"id": "new", "like": "sport", "unit": "impressions", "end": END} | fields


def test_without_changes_it_says_what_each_campaign_will_get():
    answer = forecast()
    sport, news = (answer["campaigns"][name] for name in ("sport", "news"))
    assert (sport["matched"], news["matched"]) == pytest.approx((1600, 3200), rel=0.02)
    assert (sport["expected"], news["expected"]) == pytest.approx((1000, 800), rel=0.01)
    assert list(sport["by_day"]) == [f"2027-03-0{day}" for day in (1, 2, 3, 4)]
    assert sum(sport["by_day"].values()) == pytest.approx(sport["expected"], rel=1e-4)
    happened = fly(market(FUTURE), CAMPAIGNS, market(PAST)).revenue()
    assert answer["revenue"] == answer["revenue_before"] == pytest.approx(happened, rel=0.02)
    assert (answer["history"]["requests"], answer["warnings"]) == (len(PAST), [])
    first_day = answer["calendar"][0]
    assert (first_day["requests"], first_day["guaranteed"]) == pytest.approx((1200, 250), rel=0.2)


def test_a_deal_booked_at_its_break_even_leaves_the_revenue_as_it_was():
    answer = forecast(new_deal(budget=400, guaranteed=True, value=Decimal(10)))
    new = answer["campaigns"]["new"]
    assert (new["available"], new["expected"]) == pytest.approx((600, 400), rel=0.05)
    assert set(new["competitors"]) == {"sport", "exchange"}
    gain = answer["revenue"] - answer["revenue_before"]
    assert gain == pytest.approx(400 * (10 - new["break_even"]), rel=0.05)

    booked = [*CAMPAIGNS, deal("new", budget=400, end=END, guaranteed=True)]
    rate = round(new["break_even"], 3)
    after = fly(market(FUTURE, rate), booked, market(PAST, rate)).revenue()
    before = fly(market(FUTURE), CAMPAIGNS, market(PAST)).revenue()
    assert abs(after - before) < 0.05 * 400 * rate


def test_what_floors_would_have_earned_counts_against_a_deal():
    log = log_of(PAST, 1)
    log = replace(log, floor=np.full(len(log), 2 * 10**9))
    answer = forecast(new_deal(budget=400, guaranteed=True), campaigns=[campaign("sport")], log=log)
    assert answer["campaigns"]["new"]["break_even"] == pytest.approx(2, rel=0.02)


def test_an_edit_shows_who_loses():
    answer = forecast({"id": "news", "budget": 2000})["campaigns"]
    assert (answer["news"]["expected_before"], answer["news"]["expected"]) == pytest.approx(
        (800, 2000), rel=0.01
    )
    assert answer["exchange"]["expected"] < answer["exchange"]["expected_before"] - 1000
    assert answer["news"]["break_even"] == pytest.approx(1.75, rel=0.1)
    assert answer["sport"]["expected"] == pytest.approx(1000, rel=0.01)


def test_several_likes_count_each_impression_once_and_a_schedule_and_a_cap_less():
    users = 1 + np.arange(len(PAST)) // 4
    log = replace(market(PAST), user=users)
    both = {"like": ["sport", "exchange"]}
    entries = [
        new_deal(**both),
        new_deal(**both, id="mornings", schedule=["06:00-12:00"]),
        new_deal(**both, id="capped", frequency_caps=["1/1h"], value=1),
    ]
    answer = forecast(*entries, log=log)["campaigns"]
    matched = [answer[name]["matched"] for name in ("new", "mornings", "capped")]
    assert matched == pytest.approx([4800, 1200, 1200], rel=0.04)


def test_a_short_history_is_said_and_a_tiny_one_refused():
    week = market(PAST)
    [warning] = forecast(log=week.slice(len(week) - 100, len(week)))["warnings"]
    assert warning.startswith("too little history to be sure: 1.98 hours")
    answer = forecast(log=week.slice(len(week) - 10, len(week)))
    assert (answer["state"], answer["history"]["requests"]) == ("failed", 10)


def ask(service, *entries):
    response = service.send("POST", "/forecasts", {"campaigns": entries})
    assert response.status_code == 202, response.text
    return f"/forecasts/{response.json()['id']}"


def test_the_job_answers_and_prices_that_are_due_go_between_its_solves(service):
    service.put("shoes", budget=1000, unit="impressions", end="2026-03-02T13:00")
    for _ in range(10):
        service.batch([{"values": {"shoes": 1}}] * 50)
        service.move_clock(60)
    before = service.ask("GET", "/campaigns")
    path = ask(service, {"id": "new", "like": "shoes", "value": 2, "end": "2026-03-02T13:00"})
    assert "no pricing job is running" in service.ask("GET", path)["detail"]
    service.run(note_job(service.ledger))
    assert service.ask("GET", path)["state"] == "queued"

    job, turns = PricingJob(service.ledger, JobOptions()), []
    assert service.run(job.answer_question(lambda: asyncio.sleep(0, turns.append(1))))
    answer = service.ask("GET", path)
    assert (answer["state"], len(turns), answer["history"]["requests"]) == ("done", 2, 500)
    assert float(answer["campaigns"]["new"]["matched"]) == pytest.approx(5000, rel=0.15)
    assert (
        answer["campaigns"]["shoes"]["expected"]
        < 1
        < answer["campaigns"]["shoes"]["expected_before"]
    )
    assert service.ask("GET", "/campaigns") == before
    assert not service.run(job.answer_question(None))


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([{"id": "new"}], "campaigns.0: like: 'new' is new"),
        ([{"id": "new", "like": "shoe"}], "campaigns.0: like: unknown campaign 'shoe'; did you"),
        ([{"id": "shoes", "budjet": 1}], "campaigns.0: unknown field 'budjet'"),
        ([{"id": "shoes", "value": 0}], "campaigns.0: value: "),
        ([{"id": "shoes", "guaranteed": True}], "campaigns.0: guaranteed: needs"),
        ([{"id": "shoes"}] * 2, "campaigns.1: id: 'shoes' is in the question twice"),
        ([{"id": f"c{n}", "like": "shoes"} for n in range(21)], "campaigns: "),
    ],
)
def test_a_wrong_question_is_refused_at_once(service, entries, cause):
    service.put("shoes")
    refusal = service.send("POST", "/forecasts", {"campaigns": entries})
    assert (refusal.status_code, refusal.json()["detail"][: len(cause)]) == (422, cause)


def test_questions_are_bounded_in_number_and_need_the_admin_token(start):
    service = start(token="decide", admin_token="admin")
    service.run(note_job(service.ledger))
    for _ in range(MAX_WAITING):
        ask(service)
    assert service.send("POST", "/forecasts", {}).status_code == 429
    assert service.send("GET", "/forecasts/0123456789abcdef").status_code == 404
    assert (
        service.http.post(
            "/forecasts", json={}, headers={"Authorization": "Bearer decide"}
        ).status_code
        == 403
    )


def test_a_sponsor_above_another_has_what_that_one_leaves():
    sponsors = [
        deal("sport", share=0.25, priority=1, end=END),
        campaign("news"),
        campaign("all", share=0.25),
    ]
    answer = forecast({"id": "sport"}, campaigns=sponsors)["campaigns"]["sport"]
    assert (answer["expected"], answer["available"]) == pytest.approx((400, 1200), rel=0.1)


def test_a_daily_budgets_days_add_up_and_a_long_cap_is_warned_of():
    campaigns = [
        deal("sport", daily_budget=100),
        deal("news", end="2027-03-01T03:00"),
        CAMPAIGNS[2],
    ]
    answer = forecast(
        new_deal(end=None, frequency_caps=["1/flight"]),
        campaigns=campaigns,
        log=replace(market(PAST), user=1 + np.arange(len(PAST))),
    )
    sport = answer["campaigns"]["sport"]
    assert sum(sport["by_day"].values()) == pytest.approx(sport["expected"], rel=1e-4)
    assert answer["warnings"][0].endswith("what a cap of a day or more lets through: see 'new'")
