"""`adalloc compile`. Whatever is compiled later is saved, so it shows as a change in the cache."""

import os
import re
import subprocess
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from loadtest.benchmarks.rig.servers import wait_until
from loadtest.target import adalloc_command, own_service
from tests.support.ads import BANNER
from tests.support.command import BOUND_BY_PERMISSIONS, adalloc
from tests.support.markets import ROOT
from tests.support.service import Client

pytestmark = pytest.mark.long

FLIGHT = {"budget": 5, "end": (datetime.now(UTC) + timedelta(days=2)).isoformat()}
DEALS = {
    "flight": FLIGHT,
    "rival": FLIGHT,
    "asap": FLIGHT | {"pacing": "asap"},
    "later": FLIGHT | {"start": (datetime.now(UTC) + timedelta(days=1)).isoformat()},
    "capped": {"daily_budget": 2, "frequency_caps": ["2/1h"], "timezone": "Europe/Berlin"},
    "guarantee": FLIGHT | {"budget": 5000, "unit": "impressions", "guaranteed": True, "cpm": 2},
    "daily-goal": {"daily_budget": 1, "guaranteed": True, "penalty": 0.5},
    "first": {"daily_budget": 0.1, "priority": 2, "weight": 3},
    "sponsor": {"share": 0.1, "cpm": 9, "targeting": {"section": "sport/*"}},
    "cars": {"advertiser": "acme", "cpm": 3, "categories": ["cars"], "creatives": [BANNER]},
    "clicks": {"cpc": 0.2, "daily_budget": 5, "targeting": {"section": {"not": "news"}}},
    "lunch": FLIGHT | {"schedule": ["Mon-Sun 11:00-14:00"]},
    "house": {"house": True, "creatives": [BANNER]},
}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The cache, the user's data folder, and the command's run."""
    cache, data = tmp_path_factory.mktemp("kernels"), tmp_path_factory.mktemp("data")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(cache))
        settings = {"data_dir": data, "redis_url": f"unix://{data}/none", "config": data / "none"}
        yield cache, data, adalloc("compile", cwd=data, **settings)


def contents(cache):
    return {(path.name, path.stat().st_mtime_ns) for path in cache.rglob("*.nbc")}


def test_it_says_where_the_cache_is_and_leaves_the_users_store_alone(compiled):
    cache, data, run = compiled
    assert run.stdout == f"Every kernel is compiled, and kept in {cache}\n", run.stderr
    assert not list(data.iterdir())


def test_it_leaves_out_no_kernel(compiled):
    """If this fails, let the warm-up of the service or the rehearsal of the job reach those."""
    defined = {
        f"{path.stem}.{name}"
        for package in ("adalloc", "pricing_job", "service")
        for path in (ROOT / package).rglob("*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.M)
    }
    kept = {name.partition("-")[0] for name, _ in contents(compiled[0])}
    assert "ranking.rank" in defined
    assert defined - kept == set()


def test_afterwards_no_feature_of_the_service_or_the_job_compiles(compiled):
    before = contents(compiled[0])
    with own_service(deadline="20s", price_every="1s", sample_size=300, gap=0.01) as service:
        client = Client(service.url)
        client.advertiser("acme", "PUT", daily_budget=3, frequency_caps=["3/24h"])
        for id, deal in DEALS.items():
            client.put(id, **deal)
        decide_in_every_way(client)
        wait_for_new_prices(client)
        client.put("young", **FLIGHT, cpm=2)
        client.patch("flight", budget=6)
        client.send("DELETE", "/campaigns/asap").raise_for_status()
        decide_in_every_way(client)
        wait_for_new_prices(client)
        read_everything(client)
        forecast(client, {"id": "alike", "like": "flight", "value": 0.003, "daily_budget": 1})
        forecast(client, {"id": "sold", **DEALS["guarantee"], "targeting": {"section": "news"}})
        forecast(client, {"id": "capped", "frequency_caps": ["1/1h"]})
    assert sorted(contents(compiled[0]) - before) == []


def test_a_read_only_cache_will_do_only_if_it_is_complete(compiled, tmp_path):
    def compile_into(cache):
        subprocess.run(["chmod", "-R", "a-w", cache], check=True)
        command = [*BOUND_BY_PERMISSIONS, *adalloc_command("compile")]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    subprocess.run(["cp", "-r", compiled[0], tmp_path / "full"], check=True)
    (tmp_path / "empty").mkdir()
    assert compile_into(tmp_path / "full").returncode == 0
    refused = compile_into(tmp_path / "empty")
    assert refused.returncode == 1
    assert f"adalloc: the cache lacks kernels, and cannot be written ({tmp_path}" in refused.stderr


def decide_in_every_way(client):
    random = Random(0)

    def impression(**more):
        values = {id: round(random.uniform(0.001, 0.003), 5) for id in DEALS}
        attributes = {"section": random.choice(["sport/running", "news"])}
        user = f"u{random.randrange(40)}"
        return {"values": values, "attributes": attributes, "user_id": user} | more

    for _ in range(10):
        client.batch([impression() for _ in range(50)])
    client.batch([impression(user_id="u1") for _ in range(3)], distinct=True)
    client.allocate({"flight": 0.002}, costs={"flight": 0.001}, floor=0.0001, impression_id="i")
    client.allocate({"fl\u00efght": 0.002})
    client.ask("POST", "/allocate", {"attributes": {"section": "news"}})
    client.allocate({})
    for action in ("settle", "cancel"):
        client.end_hold(client.ask("POST", "/allocate", impression(hold=True)), action)
    client.ask("POST", "/allocate/explain", impression())
    slots = [{"id": id, "banner": {"w": 300, "h": 250}} for id in "12"]
    auction = client.ask("POST", "/openrtb", {"id": "1", "imp": slots, "user": {"id": "new"}})
    client.http.get(auction["seatbid"][0]["bid"][0]["burl"]).raise_for_status()


def wait_for_new_prices(client):
    """Until a solve has begun after now."""
    version = client.ask("GET", "/prices")["version"]
    wait_until(lambda: client.ask("GET", "/prices")["version"] > version + 2, "prices")


def read_everything(client):
    paths = ["campaigns", "advertisers", "attributes", "status", "delivery?with_goals=true"]
    paths += ["inventory?by=section", *(f"losses?campaign_id={id}" for id in ("cars", "flight"))]
    for path in [*paths, "metrics"]:
        client.http.get(f"/{path}").raise_for_status()


def forecast(client, proposal):
    asked = client.send("POST", "/forecasts", {"campaigns": [proposal]}).raise_for_status()
    path = f"/forecasts/{asked.json()['id']}"
    wait_until(lambda: client.ask("GET", path)["state"] != "queued", "a forecast")
    assert client.ask("GET", path)["state"] == "done"
