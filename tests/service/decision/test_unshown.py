"""Holds that are never settled, over HTTP."""

from random import Random

import pytest


@pytest.mark.parametrize("ending", ["cancel", "lapse", "less"])
def test_a_campaigns_read_gives_the_share_that_is_billed(start, ending):
    service = start(store={"hold_seconds": 60})
    service.put("a")
    assert service.read("a")["show_rate"] == 1
    for n, hold in enumerate(service.batch([{"values": {"a": 4}, "hold": True}] * 200)):
        if ending == "less":
            service.end_hold(hold, "settle", cost=1)
        elif n % 4 == 0:
            service.end_hold(hold, "settle")
        elif ending == "cancel":
            service.end_hold(hold, "cancel")
    service.move_clock(61)
    assert float(service.read("a")["show_rate"]) == pytest.approx(0.25, abs=0.01)
    service.put("new")
    assert float(service.read("new")["show_rate"]) == pytest.approx(0.25, abs=0.01)


def test_a_hold_that_is_settled_after_it_lapsed_counts_as_shown(start):
    service = start(store={"hold_seconds": 60})
    service.put("a")
    holds = service.batch([{"values": {"a": 1}, "hold": True}] * 50)
    service.move_clock(61)
    assert service.read("a")["show_rate"] < 0.1
    for hold in holds:
        assert service.end_hold(hold, "settle").status_code == 200
    assert service.read("a")["show_rate"] == 1


@pytest.mark.parametrize(
    ("guaranteed", "goal", "rate"), [(True, 450, 0.5), (True, 200, 0.2), (False, 200, 0.4)]
)
def test_a_deal_stays_on_its_plan_and_is_met(start, guaranteed, goal, rate):
    service, random, steps = start(store={"hold_seconds": 1}), Random(0), 90
    end = "2026-03-02T12:01:30"
    service.put("deal", guaranteed=guaranteed, budget=goal, unit="impressions", end=end)
    service.put("exchange")
    shown = 0
    for step in range(1, steps + 1):
        bids = [{"deal": 2, "exchange": round(random.uniform(0.1, 3), 3)} for _ in range(50)]
        for hold in service.batch([{"values": each, "hold": True} for each in bids]):
            if hold["campaign_id"] != "deal" or random.random() < rate:
                shown += service.end_hold(hold, "settle").is_success * (hold["value"] == 2)
        service.move_clock(1)
        if step % 3 == 0:
            service.price()
        assert shown / goal == pytest.approx(step / steps, abs=0.1)
    assert 0.97 * goal <= service.read("deal")["spent"] <= goal
