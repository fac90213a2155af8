"""Several hosts on one Redis, as an orchestrator starts and stops them."""

import os
import shutil
import signal
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress

import httpx
import pytest

from adalloc.store.keys import FORMAT, Keys
from loadtest.benchmarks.rig.servers import free_port, wait_until
from loadtest.target import adalloc_command, clean_environment, own_service
from tests.cli.test_serve import PATIENT, logged
from tests.support.command import adalloc, refusal_of
from tests.support.markets import campaign
from tests.support.service import Client

NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr error; events {{}}
http {{
  access_log off;
  client_body_temp_path .; proxy_temp_path .;
  fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  upstream adalloc {{
    server 127.0.0.1:{} fail_timeout=1s; server 127.0.0.1:{} fail_timeout=1s; keepalive 8;
  }}
  server {{
    listen 127.0.0.1:{};
    proxy_http_version 1.1; proxy_set_header Connection "";
    location / {{ proxy_pass http://adalloc; }}
  }}
}}"""


@contextmanager
def running(*command, **settings):
    environment = clean_environment(settings)
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def status_of(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, verify=False).status_code


def test_with_a_ledger_id_nothing_creates_a_second_ledger(new_server, tmp_path):
    (tmp_path / "plan.csv").write_text("id\na\n")
    with new_server() as server:
        store = {"redis_url": server.url}
        [id] = {adalloc("init", **store).stdout.strip() for _ in range(2)}
        assert adalloc("backup", tmp_path / "saved", **store, ledger_id=id).returncode == 0
        assert f"it has the ledger {id}" in refusal_of("serve", port=0, **store, ledger_id="other")
        server.call("FLUSHALL")
        apply = ("campaigns", "apply", tmp_path / "plan.csv")
        for command in (["init"], ["serve"], ["price", "--every", "1s"], apply):
            assert "it has none" in refusal_of(*command, port=0, **store, ledger_id=id)
        assert "ledger_id is" in refusal_of("restore", tmp_path / "saved", **store, ledger_id="x")
        assert server.call("DBSIZE") == 0
        assert adalloc("restore", tmp_path / "saved", **store, ledger_id=id).returncode == 0


def test_a_start_says_what_is_risky_and_a_stop_drains(new_server):
    settings = {"tokens": "web:decide:caf\u00e9,anna:admin:hidden"}
    with (
        new_server() as server,
        own_service(
            [campaign()], redis_url=server.url, drain_for="1m", **settings, **PATIENT
        ) as it,
    ):
        os.kill(it.pid, signal.SIGTERM)
        wait_until(lambda: status_of(f"{it.url}/readyz?ignore=store") == 503)
        answer = Client(it.url, "hidden").send("POST", "/allocate", {"values": {"a": 1}})
        assert (answer.json()["campaign_id"], answer.headers["connection"]) == ("a", "close")
        assert status_of(f"{it.url}/healthz") == 200
        os.kill(it.pid, signal.SIGTERM)
        wait_until(lambda: logged(it)[-1]["event"] == "stopped")
        log = str(logged(it))
    for words in ("created a new ledger", "browser cannot send", "stopping"):
        assert words in log
    assert "hidden" not in log


@pytest.mark.long
def test_a_first_start_is_alive_at_once_and_migrates_last(new_server, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    url, meta = f"http://127.0.0.1:{(port := free_port())}", Keys("adalloc", 0).meta
    with new_server() as server:
        adalloc("init", redis_url=server.url)
        server.call("HSET", meta, "format", FORMAT - 1)
        with running(*adalloc_command("serve"), redis_url=server.url, port=port, **PATIENT):
            wait_until(lambda: status_of(f"{url}/healthz") == 200)
            assert status_of(f"{url}/readyz?ignore=store") == 503
            assert int(server.call("HGET", meta, "format")) == FORMAT - 1
            assert Client(url).allocate({})["reason"] == "no_candidates"  # it waits
            assert int(server.call("HGET", meta, "format")) == FORMAT


def test_the_job_can_be_checked_and_ends_on_sigterm(new_server):
    with new_server() as server:
        adalloc("init", redis_url=server.url)
        assert "no pricing job" in refusal_of("price", "--check", redis_url=server.url)
        with running(*adalloc_command("price", "--every", "5s"), redis_url=server.url) as job:
            wait_until(lambda: server.call("EXISTS", Keys("adalloc", 0).job))
            assert adalloc("price", "--check", redis_url=server.url).returncode == 0
        assert job.returncode == 0  # by its own handler, which process 1 needs


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("nginx"), reason="nginx is not on the PATH")
def test_restarting_each_host_behind_nginx_fails_no_request(new_server, tmp_path):
    *ports, front = (free_port() for _ in range(3))
    (tmp_path / "nginx.conf").write_text(NGINX.format(*ports, front))
    nginx = ("nginx", "-e", "stderr", "-p", tmp_path, "-c", "nginx.conf")
    answers, stop = [], threading.Event()

    def load(client):
        while not stop.is_set() and len(answers) < 500_000:
            answer = client.send("POST", "/allocate", {"values": {"a": 1}})
            answers.append(answer.is_success and answer.json()["campaign_id"])

    with new_server() as server, running(*nginx), ExitStack() as stack:
        id = adalloc("init", redis_url=server.url).stdout
        settings = {"redis_url": server.url, "ledger_id": id, "drain_for": "500ms"} | PATIENT
        settings["allowed_hosts"] = "adalloc"
        hosts = {port: stack.enter_context(ExitStack()) for port in ports}

        def restart(port):
            hosts[port].close()
            service = hosts[port].enter_context(own_service([campaign()], port=port, **settings))
            return Client(service.url)

        for port in ports:
            restart(port)
        clients = [Client(f"http://127.0.0.1:{front}") for _ in range(6)]
        threads = [threading.Thread(target=load, args=[each]) for each in clients]
        for thread in threads:
            thread.start()
            stack.callback(thread.join)
        stack.callback(stop.set)
        for port in ports * 2:
            host = restart(port)
            wait_until(lambda host=host: host.metric("adalloc_request_seconds_count") > 100)
        stop.set()
        for thread in threads:
            thread.join()
        assert set(answers) == {"a"}
        assert host.read("a")["spent"] == len(answers)
