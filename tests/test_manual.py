"""The tutorial, the worked example and the clients, as the manual has them."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect

from loadtest.benchmarks.rig.servers import free_port, wait_until
from loadtest.target import clean_environment
from tests.support.command import adalloc, result_of
from tests.support.markets import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


@pytest.mark.long
def test_the_tutorial(tmp_path, page):
    """Only the port differs. The checkout is stood in for by a folder that is already installed."""
    tutorial = (ROOT / "docs/tutorial.md").read_text().replace("8000", str(free_port()))
    install, serve, enter, traffic, forecast, book, report = blocks(tutorial, "sh")
    (tmp_path / "Makefile").write_text("install:\n")
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").write_text(f"PATH={Path(sys.executable).parent}:$PATH")
    assert subprocess.run(["make", "--dry-run", "install"], cwd=ROOT).returncode == 0
    shell = {"cwd": tmp_path, "env": clean_environment({"deadline": "20s"}), "text": True}

    def in_second_terminal(commands):
        return subprocess.check_output(["bash", "-ec", enter + commands], **shell)

    first = ["bash", "-ec", install + serve.rstrip()]  # bash hands its process to the last command
    with subprocess.Popen(first, stdout=subprocess.PIPE, **shell) as service:
        try:
            assert any("is ready" in line for line in service.stdout)
            assert json.loads(in_second_terminal(traffic))["campaign_id"] == "network"
            foreseen = in_second_terminal(forecast)
            expected, shortfall = re.search(r"^skis .* (\S+) +(\S+)$", foreseen, re.M).groups()
            assert (expected, shortfall) == ("20,000", "0")
            assert re.search(r"breaks even at a CPM of (1\.9|2\.0)", foreseen)
            in_second_terminal(book)
            for _ in range(12):
                with page.expect_response("**/notices/**"):
                    page.goto(re.search(r"<(http\S+sport)>", tutorial)[1])
                banner = page.frame_locator("#side iframe")
                expect(banner.locator("h1")).to_have_text("Skis on sale")
            expect(banner.get_by_role("link")).to_have_attribute("href", re.compile("/notices/"))
            row = r"skis +skis +impressions +12 +12 +0\.096 "
            wait_until(lambda: re.search(row, in_second_terminal(report)))
        finally:
            service.terminate()


def test_the_manual_is_short():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    assert sum(len(page.read_text().split()) for page in pages) < 15_000


def test_the_worked_example(tmp_path):
    [campaigns] = blocks((ROOT / "docs/method.md").read_text(), "yaml")
    (tmp_path / "campaigns.yaml").write_text(campaigns)
    rows = (f"{n},{'sport' if n < 1000 else 'news'}\n" for n in range(2500))
    (tmp_path / "log.csv").write_text("impression_id,attributes.section\n" + "".join(rows))
    files = tmp_path / "log.csv", "--campaigns", tmp_path / "campaigns.yaml"
    replayed = result_of("replay", *files, "--rule", "greedy")
    assert (replayed["rules"]["greedy"]["revenue"], round(replayed["bound"], 2)) == (9, 12)
    prices = {id: 1000 * each for id, each in result_of("price", "--log", *files)["prices"].items()}
    assert prices == pytest.approx({"cars": 4, "skis": 0, "network": 0}, abs=0.01)


@pytest.mark.parametrize(("program", "name"), [(sys.executable, "py"), ("node", "mjs")])
def test_a_client_whose_first_answer_never_comes_is_charged_once(start, program, name):
    if not shutil.which(program):
        pytest.skip(f"{program} is not on the PATH")
    service, answers, is_over = start(token="decide", admin_token="admin"), [], threading.Event()
    service.put("a", cpm=2)

    class Forgetful(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            headers = {"Authorization": self.headers["Authorization"]}
            answers.append(service.http.post(self.path, content=body, headers=headers))
            if len(answers) == 1:
                is_over.wait()
                return
            self.send_response(answers[-1].status_code)
            self.end_headers()
            self.wfile.write(answers[-1].content)

    def run(token):
        command = [program, ROOT / f"examples/allocate.{name}", f"http://127.0.0.1:{port}"]
        environment = os.environ | {"ADALLOC_TOKEN": token, "no_proxy": "127.0.0.1"}
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)

    with ThreadingHTTPServer(("127.0.0.1", 0), Forgetful) as proxy:
        port = proxy.server_address[1]
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        retried, refused = run("decide"), run("wrong")
        is_over.set()
        proxy.shutdown()
    assert (retried.stdout, service.read("a")["impressions"]) == ("a\n", 1)
    assert [answer.status_code for answer in answers] == [200, 200, 401]
    assert "Authorization" in refused.stderr


def test_the_deals_can_be_booked(tmp_path):
    examples = blocks((ROOT / "docs/deals.md").read_text(), "yaml")
    (tmp_path / "deals.yaml").write_text(
        examples[-1] + re.sub(r"(?m)^-", "  -", "".join(examples[:-1]))
    )
    run = adalloc("campaigns", "apply", "deals.yaml", cwd=tmp_path)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page_file", PAGES, ids=lambda path: path.name)
def test_links_lead_to_a_page_and_a_heading(page_file):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page_file.read_text()):
        path = page_file.parent / target if target else page_file
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
