import asyncio
import gzip
import struct
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest

from adalloc.core.errors import InputError
from adalloc.store.backup import back_up, read_backup, restore, restoring, taking
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import LedgerError, StoreError
from adalloc.store.keys import Keys
from adalloc.store.ledger.charges import give_back
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from loadtest.benchmarks.rig.servers import cluster
from service.decision.rounds import charge_each
from tests.support.service import at

FIXTURES = Path(__file__).with_name("formats")


def fill(service):
    """A little of everything that the ledger stores. The fixtures were made by this."""
    service.put(
        "shoes",
        budget=Decimal("100.000000001"),
        daily_budget=50,
        timezone="Asia/Kolkata",
        pacing="asap",
        frequency_caps=["1/24h"],
    )
    service.put("cars", budget=1000, unit="impressions", end="2026-03-31")
    service.put("gone")
    service.allocate({"gone": 7})
    service.send("DELETE", "/campaigns/gone")
    service.allocate({"shoes": 2}, user_id="first")
    service.allocate({"cars": 3})
    service.price()
    service.move_clock(3600)
    service.allocate({"shoes": 0.5}, user_id="second", impression_id="retried")
    service.end_hold(
        service.allocate({"shoes": 1}, user_id="third", hold=True, impression_id="settled"),
        "settle",
    )
    service.allocate({"shoes": 4}, user_id="fourth", hold=True, impression_id="open")


def check(service, same_shards=True):
    service.move_clock(to="2026-03-02T13:00:01Z")
    shoes = service.read("shoes")
    assert (shoes["spent"], shoes["held"], shoes["remaining"]) == (3.5, 4, Decimal("92.500000001"))
    assert (shoes["spent_today"], shoes["timezone"]) == (7.5, "Asia/Kolkata")
    assert (service.read("gone")["state"], service.read("gone")["revenue"]) == ("deleted", 7)
    assert service.ask("GET", "/prices")["version"] == 1
    assert [
        row["spent"] for row in service.ask("GET", "/delivery?campaign_id=shoes")["delivery"]
    ] == [2, 1.5]
    assert [
        service.winner({"shoes": 1}, user_id=user) for user in ("first", "second", "third")
    ] == [None] * 3
    if same_shards:
        assert service.winner({"shoes": 0.5}, user_id="second", impression_id="retried") == "shoes"
        settled = service.allocate(
            {"shoes": 1}, user_id="third", hold=True, impression_id="settled"
        )
        assert service.end_hold(settled, "settle").json()["notice"] == "repeat"
    service.move_clock(300)
    assert service.read("shoes")["held"] == 0
    for user in range(100):
        service.allocate({"shoes": 1}, user_id=str(user))
        service.catch_up()
    assert service.read("shoes")["spent"] == 49.5


@pytest.fixture
def saved(service, tmp_path):
    fill(service)
    service.run(back_up(service.ledger, tmp_path / "backup"))
    return read_backup(tmp_path / "backup")


def test_a_lost_store_is_restored_under_a_running_service(service, saved, redis):
    with pytest.raises(LedgerError, match="--replace"):
        service.run(restore(saved, service.store, service.clock, replace=False))
    service.put("newer than the backup")
    redis.call("FLUSHALL")
    service.catch_up()
    service.run(restore(saved, service.store, service.clock, replace=False))
    check(service)
    assert service.winner({"newer than the backup": 1}) is None


def test_one_shard_moves_to_a_cluster_with_its_spend(start, service, saved):
    with cluster() as nodes:
        options = replace(service.store, url=nodes[0].url, shards=3)
        service.run(restore(saved, options, service.clock, replace=False))
        check(start(nodes[0].url), same_shards=False)


def stored_commands(name):
    """The fixture holds every key of a ledger, as the commands that make it."""
    return msgspec.msgpack.decode(gzip.decompress((FIXTURES / name).read_bytes()))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_backup_of_each_format_opens(start, service, version):
    options, saved = replace(service.store, prefix="from-backup"), FIXTURES / f"{version}.backup"
    service.move_clock(3600)
    service.run(restore(read_backup(saved), options, service.clock, replace=True))
    check(start(store={"prefix": "from-backup"}))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_store_of_each_format_opens(start, redis, version):
    redis.call("FLUSHALL")
    for command in stored_commands(f"{version}.store"):
        redis.call(*command)
    service = start(store={"prefix": "adalloc"})
    service.clock.now += 3600
    assert service.ask("GET", "/losses?campaign_id=cars")["bids"] == 1
    check(service)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"text", "not a whole"),
        (gzip.compress(b"\x81\xa6format\x05"), "needs a newer"),
        (gzip.compress(b"\x81\xa6format\x01")[:-4], "not a whole"),
    ],
    ids=["text", "newer", "cut short"],
)
def test_what_is_no_backup_is_refused(tmp_path, content, cause):
    (tmp_path / "backup").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_backup(tmp_path / "backup")


def test_a_backup_beside_a_busy_service_is_of_one_moment(start, service, tmp_path, monkeypatch):
    service.put("a", budget=1000)
    lapsed = service.allocate({"a": 5}, hold=True)
    service.move_clock(to="2026-03-02T12:59Z")
    holds = service.batch([{"values": {"a": 1}, "hold": True}] * 150)
    service.allocate({"a": 7})
    scan = taking._scan_hash

    def go_on_serving():
        service.clock.now += 120  # and the hour turns
        service.allocate({"a": 100}, impression_id="later")
        service.end_hold(service.allocate({"a": 100}, hold=True), "settle")
        for hold in [*holds[:120], lapsed]:
            service.end_hold(hold, "settle")

    async def scan_while_serving(*arguments):
        async for page in scan(*arguments):
            yield page
        await asyncio.to_thread(go_on_serving)

    monkeypatch.setattr(taking, "_scan_hash", scan_while_serving)
    service.run(back_up(service.ledger, tmp_path / "backup"))
    service.run(restore(read_backup(tmp_path / "backup"), service.store, service.clock, True))
    service.catch_up()

    def money():
        view, rows = service.read("a"), service.ask("GET", "/delivery")["delivery"]
        assert view["spent"] == sum(row["spent"] for row in rows)
        return view["spent"], view["held"]

    assert money() == (7, 150)
    notices = [service.end_hold(hold, "settle").json()["notice"] for hold in (holds[0], lapsed)]
    assert notices == ["settled", "late"]
    service.allocate({"a": 100}, impression_id="later")
    service.move_clock(300)
    assert money() == (113, 0)


def test_a_hold_that_is_given_back_during_a_backup_is_not_held(service, tmp_path, monkeypatch):
    service.advertiser("acme", "PUT", daily_budget=10)
    service.put("a", daily_budget=10, pacing="asap", billing="event", advertiser="acme")
    service.allocate({"a": 1}, hold=True)
    decider, scan = service.worker.decider, taking._scan_hash
    slot = decider.slots.open(service.worker.reader.scan(b'{"values": {"a": 5}, "hold": true}'))

    async def hold_and_back_up():
        await charge_each(decider.slots, [slot], asyncio.get_running_loop().time() + 20)
        await back_up(service.ledger, tmp_path / "backup")

    async def give_back_then_scan(*arguments):
        await give_back(service.ledger, slot.charger.shard, [slot.charge], {})
        async for page in scan(*arguments):
            yield page

    monkeypatch.setattr(taking, "_scan_hash", give_back_then_scan)
    service.run(hold_and_back_up())
    service.run(restore(read_backup(tmp_path / "backup"), service.store, service.clock, True))
    service.catch_up()
    for view in (service.read("a"), service.advertiser("acme")):
        assert (view["held"], view["spent_today"]) == (1, 1)
    service.move_clock(301)
    assert service.read("a")["held"] == 0
    click = service.allocate({"a": 1}, hold=True)
    assert service.end_hold(click, "settle", cost=20).json()["cost"] == 10


def test_a_restore_keeps_the_edits_and_what_the_job_has_learned(start, service, tmp_path):
    service.put("a", budget=500, end="2026-03-09")
    service.patch("a", budget=400)
    for _ in range(3):
        service.batch([{"values": {"a": 1}}] * 100)
        service.move_clock(3600)
    before = service.price().prices
    service.run(back_up(service.ledger, tmp_path / "backup"))
    options = replace(service.store, prefix="learned")
    service.run(restore(read_backup(tmp_path / "backup"), options, service.clock, replace=True))
    restored = start(store={"prefix": "learned"})
    assert restored.ask("GET", "/edits") == service.ask("GET", "/edits") != {"edits": []}
    run = restored.price()
    assert run.outcome == "published"
    assert run.prices.base_price == pytest.approx(before.base_price, rel=0.05)


def test_a_torn_backup_of_format_1_restores_to_a_sound_ledger(start, service, tmp_path):
    """Release 1.0 could save a hold as both open and ended, and an hour as both open and past."""
    fields = msgspec.msgpack.decode(gzip.decompress((FIXTURES / "1.backup").read_bytes()))
    keys = {key[1]: key for key in fields["keys"]}
    hold_id, hold = keys[b"holds"][4]
    ended = msgspec.msgpack.decode(hold) | {
        "state": "settled",
        "charged": [4, 0],
        "unbilled": [0, 0],
    }
    fields["keys"].append([0, b"h:" + hold_id, "string", 2e9, [msgspec.msgpack.encode(ended)]])
    keys[b"delivery"][4] += [
        b"0:%d" % (at("2026-03-02T13:00Z") // 3600),
        struct.pack("<5d", 3, 5, 0, 5, 0),
    ]
    (tmp_path / "torn").write_bytes(gzip.compress(msgspec.msgpack.encode(fields)))

    options = replace(service.store, prefix="torn")
    service.move_clock(3600)
    service.run(restore(read_backup(tmp_path / "torn"), options, service.clock, replace=True))
    check(start(store={"prefix": "torn"}))


def test_nothing_is_charged_until_a_restore_is_whole(service, saved, monkeypatch):
    derive, reasons = restoring._derive_terms, []

    async def ask_then_die(ledger):
        answer = await asyncio.to_thread(service.allocate, {"cars": 1})
        reasons.append(answer["reason"])
        raise StoreError("killed")

    monkeypatch.setattr(restoring, "_derive_terms", ask_then_die)
    with pytest.raises(StoreError, match="killed"):
        service.run(restore(saved, service.store, service.clock, replace=True))
    with pytest.raises(LedgerError, match="middle of a restore"):
        service.run(Ledger.open(service.store, create=True))
    monkeypatch.setattr(restoring, "_derive_terms", derive)
    service.run(restore(saved, service.store, service.clock, replace=False))
    assert reasons == ["store_unavailable"]
    check(service)


@pytest.mark.parametrize("calls", range(1, 9))
def test_the_migration_from_format_1_survives_a_kill_at_any_call(
    start, new_server, monkeypatch, calls
):
    with new_server() as server:
        for command in stored_commands("1.store"):
            server.call(*command)
        first = int(at("2026-03-02T00:00Z") // 3600) - 2000
        rows = {
            b"1:%d" % hour: struct.pack("<5d", 1, 1, 0, 3, 0) for hour in range(first, first + 2000)
        }
        server.client.hset(Keys("adalloc", 0).format_1_hours, mapping=rows)
        pipeline, made = Shard.pipeline, []

        async def dies(*arguments, **options):
            made.append(await pipeline(*arguments, **options))
            if len(made) > calls:
                raise KeyboardInterrupt
            return made[-1]

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(Shard, "pipeline", dies)
            asyncio.run(Ledger.open(StoreOptions(server.url)))
        service = start(server.url, store={"prefix": "adalloc"})
        service.clock.now += 3600
        cars = service.ask("GET", "/delivery?campaign_id=cars")["delivery"]
        assert [row["revenue"] for row in cars] == [3] * 2001
        check(service)
