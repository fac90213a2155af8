"""The event log, which must add up to the ledger."""

import asyncio
import json
import os
import threading
from collections import Counter
from decimal import Decimal
from random import Random

import pytest

from adalloc.core.durations import DAY, HOUR
from loadtest.benchmarks.rig.servers import wait_until
from service.decision.rounds import charge_each
from service.events import files, writer
from tests.support.ads import BANNER, bids
from tests.support.command import refusal_of, result_of

COUNTS = {
    "charged": "spent",
    "revenue": "revenue",
    "impressions": "impressions",
    "clicks": "clicks",
}


def events_of(folder, *services):
    for service in services:
        service.worker.event_writer.close()
    assert not list(folder.glob("_*"))
    lines = [line for path in folder.glob("*.jsonl") for line in path.read_text().splitlines()]
    return [json.loads(line, parse_float=Decimal) for line in lines]


def assert_they_add_up(events, service, ids):
    for id in ids:
        own, view = [each for each in events if each["campaign_id"] == id], service.read(id)
        totals = {name: sum(each[field] for each in own) for field, name in COUNTS.items()}
        assert totals == {name: view[name] for name in COUNTS.values()}, id


@pytest.mark.parametrize("shards", [1, 3])
def test_two_workers_events_add_up_to_the_ledger_and_replay(start, tmp_path, shards):
    folder, random = tmp_path / "events", Random(shards)
    workers = [start(store={"shards": shards}, event_log=folder) for _ in range(2)]
    workers[0].advertiser("acme", "PUT", budget=0.03)
    deals = {
        "money": {"cpm": 3.3, "advertiser": "acme"},
        "count": {"cpm": 2, "unit": "impressions", "budget": 12, "pacing": "asap"},
        "click": {"cpc": 0.25},
    }
    for id, terms in deals.items():
        workers[0].put(id, targeting={"section": id}, creatives=[BANNER], **terms)
    asked = 0
    for step in range(150):
        if step % 50 == 0:  # holds lapse, and a new hour begins
            workers[0].move_clock(HOUR)
            workers[1].catch_up()
        hold, slots = random.random() < 0.7, random.choice([1, 1, 2])
        request = {"attributes": {"section": random.choice([*deals])}, "hold": hold}
        page = [request | {"impression_id": f"{step}-{n}", "user_id": "u"} for n in range(slots)]
        for _ in range(random.choice([1, 2])):
            answers = random.choice(workers).batch(page, distinct=True)
        asked += slots
        for action in random.choices(["impression_url", "click_url", "settle", "cancel"], k=2):
            service, ad = random.choice(workers), answers[0]
            if action in ad:
                service.http.get("/" + ad[action].split("/", 3)[3])
            elif action in ("settle", "cancel"):
                service.end_hold(ad, action, **{"cost": 0.002} if action == "settle" else {})
    events = events_of(folder, *workers)
    kinds = Counter(each["event"] for each in events)
    assert (len(kinds), kinds["decision"]) == (5, asked)
    workers[0].catch_up()
    assert_they_add_up(events, workers[0], deals)
    assert len(list(folder.iterdir())) == 2 * 3

    (tmp_path / "deals.csv").write_text("id,cpm\nmoney,3.3\ncount,2\nclick,2.5\n")
    replayed = result_of(
        "replay", folder, "--campaigns", tmp_path / "deals.csv", "--rule", "greedy"
    )
    earned = sum(workers[0].read(id)["revenue"] for id in deals)
    assert replayed["impressions"] == asked
    assert replayed["rules"]["actual"]["revenue"] == pytest.approx(float(earned))


def test_a_decision_has_its_request_but_no_user_and_nothing_private(start, tmp_path):
    service = start(event_log=tmp_path, private_attributes=("age",))
    service.put("a", creatives=[BANNER], cpm=1)
    rest = '"attributes": {"Age": 41, "tag": ["b", "A"]}, "user_id": "maria", "floor": 0.1}'
    for values in ('{\r\n"a": 0.25\n}', '{"\\u0061": 0.25}'):  # the quick way, and the other
        service.http.post("/allocate", content=f'{{"values": {values}, {rest}')
    bids(service)
    *posted, bid = events_of(tmp_path, service)
    assert len(posted) == 2
    for event in posted:
        assert (event["values"], event["attributes"]) == ({"a": 0.25}, {"tag": ["a", "b"]})
        assert (event["charged"], event["floor"]) == (0.25, Decimal("0.1"))
        assert (event["creative_id"], event["timestamp"]) == ("box", "2026-03-02T12:00:00Z")
        assert len(bytes.fromhex(event["user_id"])) == 8
    assert (bid["hold"], bid["charged"], bid["campaign_id"]) == (True, 0, "a")


@pytest.mark.parametrize(
    ("retry", "kinds"), [(None, []), ("answered", ["decision"]), ("lost", ["decision", "cancel"])]
)
def test_an_answer_that_was_not_sent_counts_only_if_a_retry_got_it(start, tmp_path, retry, kinds):
    service = start(event_log=tmp_path)
    service.put("a")
    slots, body = service.worker.decider.slots, b'{"values": {"a": 2}, "impression_id": "i"}'

    async def charged():
        slot = slots.open(service.worker.reader.scan(body))
        await charge_each(slots, [slot], asyncio.get_running_loop().time() + 20)
        return slot

    unanswered = [service.run(charged()) for _ in range(1 + (retry == "lost"))]
    if retry == "answered":
        service.http.post("/allocate", content=body)
    for slot in unanswered:
        slot.abandon()
        service.catch_up()
    events = events_of(tmp_path, service)
    assert [each["event"] for each in events] == kinds
    assert_they_add_up(events, service, "a")


@pytest.mark.parametrize("disk", ["hangs", "is full"])
def test_a_bad_disk_delays_nothing_and_its_losses_are_counted(start, tmp_path, monkeypatch, disk):
    is_mended, pwrite = threading.Event(), os.pwrite

    def badly(file, data, place):
        if disk == "hangs":
            is_mended.wait()
        elif not is_mended.is_set():
            pwrite(file, data[:100], place)
            raise OSError(28, "No space left on device")
        return pwrite(file, data, place)

    monkeypatch.setattr(files.os, "pwrite", badly)
    monkeypatch.setattr(writer, "MAX_QUEUED_BYTES", 5000)
    service = start(event_log=tmp_path)
    service.put("a")
    assert {service.winner({"a": 1}) for _ in range(40)} == {"a"}
    wait_until(lambda: list(tmp_path.iterdir()))
    is_mended.set()
    written, dropped = (
        len(events_of(tmp_path, service)),
        service.metric("adalloc_events_dropped_total"),
    )
    assert 0 < dropped == 40 - written < 40


def test_a_killed_workers_file_is_closed_and_old_ones_are_deleted(start, tmp_path):
    stem = "events-2026-01-01T00-0000000"
    (tmp_path / f"_{stem}a.part").write_text('{"whole": 1}\n{"cut')
    in_use = files.HourFile(tmp_path, 0)
    in_use.write(b"{}\n")
    for name in (f"{stem}b.jsonl", "mine.jsonl"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    start(event_log=tmp_path, event_log_keep=DAY)
    closed = {f"{stem}a.jsonl", "mine.jsonl"}
    wait_until(lambda: {path.name for path in tmp_path.glob("*.jsonl")} == closed)
    assert (tmp_path / f"{stem}a.jsonl").read_text() == '{"whole": 1}\n'
    in_use.close()


def test_a_folder_that_cannot_be_written_stops_the_start(tmp_path):
    (tmp_path / "file").touch()
    refusal = refusal_of("serve", event_log=tmp_path / "file", data_dir=tmp_path, port=0)
    assert "event_log: cannot write in" in refusal
