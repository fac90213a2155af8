"""What can be checked of the container files without a Docker engine, and the README's examples."""

import json
import re
import shlex
import subprocess

import yaml

from adalloc.files.campaigns.reading import read_campaigns
from cli.main import adalloc as command
from loadtest.target import own_service
from tests.support.command import adalloc
from tests.support.markets import ROOT

README = (ROOT / "README.md").read_text()
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.S)


def test_the_readmes_curl_gets_the_answer_shown():
    [curl] = [block for block in blocks("sh") if block.startswith("curl")]
    with own_service(read_campaigns(ROOT / "config/campaigns.yaml"), deadline="20s") as service:
        output = subprocess.check_output(
            curl.replace("http://127.0.0.1:8000", service.url), shell=True
        )
    answer, shown = json.loads(output), json.loads(blocks("json")[0])
    assert answer | {"decision_id": None} == shown | {"decision_id": None}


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


def test_the_containers_commands_parse():
    image_command = json.loads(re.search(r"^CMD (.*)", (ROOT / "Dockerfile").read_text(), re.M)[1])
    own = [service["command"] for service in COMPOSE["services"].values() if "build" in service]
    for name, *flags in [image_command, *own]:
        assert command.commands[name].make_context(name, flags).params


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
