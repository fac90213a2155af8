"""The same requests and clock, played to a worker on Redis and to the replay."""

from dataclasses import replace

import numpy as np
import pytest

from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.durations import HOUR
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.stream import Stream
from replay.serving import UNSOLD, Conditions
from replay.simulation import Simulation
from service.decision.slots import Slots
from tests.support.markets import LogInMemory, campaign, impressions

HOLD_SECONDS = 300.0
END = "2026-03-04T00:00:00Z"


class BothSides:
    def __init__(self, service, advertisers, campaigns, rule="adaptive", delay=0):
        self.service = service
        for id, terms in advertisers.items():
            service.advertiser(id, "PUT", **terms)
        for id, terms in campaigns.items():
            service.put(id, **terms)
        service.catch_up()
        self.ids = [*advertisers, *campaigns]
        self.parties = [Advertiser.parse({"id": id, **each}) for id, each in advertisers.items()]
        self.parties += [campaign(id, **terms) for id, terms in campaigns.items()]
        curve, conditions = (
            service.worker.mirror.table.curve,
            Conditions(delay, False, HOLD_SECONDS),
        )
        self.simulation = Simulation(
            self.parties, Rule.named(rule), service.clock.now, curve, conditions
        )

    def replayed(self, log, first=0):
        block = next(Stream(LogInMemory(log)).blocks())
        won = self.simulation.serve(block._replace(start=first, clock=log.time))
        return [None if number == UNSOLD else self.ids[number] for number in won]

    def served(self, log, first=0):
        winners, service = [], self.service
        for at in range(len(log)):
            one = log.slice(at, at + 1)
            service.clock.now = float(one.time[0])
            service.catch_up()
            holds = log.unshown is not None
            decision = service.ask(
                "POST", "/allocate", self.body(one, first + at) | {"hold": holds}
            )
            winners.append(winner := decision["campaign_id"])
            if holds and winner and not one.unshown[one.campaign == self.ids.index(winner)][0]:
                assert service.end_hold(decision, "settle").status_code == 200
        return winners

    def body(self, one, position):
        ids = [self.ids[number] for number in one.campaign]
        return {
            "impression_id": str(position),
            "values": dict(zip(ids, (one.value / 1e9).tolist(), strict=True)),
            "floor": int(one.floor[0]) / 1e9,
            **({"user_id": f"user {one.user[0]}"} if one.user[0] else {}),
        }

    def price(self):
        """The replay takes up the plan that the job has published."""
        self.service.price()
        mirror, table = self.service.worker.mirror, self.simulation.table
        self.simulation.move_clock(mirror.now())
        table.curve = mirror.table.curve
        table.lay_plans(mirror.now())
        table.apply_plan(mirror.prices, mirror.now())
        assert table.rows["priced"].any()


@pytest.fixture(autouse=True)
def noise_by_position(monkeypatch):
    """The service seeds an impression's noise from its id, and the replay from its position."""
    open_slot = Slots.open

    def open_with_position(self, request):
        slot = open_slot(self, request)
        slot.draw = int(request.impression_id) if request.impression_id.isdigit() else 0
        return slot

    monkeypatch.setattr(Slots, "open", open_with_position)


def random_market(random):
    advertisers = {
        "capped": {"frequency_caps": ["3/2h"]},
        "short": {"budget": 90, "daily_budget": 40},
    }
    goal = {"unit": "impressions", "end": END}
    campaigns = {
        "sponsor": {"share": 0.2, "frequency_caps": ["1/2h"]},
        "other sponsor": {"share": 0.1, "advertiser": "capped"},
        "first tier": {"priority": 1, "frequency_caps": ["1/6h"], "daily_budget": 20},
        "guarantee": goal | {"budget": 40, "guaranteed": True, "advertiser": "short"},
        "even": goal | {"budget": int(random.integers(20, 60))},
        "money": {"budget": int(random.integers(30, 90)), "end": END, "advertiser": "short"},
        "daily": {"daily_budget": 25, "timezone": "Asia/Kolkata", "advertiser": "capped"},
        "evenings": {"schedule": ["Mon-Sun 18:00-24:00"], "frequency_caps": ["2/1h", "3/flight"]},
    }
    # More than a shortlist of equal bids, which are mostly capped.
    for n in range(6):
        campaigns[f"equal {n}"] = {"weight": int(random.integers(1, 4)), "frequency_caps": ["1/4h"]}
    return advertisers, campaigns


def random_log(random, both, count, since, hours, show_rate):
    def value(party):
        fixed = {"equal": 2, "evenings": 3}.get(party.id.split()[0])
        return fixed or round(random.lognormal(0.3, 0.5), 2)

    bidders = [(n, each) for n, each in enumerate(both.parties) if not isinstance(each, Advertiser)]
    rows = [{n: value(each) for n, each in bidders if random.random() < 0.8} for _ in range(count)]
    # Requests come in clumps, so that many meet holds that are still open.
    gaps = random.exponential(size=count) * np.where(random.random(count) < 0.7, 0.01, 1)
    times = np.round(since + 1 + hours * HOUR * np.cumsum(gaps) / gaps.sum(), 3)
    floors = random.choice([0, 0, 0, 1.5, 2.5], count).tolist()
    log = impressions(rows, random.integers(0, 5, count), times, floors)
    in_impressions = np.array([getattr(each, "unit", "") == "impressions" for each in both.parties])
    log = replace(log, cost=np.where(in_impressions[log.campaign], 10**9, log.cost))
    unshown = random.random(len(log.value)) >= show_rate
    return replace(log, unshown=unshown if show_rate < 1 else None)


@pytest.mark.parametrize(
    ("seed", "rule", "show_rate"),
    [(0, "adaptive", 1), (1, "adaptive", 0.6), (2, "adaptive", 0.3), (3, "exponential", 0.6)],
)
def test_every_winner_is_the_same(start, seed, rule, show_rate):
    random = np.random.default_rng(seed)
    service = start(rule=Rule.named(rule))
    both, winners = BothSides(service, *random_market(random), rule), []
    for is_priced in (False, True):
        if is_priced:
            both.price()
        log = random_log(random, both, 250, service.clock.now, 16, show_rate)
        served = both.served(log, len(winners))
        assert both.replayed(log, len(winners)) == served
        winners += served
    assert len(set(winners)) > 12  # of 14 campaigns, and none


def test_an_ad_that_is_not_shown_counts_against_a_cap_until_its_hold_lapses(service):
    both = BothSides(service, {}, {"a": {"frequency_caps": ["1/1h"]}})
    times = service.clock.now + np.array([0, 1, 2, 3, 4, HOLD_SECONDS + 1])
    log = replace(impressions([{0: 1}] * 6, [7] * 6, times), unshown=np.ones(6, np.bool_))
    assert both.replayed(log) == both.served(log) == ["a", None, None, None, None, "a"]


def test_the_books_brake_a_burst_that_the_rules_see_late(service):
    both = BothSides(service, {}, {"a": {"budget": 1000, "end": "2026-03-02T13:00Z"}}, delay=1000)
    log = impressions([{0: 1}] * 1000, times=[service.clock.now] * 1000)
    decisions = service.batch([both.body(log.slice(at, at + 1), at) for at in range(1000)])
    served = [decision["campaign_id"] for decision in decisions]
    assert both.replayed(log) == served
    assert served.count("a") == pytest.approx(100, abs=1)
