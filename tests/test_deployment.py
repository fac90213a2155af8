"""The Compose file and the README's examples. `make test-image` checks the image."""

import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack

import pytest
import yaml

from adalloc.files.campaigns.reading import read_campaigns
from adalloc.store.connection.embedded import server_binary
from loadtest.benchmarks.rig.servers import free_port, wait_until
from loadtest.target import adalloc_command, clean_environment, own_service
from tests.support.command import adalloc
from tests.support.markets import ROOT
from tests.support.service import Client

README = (ROOT / "README.md").read_text()
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.S)


@pytest.mark.long
def test_the_readmes_curl_gets_the_answer_shown():
    [curl] = [block for block in blocks("sh") if block.startswith("curl")]
    with own_service(read_campaigns(ROOT / "config/campaigns.yaml"), deadline="20s") as service:
        output = subprocess.check_output(
            curl.replace("http://127.0.0.1:8000", service.url), shell=True
        )
    answer, shown = json.loads(output), json.loads(blocks("json")[0])
    assert answer | {"decision_id": None} == shown | {"decision_id": None}


@pytest.mark.long
def test_the_readmes_replay_and_forecast_run(tmp_path):
    [block] = [block for block in blocks("sh") if "adalloc replay" in block]
    printed = {}
    for line in block.replace("\\\n", "").splitlines():
        _, name, *arguments = shlex.split(line, comments=True)
        run = adalloc(name, *arguments, cwd=tmp_path)
        assert run.returncode == 0, run.stderr
        printed[name] = run.stdout
    assert "adaptive" in printed["replay"]
    assert "breaks even at a CPM of 2." in printed["forecast"]


@pytest.fixture
def composed():
    """The services, as Compose itself reads them."""
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not on the PATH")
    secrets = {"REDIS_PASSWORD": "store", "ADALLOC_TOKEN": "decide", "ADALLOC_ADMIN_TOKEN": "admin"}
    config = ["docker-compose", "--profile", "loadtest", "config"]
    text = subprocess.check_output(config, cwd=ROOT, env=os.environ | secrets)
    return yaml.safe_load(text)["services"]


@pytest.mark.long
def test_the_commands_of_composes_services_work_together(composed, tmp_path):
    """As processes on loopback, so only the addresses differ. Locust's run is cut short."""
    redis_port, port = free_port(), free_port()
    addresses = {"redis:6379": f"127.0.0.1:{redis_port}", "service:8000": f"127.0.0.1:{port}"}
    services = json.loads(
        re.sub("|".join(addresses), lambda m: addresses[m[0]], json.dumps(composed))
    )
    client = Client(f"http://127.0.0.1:{port}", "admin")

    with ExitStack() as stack:

        def start(name, command):
            settings = {"port": port, "data_dir": tmp_path / name, "deadline": "20s"}
            environment = clean_environment(settings) | services[name]["environment"]
            process = subprocess.Popen(
                command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE
            )
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process.stdout

        def start_adalloc(name, *more):
            return start(name, adalloc_command(*services[name]["command"], *more))

        _, *flags = services["redis"]["command"]
        flags += ["--bind", "127.0.0.1", "--port", str(redis_port)]
        store = start("redis", [shutil.which("redis-server") or server_binary(), *flags])
        assert any(b"Ready to accept" in line for line in store)
        assert b"is ready" in start_adalloc("service").readline()
        assert client.ask("GET", "/campaigns")["campaigns"] == []
        start_adalloc("pricing")
        client.put("shoes", daily_budget=50)
        assert client.winner({"shoes": 0.002}) == "shoes"
        wait_until(lambda: client.ask("GET", "/prices")["version"], "prices", seconds=300)
        load = json.load(start_adalloc("locust", "--rate", "50", "--seconds", "5", "--json"))
        assert (load["requests_per_second"] > 0, load["failures"]) == (True, 0)


def test_compose_builds_a_stage_that_exists():
    stages = re.findall(r"^FROM .* AS (\S+)", (ROOT / "Dockerfile").read_text(), re.M)
    assert COMPOSE["services"]["locust"]["build"]["target"] in stages


def test_compose_publishes_no_redis_port_and_ships_no_secret():
    assert "ports" not in COMPOSE["services"]["redis"]
    variables = re.findall(r"\$\{(\w+)(.?.?)", (ROOT / "docker-compose.yml").read_text())
    assert set(variables) == {
        (name, ":?") for name in ("REDIS_PASSWORD", "ADALLOC_TOKEN", "ADALLOC_ADMIN_TOKEN")
    }


def test_the_alerts_use_metrics_that_exist(service):
    exposed = service.http.get("/metrics").text
    for name in set(
        re.findall(r"adalloc_\w+(?:\{le=\S+\})?", (ROOT / "config/alerts.yaml").read_text())
    ):
        assert re.search(rf"^{re.escape(name)}[ {{]", exposed, re.M), name


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not on the PATH")
def test_the_alerts_fire():
    command = ["promtool", "test", "rules", ROOT / "tests/alerts.test.yaml"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
