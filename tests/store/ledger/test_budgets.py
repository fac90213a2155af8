import struct
from decimal import Decimal
from math import inf

import pytest

from adalloc.store.ledger.charges import Charge
from tests.support.service import at, at_once


@pytest.mark.long
def test_a_million_tiny_charges_sum_exactly(start):
    service = start(store={"retry_seconds": 0.001})
    service.put("a")
    charger = service.worker.decider.chargers[0]
    candidate = struct.pack("<9d", 0, 0, 18_000, 0, 18_000, inf, inf, 0, 0)

    async def send(numbers):
        charges = [Charge(charger.shard.keys, b"%016x" % n, n, 0, 0, False) for n in numbers]
        for charge in charges:
            charge.offer(candidate, False, 1, inf)
        await charger.replies_to(charges, inf)

    for first in range(0, 10**6, 1000):
        service.run(send(range(first, first + 1000)))
    view = service.read("a")
    assert (view["impressions"], view["spent"], view["revenue"]) == (10**6, 18, 18)


def test_the_largest_budgets_are_spent_to_the_last_nano_unit(start):
    service, unaware = start(), start()
    service.put("a", budget=8_000_000_000)
    unaware.catch_up()  # it still sees the whole budget, so only the ledger can refuse its bids
    almost_all = Decimal("7999999999.999999998")
    assert service.allocate({"a": almost_all})["cost"] == almost_all
    assert [unaware.winner({"a": nanos * 1e-9}) for nanos in (3, 1, 1, 1)] == [None, "a", "a", None]
    assert (service.read("a")["spent"], service.read("a")["remaining"]) == (8_000_000_000, 0)


def test_revenue_may_pass_what_64_bits_hold(service):
    service.put("a", unit="impressions")
    service.batch([{"values": {"a": 9e9}}] * 3)
    assert service.read("a")["revenue"] == 27 * 10**9


@pytest.mark.parametrize(
    ("zone", "midnight", "hours"),
    [
        ("America/Sao_Paulo", "2026-03-04T00:00-03:00", 24),
        ("Asia/Kolkata", "2026-03-04T00:00+05:30", 24),
        ("Pacific/Tongatapu", "2026-03-04T00:00+13:00", 24),
        ("Europe/Berlin", "2026-03-29T00:00+01:00", 23),
        ("Europe/Berlin", "2026-10-25T00:00+02:00", 25),
    ],
)
def test_a_daily_budget_resets_once_at_its_own_midnight(service, zone, midnight, hours):
    service.put("a", daily_budget=1, timezone=zone, pacing="asap")
    wins = []
    for seconds in [-1, *range(0, hours * 3600, 1800), hours * 3600 - 1, hours * 3600]:
        service.clock.now = at(midnight) + seconds
        wins += [seconds] * (service.winner({"a": 1}) == "a")
    assert wins == [-1, 0, hours * 3600]


def test_a_clock_that_is_behind_does_not_open_yesterday_again(service):
    service.put("a", daily_budget=1, pacing="asap")
    service.move_clock(to="2026-03-03T00:00:01Z")
    assert service.winner({"a": 1}) == "a"
    service.move_clock(-2)
    assert service.winner({"a": 1}) is None


def test_a_cap_of_one_holds_under_parallel_calls_and_a_batch(start):
    workers = [start(upkeep=True), start(upkeep=True)]
    workers[0].put("a", frequency_caps=["1/24h"])
    impression = {"values": {"a": 1}, "user_id": "u"}
    at_once(
        51,
        lambda n: (
            workers[n % 2].batch([impression] * 10)
            if n == 25
            else workers[n % 2].allocate(**impression)
        ),
    )
    assert workers[0].read("a")["impressions"] == 1


def test_a_user_capped_on_the_fifty_best_gets_the_fifty_first(service):
    values = {f"c{n}": 100 - n for n in range(52)}
    for name in values:
        service.put(name, frequency_caps=["1/1h"])
    assert [service.winner(values, user_id="u") for _ in range(53)] == [*values, None]


def test_anonymous_traffic_can_be_allowed(start):
    service = start(store={"allow_anonymous": True})
    service.put("a", frequency_caps=["1/1h"])
    assert [service.winner({"a": 1}) for _ in range(2)] == ["a", "a"]


def test_user_ids_are_stored_hashed_and_expire_an_hour_after_the_window(service, redis):
    service.put("a", frequency_caps=["1/10m", "5/2h"])
    service.allocate({"a": 1}, user_id="someone@example.org", hold=True)
    service.move_clock(1)
    [key] = redis.client.keys(service.ledger.home.keys.stem + b"u:*")
    assert 7100 < redis.client.ttl(key) - 3600 <= 7200
    assert not any(b"someone" in path.read_bytes() for path in redis.folder.glob("appendonlydir/*"))


def test_the_sample_is_bounded(start, redis):
    service = start(sample_size=200)
    service.put("a")
    for _ in range(30):
        service.batch([{"values": {"a": 1}}] * 100)
        service.move_clock(1)
    assert redis.client.xlen(service.ledger.home.keys.sample) == 4


def test_another_time_zone_is_no_fresh_day(service):
    service.put("a", daily_budget=10, pacing="asap")
    service.allocate({"a": 10})
    for zone in ("Pacific/Auckland", "UTC"):
        assert service.patch("a", timezone=zone)["spent_today"] == 10
        assert service.winner({"a": 1}) is None
    service.move_clock(to="2026-03-03T00:00Z")
    assert service.winner({"a": 10}) == "a"
