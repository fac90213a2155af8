import asyncio
from math import exp

import pytest

from adalloc.core.pacing.plan import Prices
from adalloc.core.rules.rule import Rule
from adalloc.core.tuning import MOST_TIE_BREAK
from adalloc.store.pricing.prices import Lease
from adalloc.store.pricing.traffic import SharedCurve, read_curve, write_curve
from loadtest.benchmarks.rig.servers import wait_until
from pricing_job.job import JobOptions, PricingJob
from pricing_job.lp import exact
from pricing_job.lp.solution import SolverOptions
from pricing_job.planning.horizon import Horizon
from pricing_job.schedule import Schedule

END = "2026-03-02T12:17:20Z"  # 1,040 seconds after the start


def send_traffic(service, *ids, seconds=40):
    """Ten requests a second, worth 1 to 10 to each. Another wins, so they spend nothing."""
    service.put("other", priority=9)
    for _ in range(seconds):
        service.move_clock(1)
        service.batch([{"values": dict.fromkeys([*ids, "other"], value)} for value in range(1, 11)])
    service.send("DELETE", "/campaigns/other")


def base_prices(service):
    return {name: float(price) for name, price in service.ask("GET", "/prices")["prices"].items()}


@pytest.fixture
def busy(service):
    # 10,000 impressions are to come, so this budget buys those worth 10 and 9, and half the 8s.
    service.put("a", budget=2500, unit="impressions", end=END)
    send_traffic(service, "a")
    return service


def test_before_any_sample_there_are_no_prices(service):
    assert service.price().outcome == "no_sample"
    assert service.ask("GET", "/prices")["version"] == 0


def test_prices_are_published_and_taken_up(busy):
    assert busy.price().outcome == "published"
    assert base_prices(busy) == {"a": pytest.approx(8)}
    assert [busy.allocate({"a": value})["reason"] for value in (7, 9)] == ["priced_out", "won"]
    assert busy.price().prices.version == busy.ask("GET", "/prices")["version"] == 2


def test_the_default_rule_serves_the_duals_of_or_tools(service, monkeypatch):
    service.put("a", budget=2500, unit="impressions", end=END)
    service.put("other", priority=9)
    for second in range(40):  # 400 different values, so that none ties
        service.move_clock(1)
        values = [1 + n + second / 40 for n in range(10)]
        service.batch([{"values": {"a": round(value, 3), "other": 1}} for value in values])
    service.send("DELETE", "/campaigns/other")

    def decide():
        assert service.price(JobOptions(Horizon(SolverOptions(gap=0.01)))).outcome == "published"
        assert service.ask("GET", "/prices")["solver"] == "glop"
        return base_prices(service)["a"], service.allocate({"a": 8.6})["reason"]

    def dearer(*given):
        optimum = real(*given)
        return optimum._replace(duals=optimum.duals * 1.04)

    real, as_solved = exact.solve_lp, decide()
    monkeypatch.setattr(exact, "solve_lp", dearer)
    assert as_solved == (pytest.approx(8.5, abs=0.05), "won")
    assert decide() == (pytest.approx(as_solved[0] * 1.04), "priced_out")


def test_only_a_campaign_that_ties_gets_a_tie_break(service):
    service.put("rest")
    service.put("flat", budget=500, unit="impressions", end=END)
    service.put("varied", budget=2500, unit="impressions", end=END)
    service.put("other", priority=9)
    for second in range(40):
        service.move_clock(1)
        bids = [{"varied": round(1.5 ** (n + second / 40), 3)} for n in range(10)]
        bids += [{"flat": 50, "rest": 20}] * 2
        service.batch([{"values": each | {"other": 1}} for each in bids])
    service.send("DELETE", "/campaigns/other")
    prices = service.price().prices
    flat, varied = prices.plan.campaigns["flight"]
    assert [flat["price"], varied["price"]] == prices.base_price[1:3]
    assert flat["price"] == pytest.approx(30)
    assert 0 < flat["tie_break"] <= MOST_TIE_BREAK * 50
    assert varied["tie_break"] == 0


def test_the_gap_is_that_of_the_published_prices(busy, monkeypatch):
    """Duals that are 1% too high leave a gap that can be worked out on paper."""
    real = exact.solve_lp
    monkeypatch.setattr(
        exact, "solve_lp", lambda *given: (best := real(*given))._replace(duals=best.duals * 1.01)
    )
    busy.price(JobOptions(Horizon(SolverOptions(gap=0.01))))
    published = busy.ask("GET", "/prices")
    price = float(published["prices"]["a"])
    # Of each ten impressions, the budget buys two and a half. The sample has nearly that mix.
    bound = sum(max(value - price, 0) for value in range(1, 11)) + 2.5 * price
    assert price == pytest.approx(8.08)
    assert float(published["gap"]) == pytest.approx(1 - (10 + 9 + 8 / 2) / bound, rel=0.03)


def test_prices_say_so_when_or_tools_has_no_answer(busy, monkeypatch):
    monkeypatch.setattr(exact, "solve_lp", lambda *_: None)
    assert busy.price().solution.status == "soft"
    published = busy.ask("GET", "/prices")
    assert published["solver"] == "smoothed"
    assert published["gap"] <= 0.01
    assert base_prices(busy) == {"a": pytest.approx(8, rel=0.02)}


@pytest.mark.parametrize(("goal", "shortfall"), [(2500, 0), (20_000, 0.5)])
def test_the_shortfall_of_guarantees_is_apart_from_the_gap(service, goal, shortfall):
    service.put("a", budget=goal, unit="impressions", end=END, guaranteed=True)
    send_traffic(service, "a")
    service.price()
    published = service.ask("GET", "/prices")
    assert float(published["guarantee_shortfall"]) == pytest.approx(shortfall, abs=0.02)
    assert published["gap"] <= 1e-4


def test_the_papers_rule_serves_equation_31_from_each_solve(start):
    service = start(rule=Rule.named("exponential"))
    service.put("a", budget=2500, unit="impressions", end=END)
    send_traffic(service, "a")
    service.price()
    assert base_prices(service) == {"a": pytest.approx(8)}
    answer, lead = service.allocate({"a": 7}), 1 / 2500 - 40 / 1040
    assert (answer["reason"], float(answer["price"])) == ("won", pytest.approx(8 * exp(10 * lead)))
    service.patch("a", budget=451)  # its plan starts again, with 450 to go
    service.price()
    assert base_prices(service) == {"a": pytest.approx(10)}
    assert service.allocate({"a": 7})["reason"] == "priced_out"


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        (lambda service: None, "renewed"),
        (lambda service: service.batch([{"values": {"a": 99}}] * 20), "renewed"),
        (lambda service: service.batch([{"values": {"a": 99}}] * 30), "published"),
        (lambda service: service.batch([{"values": {"a": 0.1}}] * 50), "published"),
        (lambda service: service.patch("a", budget=3000), "published"),
        (lambda service: service.move_clock(10), "published"),
    ],
    ids=["nothing", "a little spend", "spend", "a larger sample", "an edit", "time"],
)
def test_a_scheduled_job_solves_again_only_once_something_has_moved(busy, change, outcome):
    job = PricingJob(busy.ledger, JobOptions())
    busy.catch_up()
    assert busy.run(job.run(may_renew=True)).outcome == "published"
    busy.move_clock(1)
    change(busy)
    busy.move_clock(1)
    assert busy.run(job.run(may_renew=True)).outcome == outcome
    published = busy.ask("GET", "/prices")
    assert (published["version"], published["age_seconds"], published["solver"]) == (2, 0, "glop")


def test_renewed_prices_leave_a_workers_steering_as_it_is(busy):
    job = PricingJob(busy.ledger, JobOptions())
    busy.catch_up()
    busy.run(job.run())
    busy.move_clock(1)
    busy.batch([{"values": {"a": 1}}] * 5 + [{"values": {"unknown": 1}}] * 20)
    busy.catch_up()
    before = busy.read("a")["price"]
    assert busy.run(job.run(may_renew=True)).outcome == "renewed"
    assert busy.ask("GET", "/prices")["version"] == 2
    assert busy.read("a")["price"] == before


def test_the_margin_holds_back_budget(busy):
    busy.price(JobOptions(Horizon(margin=0.4)))
    assert base_prices(busy) == {"a": pytest.approx(9)}


def test_each_budget_is_spread_over_its_own_flight(busy):
    busy.patch("a", end="2026-03-02T13:24:00Z")  # five times the traffic for the same budget
    busy.price()
    assert base_prices(busy) == {"a": pytest.approx(10)}


def test_a_given_curve_shapes_the_forecast(busy):
    shares = [1.0] * 168
    shares[13] = 0.0
    busy.run(write_curve(busy.ledger, SharedCurve(shares, given=True)))
    busy.patch(
        "a", end="2026-03-02T14:00:00Z", budget=9000
    )  # the second hour brings next to nothing
    busy.price()
    assert base_prices(busy) == {"a": pytest.approx(8)}


@pytest.mark.parametrize("idle", [{"paused": True}, {"end": "2026-03-02T12:00:01Z"}])
def test_idle_campaigns_take_no_inventory(service, idle):
    service.put("a", budget=7500, unit="impressions", end=END)
    service.put("idle", **{"budget": 7500, "unit": "impressions", "end": END} | idle)
    send_traffic(service, "idle", "a")
    service.price()
    assert base_prices(service) == {"a": pytest.approx(3), "idle": 0}


def test_a_scheduled_campaign_is_planned_for(service):
    service.put("a", budget=4500, unit="impressions", end=END)
    service.put("later", budget=2750, unit="impressions", start="2026-03-02T12:09Z", end=END)
    send_traffic(service, "later", "a")
    service.price()
    assert base_prices(service)["a"] < 6  # which it would be alone
    assert float(service.read("later")["expected_delivery"]) == pytest.approx(2750, rel=0.02)


def test_overbooking_fills_every_slot_and_shows_the_shortfall(service):
    for name in "abc":
        service.put(name, budget=10_000, unit="impressions", end=END)
    send_traffic(service, *"abc")
    service.price()
    views = service.ask("GET", "/campaigns")["campaigns"]
    assert float(sum(view["shortfall"] for view in views)) == pytest.approx(20_000, rel=0.03)
    assert "will fall short" in {view["state"] for view in views}
    assert {
        each["reason"] for each in service.batch([{"values": dict.fromkeys("abc", 1)}] * 50)
    } == {"won"}


def test_prices_that_fail_their_check_leave_the_last_good_ones(busy):
    busy.price()
    busy.move_clock(90)
    assert busy.price(JobOptions(Horizon(SolverOptions(seconds=0)))).outcome == "failed_check"
    published = busy.ask("GET", "/prices")
    assert (published["version"], published["age_seconds"]) == (1, 90)
    assert busy.metric("adalloc_price_age_seconds") == 90


def test_a_pause_during_a_solve_outlasts_its_prices_and_midnight(busy):
    class PausedMidway(Horizon):
        def price(self, *arguments):
            busy.patch("a", paused=True, end=None, daily_budget=100)
            return super().price(*arguments)

    assert busy.price(JobOptions(PausedMidway())).outcome == "published"
    busy.move_clock(to="2026-03-03T00:00:01Z")
    assert busy.read("a")["state"] == "paused"
    assert busy.winner({"a": 1000}) is None


def test_two_copies_never_both_publish(busy):
    busy.catch_up()

    async def both():
        return await asyncio.gather(
            *(PricingJob(busy.ledger, JobOptions()).run() for _ in range(2))
        )

    assert sorted(run.outcome for run in busy.run(both())) == ["busy", "published"]


def test_a_stale_holder_cannot_overwrite_newer_prices(busy):
    stale = Lease(busy.ledger, seconds=0.01)
    assert busy.run(stale.take())
    wait_until(lambda: busy.price().outcome == "published")
    assert not busy.run(stale.renew())
    assert not busy.run(stale.publish(Prices(version=7)))
    assert busy.ask("GET", "/prices")["version"] == 1


def test_a_second_schedule_stands_by_until_the_first_stops(busy):
    busy.catch_up()
    first, second = (Schedule(PricingJob(busy.ledger, JobOptions()), every=60) for _ in range(2))
    versions = []
    for schedule, seconds in [(first, 0), (second, 30), (first, 30), (second, 59), (second, 2)]:
        busy.move_clock(seconds)
        busy.run(schedule.tick())
        versions.append(busy.ask("GET", "/prices")["version"])
    assert versions == [1, 1, 2, 2, 3]


def test_the_schedule_outlives_an_outage(start, new_server):
    with new_server() as server:
        service = start(server.url)
        service.put("a", budget=2500, unit="impressions", end=END)
        send_traffic(service, "a", seconds=3)
        schedule = Schedule(PricingJob(service.ledger, JobOptions()), every=60)
        service.catch_up()
        server.kill()
        service.run(schedule.tick())
        server.start()
        service.run(schedule.tick())
        service.catch_up()
        assert service.ask("GET", "/prices")["version"] == 1


def test_the_curve_is_learned_from_served_traffic_and_shared(service):
    service.put("a")
    for hour in range(27):
        service.batch([{"values": {"a": 1}}] * (30 if hour == 5 else 10))
        service.move_clock(1800)
        service.move_clock(1800)
    service.price()
    weights = service.worker.mirror.table.curve.weights
    assert weights == pytest.approx(service.run(read_curve(service.ledger)).shares)
    assert weights[17] / weights[20] == pytest.approx(3)
