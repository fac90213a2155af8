"""Much work comes in short calls, so that it holds no decision up."""

import asyncio
import threading

import pytest

from adalloc.core.traffic.matcher import Matcher
from adalloc.store.catalog.pages import ENTRIES_IN_A_PAGE
from adalloc.store.delivery.quarters import score_of
from adalloc.store.errors import StoreError
from adalloc.store.ledger.charges import Charge
from adalloc.store.rows import PAST_QUARTER, PastQuarter, Undecided
from loadtest.benchmarks.rig.servers import wait_until
from pricing_job.job import JobOptions, PricingJob
from tests.support.markets import campaign
from tests.support.proxy import Proxy

THREE = {"shards": 3}


def calls_to(server, command):
    return server.client.info("commandstats").get(f"cmdstat_{command}", {"calls": 0})["calls"]


def many(count, **fields):
    return [campaign(f"c{n}", **fields) for n in range(count)]


@pytest.mark.parametrize("store", [{}, THREE], ids=["one shard", "three"])
def test_earlier_slots_of_a_long_page_choose_first_and_keep_their_answers(start, store):
    service = start(store=store)
    service.run(service.worker.editor.apply(many(60)))
    values = {f"c{n}": 100 - n for n in range(60)}
    page = [{"values": values, "impression_id": f"slot {n}"} for n in range(50)]
    answers = service.batch(page, distinct=True)
    assert [each["campaign_id"] for each in answers] == list(values)[:50]
    again = service.batch([{"values": values}, *page], distinct=True)
    assert (again[0]["campaign_id"], again[1:]) == ("c50", answers)


def test_a_slot_whose_shortlist_is_capped_still_chooses_before_later_ones(service):
    service.run(service.worker.editor.apply(many(12, frequency_caps=["1/1h"])))
    values = {f"c{n}": 100 - n for n in range(12)}
    for _ in range(8):
        service.allocate(values, user_id="u")
    page = [{"values": values, "user_id": "u"}, {"values": {"c8": 9, "c9": 1}, "user_id": "v"}]
    assert [each["campaign_id"] for each in service.batch(page, distinct=True)] == ["c8", "c9"]


def test_a_page_offers_few_of_its_bids(start, redis):
    service = start()
    service.run(service.worker.editor.apply(many(700)))
    before = redis.client.info("stats")["total_net_input_bytes"]
    values = {f"c{n}": 1000 - n for n in range(700)}
    answers = service.batch([{"values": values}] * 200, distinct=True)
    assert len({each["campaign_id"] for each in answers}) == 200
    assert redis.client.info("stats")["total_net_input_bytes"] - before < 200 * 30 * 72


def test_a_large_edit_is_whole_though_its_author_dies_midway(start, redis, monkeypatch):
    author, other = start(), start()
    calls, run = [], author.ledger.run

    async def dies_after_two_pages(shard, script, *arguments, **options):
        calls.append(script)
        if calls.count("edit") > 3:
            raise StoreError("killed")
        return await run(shard, script, *arguments, **options)

    monkeypatch.setattr(author.ledger, "run", dies_after_two_pages)
    with pytest.raises(StoreError, match="killed"):
        author.run(author.worker.editor.apply(many(5 * ENTRIES_IN_A_PAGE, budget=1)))
    assert other.ask("GET", "/campaigns") == {"campaigns": []}
    other.catch_up()
    assert len(other.ask("GET", "/campaigns")["campaigns"]) == 5 * ENTRIES_IN_A_PAGE
    assert [other.winner({"c999": 1}) for _ in range(2)] == ["c999", None]


@pytest.mark.parametrize("store", [{}, THREE], ids=["one shard", "three"])
def test_delivery_costs_what_it_returns(start, redis, store):
    service = start(store=store)
    service.run(service.worker.editor.apply(many(30)))
    service.catch_up()
    service.batch([{"values": {f"c{n % 30}": 1}} for n in range(300)])
    now, shards = int(service.clock.now // 3600), service.ledger.shards
    for shard in shards:
        rows = (
            PastQuarter(now - ago, n, 1, 10**9, 10**9) for ago in range(1, 500) for n in range(30)
        )
        redis.client.zadd(shard.keys.hours, {PAST_QUARTER.pack(r): score_of(*r[:2]) for r in rows})

    before = calls_to(redis, "zrangebyscore")
    latest = service.ask("GET", "/delivery?since=2026-03-02T11:00Z")["delivery"]
    assert [row["spent"] for row in latest] == [len(shards)] * 30 + [10] * 30
    assert calls_to(redis, "zrangebyscore") - before <= 2 * len(shards) + 1

    lines = service.http.get("/delivery.csv").text.splitlines()[1:]
    places = [(hour, int(name[1:])) for hour, name, *_ in (line.split(",") for line in lines)]
    assert places == sorted(set(places))
    assert len(places) == 500 * 30
    own = service.ask("GET", "/delivery?campaign_id=c7&until=2026-03-02T12:00Z")["delivery"]
    assert [row["spent"] for row in own] == [len(shards)] * 499


def test_a_charge_outlives_the_deadline_of_an_older_one_in_its_call(start, redis):
    with Proxy(redis.port) as proxy:
        service, release = start(proxy.url), threading.Event()
        service.put("a")
        proxy.on_reply = lambda: release.wait(30)

        async def together():
            charger, now = service.worker.decider.chargers[0], asyncio.get_running_loop().time()
            replies = []
            for number, patience in enumerate([0.05, 30]):
                charge = Charge(charger.shard.keys, b"%016x" % number, number, 0, 0, False)
                charge.offer(b"", False, 1, float("inf"))
                replies.append(charger.replies_to([charge], now + patience))
            older = await replies[0]
            release.set()
            return older, await replies[1]

        [older], [younger] = service.run(together())
        assert (older is Undecided.UNAVAILABLE, isinstance(younger, Undecided)) == (True, False)


def test_a_settled_hold_is_small(service, redis):
    service.put("a")
    decision = service.allocate({"a": 0.0021}, user_id="u", hold=True)
    service.end_hold(decision, "settle", cost=0.002)
    wait_until(lambda: service.read("a")["held"] == 0)
    assert (
        redis.client.strlen(service.ledger.home.keys.ended_hold(decision["decision_id"][2:])) < 80
    )


def test_a_large_catalog_is_written_and_read_in_small_calls(start, new_server):
    def postcodes(n):
        return {"postcode": [f"{n}-{each:040}" for each in range(5000)]}

    with new_server() as server:
        author, reader, sizes = start(server.url), start(server.url), []
        for service in (author, reader):

            async def measured(commands, *rest, pipeline=service.ledger.home.pipeline, **options):
                replies = await pipeline(commands, *rest, **options)
                sizes.append(max(len(repr(commands)), len(repr(replies))))
                return replies

            service.ledger.home.pipeline = measured
        large = [campaign(f"c{n}", cpm=1, targeting=postcodes(n)) for n in range(12)]
        author.run(author.worker.editor.apply(large))
        reader.catch_up()
        assert reader.winner({}, attributes={"postcode": f"11-{7:040}"}) == "c11"
        assert sum(sizes) / 8 > max(sizes)
        sizes.clear()
        reader.run(reader.worker.mirror.catalog.refresh(from_scratch=True))
        assert sum(sizes) < 2000


def test_decisions_go_on_while_targeting_is_indexed_and_the_job_indexes_it_once(start, monkeypatch):
    service, define, meanwhile = start(), Matcher._add, []
    service.put("a", cpm=1)

    def add_while_deciding(*arguments):
        meanwhile.append(service.winner({}, attributes={"postcode": "1"}))
        return define(*arguments)

    job = PricingJob(service.ledger, JobOptions())
    monkeypatch.setattr(Matcher, "_add", add_while_deciding)
    service.put("b", cpm=2, targeting={"postcode": "1"})
    for _ in range(2):
        service.move_clock(60)
        assert service.run(job.run()).outcome == "published"
    assert meanwhile == ["a", "b"]
