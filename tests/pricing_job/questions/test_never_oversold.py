"""What holds for every forecast, over random small markets."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from adalloc.core.campaigns.inventory_question import InventoryQuestion
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.durations import DAY
from adalloc.core.traffic.stream import Stream
from adalloc.store.pricing.history import add_past_hours
from adalloc.store.pricing.sample import read_sample
from pricing_job.planning.horizon import Horizon
from replay.forecasting import forecast_from_log
from replay.past import hours_of
from tests.support.audiences import requests_of
from tests.support.flights import MONDAY, deal, fly, steady
from tests.support.markets import LogInMemory, campaign

A_DAY = 2000
SHARES = {"news": 0.5, "sport": 0.3, "food": 0.15, "chess": 0.04, "polo": 0.01}


def site(random, days=None, users=3000):
    days = steady(7, A_DAY) - 7 if days is None else days
    sections = random.choice([*SHARES], len(days), p=[*SHARES.values()])
    requests = [{"section": s, "country": random.choice(["de", "at"])} for s in sections]
    log = requests_of(days, requests, np.zeros(len(days)))
    return replace(log, user=random.integers(1, users + 1, len(days)))


def day(number):
    return str(np.datetime64("2027-03-01") + int(number))


def random_market(random):
    parties = [campaign("network", cpm=2)]
    for number in range(6):
        section, first = random.choice([*SHARES][:-1]), random.integers(10)
        days = random.integers(2, 19)
        goal = round(random.uniform(0.1, 1.2) * SHARES[section] * A_DAY * days)
        kinds = [
            {"guaranteed": True, "unit": "impressions", "budget": goal},
            {
                "guaranteed": True,
                "unit": "impressions",
                "budget": goal,
                "frequency_caps": ["2/day"],
            },
            {"budget": goal // 200 + 1},
            {"daily_budget": 2},
            {"share": 0.3},
        ]
        terms = {
            "start": day(first),
            "end": day(first + days - 1),
            "targeting": {"section": section},
        }
        terms |= {
            "advertiser": random.choice(["flight", "daily"]),
            "cpm": int(random.integers(3, 9)),
        }
        parties.append(campaign(f"c{number}", **terms, **kinds[random.integers(len(kinds))]))
    limits = {"flight": {"budget": 20}, "daily": {"daily_budget": 2}}
    return parties + [Advertiser.parse({"id": id} | own) for id, own in limits.items()]


def ask(log, parties, *entries):
    return forecast_from_log(entries, Stream(LogInMemory(log)), parties, Horizon(), 6000)


def stock(log, parties, first, after, by="section", targeting=""):
    period = MONDAY + first * DAY, MONDAY + after * DAY
    answer = ask(log, parties, *InventoryQuestion.of(by, *period, MONDAY, targeting).entries)
    return {row.get("section"): row for row in answer["inventory"]}


@pytest.mark.parametrize("seed", range(6))
def test_nothing_gets_more_than_it_matches_or_its_advertiser_can_pay(seed):
    random = np.random.default_rng(seed)
    log, parties = site(random), random_market(random)
    prospects, paid = ask(log, parties)["campaigns"], {"flight": {}, "daily": {}}
    for each in parties[1:-2]:
        own = prospects[each.id]
        assert own["expected"] <= own["matched"]
        rate = float(each.cpm) / 1000 if each.unit == "impressions" else 1
        for date, amount in own["by_day"].items():
            paid[each.advertiser][date] = paid[each.advertiser].get(date, 0) + amount * rate
    assert sum(paid["flight"].values()) <= 20.001
    assert max(paid["daily"].values(), default=0) <= 2.001


@pytest.mark.parametrize("seed", range(3))
def test_a_months_inventory_is_the_sum_of_its_parts_and_sold_out_is_sold_out(seed):
    random = np.random.default_rng(seed)
    flight = {"start": day(20), "end": day(20), "targeting": {"section": "polo"}}
    sold_out = deal("polo", guaranteed=True, budget=100, cpm=0, **flight)
    log, parties = site(random), [*random_market(random), sold_out]
    month = stock(log, parties, 0, 28)
    parts = [stock(log, parties, *days) for days in ((0, 9), (9, 20), (20, 21), (21, 28))]
    for section, whole in month.items():
        requests, free = (
            sum(p[section][name] for p in parts) for name in ("requests", "available")
        )
        low, high = whole["available_range"]
        assert whole["requests"] == pytest.approx(requests, abs=3)
        assert whole["available"] == pytest.approx(free, rel=0.05) or low <= free <= high
    assert (parts[2]["polo"]["available"], parts[2]["polo"]["available_range"]) == (0, [0, 0])
    assert stock(log, parties, 0, 28) == month


def test_one_audience_and_a_free_sponsorship_of_it():
    log = site(np.random.default_rng(0))
    parties = [
        campaign("network", cpm=2),
        campaign("s", share=0.5, cpm=0, targeting="section: food"),
    ]
    [row] = stock(log, parties, 0, 7, "", "section: food, country: DE").values()
    low, high = row["available_range"]
    assert low < 7 * A_DAY * 0.15 / 4 < high < 2 * low
    answer = ask(log, parties)
    own, [first_day, *_] = answer["campaigns"]["s"], answer["calendar"][1:]
    assert (own["expected"], own["impressions"]) == (0, pytest.approx(7 * A_DAY * 0.075, rel=0.1))
    assert first_day["available"] == pytest.approx(A_DAY * 0.925, rel=0.02)


def test_a_cap_for_the_flight_reaches_each_user_once():
    log = site(np.random.default_rng(0), users=5067)
    new = {"id": "new", "guaranteed": True, "unit": "impressions", "budget": 10_000, "cpm": 5}
    own = ask(log, [], new | {"end": day(29), "frequency_caps": ["1/flight"]})["campaigns"]["new"]
    assert own["expected"] == pytest.approx(5067, rel=0.2)


@pytest.mark.parametrize("goal", [20, 300, 10_000])
def test_a_deal_of_any_size_breaks_even_at_what_it_pushes_out(goal):
    log = site(np.random.default_rng(0))
    rivals = [
        campaign(id, cpm=cpm, targeting={"section": id}) for id, cpm in (("news", 2), ("food", 7))
    ]
    new = {
        "id": "new",
        "guaranteed": True,
        "unit": "impressions",
        "budget": goal,
        "cpm": Decimal(5),
    }
    own = ask(log, rivals, new | {"end": day(29), "targeting": "section: news"})["campaigns"]["new"]
    assert (own["break_even"], [*own["competitors"]]) == (pytest.approx(0.002, rel=0.05), ["news"])


@pytest.mark.parametrize(
    ("terms", "problem"),
    [({"paused": True}, "is paused"), ({"start": "2029-01-01"}, "over 400 days")],
)
def test_a_deal_that_sits_out_is_told_why(terms, problem):
    new = {"id": "new", "cpm": 5, "budget": 10, "end": "2029-02-01"} | terms
    answer = ask(site(np.random.default_rng(0)), [], new)
    assert problem in answer["campaigns"]["new"]["problem"]
    assert problem in " ".join(answer["warnings"])


@pytest.mark.parametrize("rivals", [[], [campaign("network", cpm=4)]])
def test_a_make_good_is_met_evenly_and_earns_nothing(rivals):
    random = np.random.default_rng(0)
    make_good = deal(guaranteed=True, budget=1000, cpm=0, end=day(3), targeting="section: sport")
    flown = fly(site(random, steady(4, A_DAY)), [make_good, *rivals], site(random))
    assert flown.total(0) == 1000
    assert flown.by_day(0).tolist() == pytest.approx([250] * 4, abs=70)
    assert flown.revenue() == pytest.approx(0.004 * 7000 * len(rivals))


def test_two_deals_in_one_question_each_break_even_at_what_they_push_out():
    terms = {"guaranteed": True, "unit": "impressions", "budget": 3000, "cpm": 6, "end": day(13)}
    entries = [terms | {"id": id, "targeting": "section: news"} for id in "ab"]
    answer = ask(site(np.random.default_rng(0)), [campaign("network", cpm=2)], *entries)
    assert [answer["campaigns"][id]["break_even"] for id in "ab"] == pytest.approx(
        [0.002, 0.002], rel=0.05
    )


def test_a_new_deal_for_a_fee_needs_no_cpm():
    new = {"id": "new", "share": 0.5, "fee": 100, "end": day(6), "targeting": "section: news"}
    own = ask(site(np.random.default_rng(0)), [], new)["campaigns"]["new"]
    assert own["impressions"] == pytest.approx(7 * A_DAY * 0.25, rel=0.1)


def test_a_short_test_after_a_loaded_history_is_not_taken_for_a_days_pace(service):
    random, now = np.random.default_rng(0), service.clock.now
    log = site(random, steady(7, A_DAY) - 7 + (now - MONDAY) / DAY)
    past = hours_of(Stream(LogInMemory(log)), [], 6000, (), now, lambda _: None)
    service.run(add_past_hours(service.ledger, past))
    terms = {"guaranteed": True, "unit": "impressions", "budget": 10_000, "cpm": 5}
    service.put("a", **terms, end="2026-03-16T12:00", frequency_caps=["1/day"])
    for users in random.integers(300, size=(5, 200)):  # no more than a worker samples at once
        service.batch([{"attributes": {"section": "news"}, "user_id": f"u{n}"} for n in users])
        service.move_clock(1)
    service.price()
    assert float(service.read("a")["expected_delivery"]) == pytest.approx(14 * 300, rel=0.2)


def test_retries_are_no_supply(service):
    for _ in range(5):
        service.allocate({}, attributes={"section": "news"}, impression_id="same")
    service.move_clock(60)

    async def sampled():
        return sum([chunk.requests async for chunk in read_sample(service.ledger)])

    assert service.run(sampled()) == 1
