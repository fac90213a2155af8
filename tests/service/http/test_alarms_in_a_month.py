"""A synthetic month on the real service, with troubles planted among healthy deals.

`pytest -s` prints how many troubles were named in time, and how many healthy deals had an alarm.
"""

from collections import defaultdict

import numpy as np
import pytest

from adalloc.core.durations import DAY
from pricing_job.job import JobOptions, PricingJob

FIRST_DAY, DAYS, STEPS_A_DAY = 9, 28, 8  # of March; the week before it is history
A_DAY, SECTIONS = 2400, 16
SUPPLY = A_DAY / SECTIONS  # of a section in a day
NAMED_BY = {
    "supply": "too little supply",
    "later": "too little supply",
    "rival": "above all bully",
    "sponsor": "above all partner",
    "budget": "The budget of its advertiser",
    "daily": "The daily budget of its advertiser",
    "cap": "frequency cap",
    "pause": "is paused",
}


def day(number):
    return str(np.datetime64("2026-03-01") + FIRST_DAY - 1 + int(number))


def guarantee(section, share, first=0, days=DAYS, **more):
    """Its goal is that share of its section."""
    goal = round(share * SUPPLY * days)
    terms = {"guaranteed": True, "unit": "impressions", "cpm": 5, "budget": goal}
    flight = {"start": day(first), "end": day(first + days - 1)}
    return terms | flight | {"targeting": {"section": f"s{section}"}} | more


def deals_of(random):
    def some(low, high):
        return random.uniform(low, high)

    deals = {
        "supply": guarantee(0, some(1.15, 2)),
        "later": guarantee(1, some(1.15, 3), first=14, days=10),
        "rival": guarantee(2, some(0.5, 0.8)),
        "bully": guarantee(2, 0.7, priority=1),
        "sponsor": guarantee(3, some(0.5, 0.8)),
        "partner": {"share": 0.7, "cpm": 9, "targeting": {"section": "s3"}},
        "budget": guarantee(4, some(0.4, 0.7), advertiser="short"),
        "daily": guarantee(5, some(0.4, 0.7), advertiser="daily"),
        "cap": guarantee(6, some(0.3, 0.6), frequency_caps=["1/flight"]),
        "pause": guarantee(7, some(0.3, 0.7)),
        "network": {"cpm": 2},
    }
    for number in range(20):
        first = random.integers(14) * (number % 2)
        extras = [{}, {"advertiser": "rich"}, {"frequency_caps": ["3/day"]}, {"cpm": 1}, {"cpm": 0}]
        days, more = random.integers(7, DAYS - first + 1), extras[number % 5]
        deals[f"well {number}"] = guarantee(8 + number % 8, some(0.05, 0.3), first, days, **more)
    return deals


def serve_a_step(service, random, step):
    """Afternoons are twice as busy as nights, and weekends quieter."""
    level = (1 + np.sin(step * 2 * np.pi / STEPS_A_DAY) / 3) * (0.8 if step // 8 % 7 > 4 else 1.08)
    for _ in range(3):
        count = random.poisson(level * A_DAY / STEPS_A_DAY / 3)
        visits = zip(
            random.integers(SECTIONS, size=count), random.integers(700, size=count), strict=True
        )
        requests = [
            {
                "attributes": {"section": f"s{section}"},
                "user_id": f"u{user}",
                "impression_id": random.bytes(8).hex(),  # it seeds the decision's noise
            }
            for section, user in visits
        ]
        for first in range(0, count, 100):
            service.batch(requests[first : first + 100])
        service.move_clock(DAY / STEPS_A_DAY / 3)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_each_trouble_is_named_by_the_middle_of_its_flight(start, monkeypatch, seed):
    random = np.random.default_rng(seed)
    with monkeypatch.context() as patch:  # the ledger's salt picks the users that are sampled
        patch.setattr("secrets.token_hex", lambda size: random.bytes(size).hex())
        service = start()
    job = PricingJob(service.ledger, JobOptions())
    service.move_clock(to="2026-03-02T00:00Z")
    for step in range(7 * STEPS_A_DAY):
        serve_a_step(service, random, step)
        service.run(job.run()) if step % STEPS_A_DAY == 0 else None
    service.advertiser("short", "PUT", budget=5)
    service.advertiser("daily", "PUT", daily_budget=0.2)
    service.advertiser("rich", "PUT", budget=100, daily_budget=5)
    deals = deals_of(random)
    for id, fields in deals.items():
        service.put(id, **fields)

    causes = defaultdict(dict)  # by campaign, and by day
    for step in range(DAYS * STEPS_A_DAY):
        if step == 9 * STEPS_A_DAY:
            service.patch("pause", paused=True)
        if step % 4 == 0:
            service.run(job.run())
            service.catch_up()
            for view in (
                each for each in service.ask("GET", "/campaigns")["campaigns"] if each["alarm"]
            ):
                causes[view["id"]][step / STEPS_A_DAY] = view["alarm"]["cause"]
        serve_a_step(service, random, step)

    views = {id: service.read(id) for id, fields in deals.items() if "guaranteed" in fields}
    short = {id for id, view in views.items() if view["spent"] < 0.95 * float(view["budget"])}
    named = {
        id
        for id, words in NAMED_BY.items()
        if any(
            words in text and at <= (19 if id == "later" else 14) for at, text in causes[id].items()
        )
    }
    healthy = deals.keys() - NAMED_BY.keys()
    false_alarms = {id: causes[id] for id in healthy if causes[id]}
    print(f"{len(named)} of {len(short)} named; {len(false_alarms)} of {len(healthy)} false alarms")
    for id, own in false_alarms.items():
        print(id, deals[id], f"delivered {views[id]['spent']}", *own.items(), sep="\n  ")
    assert short == named == NAMED_BY.keys(), {id: causes[id] for id in short - named}
    assert len(false_alarms) <= len(healthy) / 20
