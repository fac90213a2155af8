"""The plan in the live service, on a clock that the test moves."""

from decimal import Decimal

import pytest

from adalloc.store.pricing.history import read_hours
from pricing_job.job import JobOptions, PricingJob

END = "2026-03-02T12:16:40Z"  # 1,000 seconds after the start
FLAT = {"rest": 0.001, "deal": 0.005}


def run(service, steps, values=FLAT, seconds=10, requests=20, job=None):
    """The deal's wins in each step. The job solves after each."""
    job, wins = job or PricingJob(service.ledger, JobOptions()), []
    for _ in range(steps):
        service.clock.now += seconds / 2
        ids = [f"{service.clock.now}-{n}" for n in range(requests)]  # they seed the noise
        answers = service.batch([{"values": values, "impression_id": each} for each in ids])
        wins.append(sum(answer["campaign_id"] == "deal" for answer in answers))
        service.move_clock(seconds / 2)
        assert service.run(job.run()).outcome == "published"
        service.catch_up()
    return wins


@pytest.fixture
def shop(service):
    service.put("rest")
    return service


@pytest.mark.parametrize("goal", [50, 500, 1500])
def test_a_flat_deal_stays_near_its_plan_however_often_the_job_solves(shop, goal):
    shop.put("deal", budget=goal, unit="impressions", end=END)
    job = PricingJob(shop.ledger, JobOptions())
    for tenth in range(1, 11):
        run(shop, 5, seconds=20, requests=40, job=job)
        assert abs(shop.read("deal")["spent"] - goal // 10 * tenth) <= goal // 10


def test_a_deal_without_prices_that_gets_nothing_is_behind(shop):
    shop.put("deal", budget=600, unit="impressions", end=END)
    assert shop.read("deal")["state"] == "on pace"
    shop.move_clock(500)
    view = shop.read("deal")
    assert (view["state"], view["planned"]) == ("behind", 300)


def test_a_deal_that_waits_for_a_rival_to_end_is_behind_but_will_be_delivered(shop):
    shop.put("deal", budget=400, unit="impressions", end=END)
    shop.put("rival", end="2026-03-02T12:06:40Z")
    assert sum(run(shop, 25, FLAT | {"rival": 0.009})) == 0
    view = shop.read("deal")
    assert (view["state"], view["price"], view["shortfall"]) == ("behind", 0, 0)
    assert float(view["planned"]) == pytest.approx(100, rel=0.1)


def test_a_new_deal_of_ninety_days_takes_an_hour_of_its_plan(shop):
    shop.put("deal", budget=90 * 2400, unit="impressions", end="2026-05-31T12:00Z")
    shop.batch([{"values": FLAT}] * 1000)
    assert 0 < shop.read("deal")["spent"] <= 100


def test_a_surge_after_a_quiet_start_does_not_spend_the_budget(shop):
    shop.put("deal", budget=90 * 240, unit="impressions", end="2026-05-31T12:00Z")
    run(shop, 2, seconds=1000, requests=1)
    for _ in range(30):
        shop.batch([{"values": FLAT}] * 100)
    assert shop.read("deal")["spent"] < 240


def test_an_exact_tie_goes_to_the_campaign_furthest_behind(service):
    for name, budget in {"first": 100, "second": 300}.items():
        service.put(name, budget=budget, unit="impressions", end=END)
    service.move_clock(900)
    winners = [service.winner({"first": 1, "second": 1}) for _ in range(40)]
    assert (winners.count("first"), winners.count("second")) == (10, 30)


@pytest.mark.parametrize("with_id", [True, False])
def test_explain_and_retries_have_the_noise_of_the_decision(shop, with_id):
    shop.put("deal", budget=500, unit="impressions", end=END)
    run(shop, 10)
    winners = set()
    for number in range(60):
        body = {"values": FLAT} | ({"impression_id": str(number)} if with_id else {})
        shop.clock.now += 0.5
        explained, answer = (
            shop.ask("POST", path, body) for path in ("/allocate/explain", "/allocate")
        )
        winner = max(explained["candidates"], key=lambda each: each["score"])
        assert winner["campaign_id"] == explained["campaign_id"] == answer["campaign_id"]
        assert (winner["price"], winner["score"]) == (answer["price"], answer["score"])
        assert answer["price"] >= 0
        assert abs(answer["value"] - answer["price"] * answer["cost"] - answer["score"]) < Decimal(
            "1e-12"
        )
        assert shop.allocate(FLAT, impression_id=answer["impression_id"]) == answer
        winners.add(answer["campaign_id"])
    assert winners == set(FLAT)


def test_a_worker_counts_the_bids_that_another_has_served(start):
    busy, idle = start(), start()
    busy.put("rest")
    busy.put("deal", budget=500, unit="impressions", end=END)
    run(busy, 10)
    idle.catch_up()
    for _ in range(10):
        busy.move_clock(20)
        busy.batch([{"values": FLAT}] * 40)
    idle.catch_up()
    assert float(idle.read("deal")["planned"]) == pytest.approx(150, rel=0.05)


def test_a_new_job_takes_up_the_stored_hours_which_name_no_user(shop, redis):
    shop.put("deal", budget=100, unit="impressions", end="2026-03-09")
    for hour in range(5):
        shop.batch([{"values": FLAT, "user_id": f"u{hour}"}] * 10)
        shop.move_clock(3600)
        shop.price()  # each time by a new job, which reads the whole sample again
    planned = shop.read("deal")["planned"]

    async def stored():
        return [chunk async for _, chunk in read_hours(shop.ledger)]

    hours = shop.run(stored())
    assert [(hour.requests, hour.bids.tolist()) for hour in hours] == [(10, [10, 10])] * 5
    assert {user for hour in hours for user in hour.impressions.user.tolist()} == {1}
    redis.call("DEL", shop.ledger.home.keys.sample)
    assert shop.price().outcome == "published"
    assert float(shop.read("deal")["planned"]) == pytest.approx(float(planned), rel=0.05)


def test_a_flight_keeps_its_progress_when_its_history_is_lost(shop, redis):
    """As after a restore, or an upgrade from a release that kept none."""
    shop.put("deal", budget=1000, unit="impressions", end="2026-03-03T08:00Z")
    run(shop, 10, seconds=3600, requests=200)
    redis.call("DEL", shop.ledger.home.keys.sample, shop.ledger.home.keys.history)
    run(shop, 2, seconds=1800, requests=100)
    assert float(shop.read("deal")["planned"]) == pytest.approx(550, rel=0.1)


def test_the_plan_carries_over_midnight_and_an_edit_without_the_job(shop):
    shop.put("deal", daily_budget=48, unit="impressions")
    run(shop, 11, seconds=3600)
    shop.move_clock(3600)

    def half_a_day():
        for _ in range(24):
            shop.move_clock(1800)
            for _ in range(10):
                shop.allocate(FLAT)
        return float(shop.read("deal")["spent_today"])

    assert half_a_day() == pytest.approx(24, abs=5)
    shop.patch("deal", daily_budget=100)
    shop.move_clock(-1)
    assert half_a_day() == pytest.approx(100, abs=8)
