"""`adalloc serve` as real processes."""

import json
import shutil
import socket
import threading
from contextlib import suppress

import httpx
import psutil
import pytest

from adalloc.store.keys import Keys
from loadtest.benchmarks.rig.servers import cluster, free_port, owner_of, wait_until
from loadtest.target import own_service
from tests.support.command import adalloc, refusal_of, result_of
from tests.support.markets import campaign
from tests.support.proxy import Proxy
from tests.support.service import Client, at_once

PATIENT = {"deadline": "20s", "price_every": "off"}


def logged(service):
    return [json.loads(line) for line in service.log.read_text().splitlines()]


def processes_of(service):
    own = {
        line["process"]: psutil.Process(line["pid"]) for line in logged(service) if "pid" in line
    }
    [store] = [each for each in psutil.Process(service.pid).children() if "valkey" in each.name()]
    return own | {"store": store, "supervisor": psutil.Process(service.pid)}


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_exactly_ten_win_on_two_workers_and_a_restart_loses_nothing(tmp_path):
    campaigns = [campaign(budget=10, unit="impressions")]
    folder = tmp_path / ("a folder with a long name " * 4)
    with own_service(campaigns, workers=2, data_dir=folder, **PATIENT) as service:
        client, lines_at_start = Client(service.url), len(logged(service))
        assert at_once(200, lambda _: client.winner({"a": 1}, user_id="someone")).count("a") == 10
        assert client.metric("adalloc_request_seconds_count") == 200
        assert client.metric('adalloc_decisions_total{reason="won"}') == 10
        assert "in use by another" in refusal_of("serve", "--port", 0, "--data-dir", folder)
        assert len(logged(service)) < lines_at_start + 5
        assert "someone" not in str(logged(service))
        running = processes_of(service)
    assert all(map(has_ended, running.values()))
    with own_service(campaigns, data_dir=folder, **PATIENT) as service:
        assert Client(service.url).read("a")["spent"] == 10


def test_a_restart_keeps_edits_and_takes_up_changes_to_the_file(tmp_path):
    with own_service([campaign(budget=10), campaign("b")], data_dir=tmp_path, **PATIENT) as service:
        Client(service.url).patch("a", paused=True)
        Client(service.url).send("DELETE", "/campaigns/b")
    with own_service([campaign(budget=20), campaign("b")], data_dir=tmp_path, **PATIENT) as service:
        [view] = service.ask("GET", "/campaigns")["campaigns"]
        assert (view["budget"], view["paused"]) == (20, True)
        assert [line["fields"] for line in logged(service) if "fields" in line] == [
            ["paused"],
            ["deleted"],
        ]


@pytest.mark.parametrize(
    "victim", ["worker 0", "pricing job", "store", "supervisor", "all", "SIGTERM"]
)
@pytest.mark.long
def test_every_acknowledged_charge_outlives_a_kill_under_load(tmp_path, victim):
    settings = {"data_dir": tmp_path, "port": free_port(), "workers": 2, "deadline": "20s"}
    won, stop = [], threading.Event()

    def load(client):
        while not stop.is_set() and len(won) < 100_000:
            with suppress(httpx.TransportError):
                won.extend([1] * (client.winner({"a": 1}) == "a"))

    with own_service([campaign()], **settings) as service:
        running = processes_of(service)
        threads = [threading.Thread(target=load, args=[Client(service.url)]) for _ in range(4)]
        for thread in threads:
            thread.start()
        try:
            wait_until(lambda: len(won) > 100)
            if victim == "SIGTERM":
                running["supervisor"].terminate()
            for process in (
                running.values() if victim == "all" else filter(None, [running.get(victim)])
            ):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            if victim in ("supervisor", "all", "SIGTERM"):
                wait_until(lambda: all(map(has_ended, running.values())), "every process to end")
            else:
                wait_until(lambda: "again" in str(logged(service)), "a restart")
                goal = len(won) + 100
                wait_until(lambda: len(won) > goal, "decisions to go on")
        finally:
            stop.set()
            for thread in threads:
                thread.join()
    with own_service([campaign()], **settings) as service:
        unanswered = Client(service.url).read("a")["spent"] - len(won)
    assert 0 <= unanswered <= (0 if victim in ("SIGTERM", "pricing job") else len(threads))


def test_sigterm_gives_back_what_was_not_answered(redis, tmp_path):
    release, prefix = threading.Event(), tmp_path.name
    settings = {"key_prefix": prefix, "price_every": "off", "refresh_every": "1h", "deadline": "1s"}
    with (
        Proxy(redis.port) as proxy,
        own_service([campaign()], redis_url=proxy.url, **settings) as service,
    ):
        proxy.on_reply = lambda: release.wait(30)
        assert Client(service.url).allocate({"a": 1})["reason"] == "store_unavailable"
        release.set()
        assert Client(service.url).read("a")["spent"] == 1
    assert (
        result_of("campaigns", "list", redis_url=redis.url, key_prefix=prefix)["campaigns"][0][
            "spent"
        ]
        == 0
    )


def test_the_job_beside_the_service_publishes_at_low_priority():
    with own_service(
        [campaign(budget=1, end="2099-01-01")], price_every="1s", deadline="20s"
    ) as service:
        client = Client(service.url)
        wait_until(
            lambda: client.allocate({"a": 0.001}) and client.ask("GET", "/prices")["version"]
        )
        assert client.ask("GET", "/prices")["prices"]["a"] == pytest.approx(1)
        running = processes_of(service)
        assert running["pricing job"].nice() >= 10
        assert not any("ortools" in each.path for each in running["worker 0"].memory_maps())


def test_a_lost_ledger_stops_the_start_until_it_is_restored(tmp_path):
    folder, backup = tmp_path / "data", tmp_path / "backup"
    with own_service([campaign(budget=5)], data_dir=folder, **PATIENT) as service:
        Client(service.url).allocate({"a": 3})
        assert adalloc("backup", backup, data_dir=folder).returncode == 0
    shutil.rmtree(folder / "appendonlydir")
    line = refusal_of("serve", "--port", 0, "--data-dir", folder)
    assert "adalloc restore" in line
    assert str(next(folder.glob("ledger-*.id"))) in line
    assert adalloc("restore", backup, data_dir=folder).returncode == 0
    assert result_of("campaigns", "list", data_dir=folder)["campaigns"][0]["spent"] == 3


def test_what_cannot_start_says_why_and_leaves_nothing(tmp_path):
    (tmp_path / "plan.csv").write_text("id,budget\na,1\nb,-2\n")
    (tmp_path / "settings.yaml").write_text("worker: 2\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            "already in use": ["--port", taken.getsockname()[1]],
            "cannot be reached": ["--redis-url", f"redis://:hunter2@127.0.0.1:{free_port()}"],
            "redis_url: is not a valid URL": ["--redis-url", "redis://:hunter2@127.0.0.1:port"],
            "plan.csv, line 3: budget": ["--campaigns", tmp_path / "plan.csv"],
            "did you mean 'workers'": ["--config", tmp_path / "settings.yaml"],
            "ADALLOC_ADMIN_TOKEN": ["--host", "0.0.0.0"],
            "price_every: ": ["--price-every", "often"],
            "workers: ": ["--workers", 0],
            "kappa: ": ["--kappa", "nan"],
        }
        for words, flags in cases.items():
            line = refusal_of("serve", *flags, port=0, data_dir=tmp_path / "data", token="hunter2")
            assert words in line
            assert "hunter2" not in line
    assert not (tmp_path / "data").exists()


def test_it_starts_with_a_shard_down_but_is_not_ready_without_its_campaigns():
    with cluster() as nodes:
        settings = {"redis_url": nodes[0].url, "shards": 3, **PATIENT}
        home, last = (owner_of(Keys("adalloc", shard).slot, nodes) for shard in (0, 2))
        with own_service([campaign()], **settings):
            last.kill()
        with own_service([campaign()], **settings) as service:
            client = Client(service.url)
            assert client.ask("GET", "/readyz")["status"] == "degraded"
            assert "saved" not in str(logged(service))
            home.kill()
            [worker] = [
                line["pid"] for line in logged(service) if line.get("process") == "worker 0"
            ]
            psutil.Process(worker).kill()
            wait_until(lambda: "again" in str(logged(service)), "a restart")
            assert Client(service.url).send("GET", "/readyz").status_code == 503
