"""The guide to switching, and `history load`, on a synthetic publisher."""

import os
import re
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import numpy as np
import pytest

from adalloc.core.campaigns.attributes import unpack_attributes
from adalloc.core.durations import DAY, HOUR
from adalloc.store.pricing.history import read_hours
from loadtest.benchmarks.rig.servers import free_port
from loadtest.target import clean_environment
from pricing_job.job import JobOptions, PricingJob
from replay.synthetic.month import SyntheticMonth
from tests.support.command import refusal_of, result_of
from tests.support.markets import ROOT
from tests.support.service import Client
from tests.test_manual import blocks

PER_DAY = 3000
DEALS = "id,cpm,targeting,unit,budget,guaranteed,end\nnetwork,2,,,,,\n"
DEALS += "cars,6,,impressions,{},true,{}\nskis,8,section: sport,impressions,{},true,{}\n"


def day(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()


def export(header, start):
    """Two weeks, in which the old server gave each request to the first deal that had room."""
    rows, left = [header], {"cars": 20_000, "skis": 8000}
    for block in SyntheticMonth(28 * PER_DAY, start=start).blocks(0, 14):
        for moment, user, packed in zip(block.time, block.user, block.texts, strict=True):
            pairs = b";".join(k + b"=" + v for k, [v] in unpack_attributes(packed).items()).decode()
            able = ["cars", *["skis"] * ("sport" in pairs)]
            winner = next((id for id in able if left[id]), "network")
            left[winner] = left.get(winner, 0) - 1
            cpm = {"cars": 6, "skis": 8, "network": 2}[winner]
            rows.append(f"{day(moment)},request,{len(rows)},{user},{pairs},{winner},{cpm}")
    return "\n".join([*rows, rows[-1].replace("request", "click")])


@pytest.mark.long
def test_the_guide(tmp_path):
    guide = (ROOT / "docs/switching.md").read_text().replace("8000", str(port := free_port()))
    compare, load, serve, inventory, check, go_back = blocks(guide, "sh")
    start = (time.time() // DAY - 14) * DAY
    ended, next_end = day(start + 14 * DAY), day(start + 28 * DAY)
    (tmp_path / "export.csv").write_text(export(blocks(guide, "csv")[0].split()[0], start))
    (tmp_path / "old-server.yaml").write_text(*blocks(guide, "yaml"))
    (tmp_path / "deals.csv").write_text(DEALS.format(20_000, ended, 8000, ended))
    (tmp_path / "left.csv").write_text(DEALS.format(5000, next_end, 2000, next_end))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = clean_environment({"deadline": "20s"}) | {"PATH": path}
    shell = {"cwd": tmp_path, "env": environment, "text": True}

    def run(commands):
        return subprocess.check_output(["bash", "-ec", commands], **shell)

    assert re.search(r"would have earned \S+ more.*\nThese gain: skis", run(compare))
    assert re.search(r"Loaded 4\d,\d+ requests in 336 hours", run(load))
    with subprocess.Popen(
        ["bash", "-ec", serve.strip()], stdout=subprocess.PIPE, **shell
    ) as server:
        try:
            assert any("is ready" in line for line in server.stdout)
            sport = re.search(r"^sport +(\S+)", run(inventory), re.M)[1]
            assert int(sport.replace(",", "")) == pytest.approx(0.22 * 30 * PER_DAY, rel=0.1)
            client = Client(f"http://127.0.0.1:{port}")
            assert client.ask("GET", "/prices")["version"] > 0
            asked = {"attributes": {"section": "sport", "country": "DE"}}
            earned = sum(each["value"] for each in client.batch([asked] * 50))
            client.http.close()
        finally:
            server.terminate()
    assert re.search(rf"^actual +{earned:.6f} ", run(check), re.M)
    query = blocks(guide, "sql")[0].replace("events/", f"{tmp_path}/events/")
    assert duckdb.sql(query).fetchall() == [("sport", "de", 50, pytest.approx(float(earned)))]
    run(go_back)
    assert "network" in (tmp_path / "delivered.csv").read_text()


def write_log(path, times):
    rows = (f"{n},{moment},a,1,secret\n" for n, moment in enumerate(times))
    path.write_text("impression_id,timestamp,campaign_id,value,attributes.age\n" + "".join(rows))
    return path


def test_a_log_is_loaded_once_beside_live_hours_and_a_running_job(start, tmp_path):
    service = start()
    service.clock.now = now = time.time()
    service.put("a", budget=100, end=day(now + 7 * DAY))
    service.batch([{"values": {"a": 0.001}}] * 50)
    service.catch_up()
    job = PricingJob(service.ledger, JobOptions())
    service.run(job.run())
    store = {"redis_url": service.store.url, "key_prefix": service.store.prefix}

    async def hours():
        return {hour.hour: hour async for _, hour in read_hours(service.ledger)}

    for times, cause in ([""], "needs a log that has them"), ([now, now + DAY], "into the future"):
        assert cause in refusal_of(
            "history", "load", write_log(tmp_path / "bad.csv", times), **store
        )
    assert len(service.run(hours())) == 1

    this_hour = now // HOUR * HOUR
    log = write_log(tmp_path / "log.csv", np.arange(this_hour - 7 * DAY, this_hour + 1, 90))
    for _ in range(2):
        loaded = result_of("history", "load", log, private_attributes="age", **store)
        assert loaded == {"requests": 168 * 40, "hours": 168, "hours_kept": 1}
    stored = service.run(hours())
    assert [stored[hour].requests for hour in sorted(stored)] == [40] * 168 + [50]
    assert not any(b"secret" in text for each in stored.values() for text in each.impressions.texts)
    # A week brings 6,720 bids of 1 for a budget of 100, though the campaign is newer than all.
    assert service.run(job.run()).prices.base_price[0] > 0.9
    assert float(service.read("a")["spent"]) == 0.05
