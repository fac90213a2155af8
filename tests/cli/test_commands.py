import re
import subprocess
import sys

import pytest
import yaml

from cli.main import adalloc as command
from cli.settings import Settings
from loadtest.benchmarks.rig.servers import wait_until
from loadtest.target import own_service
from tests.support.command import adalloc, refusal_of, result_of
from tests.support.markets import ROOT, campaign
from tests.support.service import Client


@pytest.fixture
def market(tmp_path):
    (tmp_path / "campaigns.csv").write_text("id,budget,unit\n007,1.5,impressions\nrest,,money\n")
    bids = "".join(f"={n},007,{value}\n={n},rest,1\n" for n, value in enumerate((5, 3, 2)))
    (tmp_path / "log.csv").write_text(f"impression_id,campaign_id,value\n{bids}")
    return tmp_path / "log.csv", "--campaigns", tmp_path / "campaigns.csv"


def test_help_loads_no_heavy_library_and_every_command_has_an_example():
    code = "import sys, cli.main; print({'numpy', 'pydantic', 'redis', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all("adalloc " in each.help for each in command.commands.values())
    assert re.fullmatch(r"adalloc \d+\.\d+\.\d+\n", adalloc("--version").stdout)


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (tmp_path / "settings.yaml").write_text("port: 1\nworkers: 1\nprice_every: off\ntoken: 007\n")
    monkeypatch.setenv("ADALLOC_PORT", "2")
    monkeypatch.setenv("ADALLOC_WORKERS", "2")
    settings = Settings.load(tmp_path / "settings.yaml", port=3, host=None)
    assert (settings.port, settings.workers, settings.price_every, settings.token) == (
        3,
        2,
        None,
        "007",
    )


def test_the_example_settings_are_all_the_settings_with_their_defaults(tmp_path):
    text = re.sub(r"^# (?=[a-z_]+:)", "", (ROOT / "config/settings.yaml").read_text(), flags=re.M)
    (tmp_path / "settings.yaml").write_text(text)
    assert set(yaml.safe_load(text)) == set(Settings.model_fields)
    assert Settings.load(tmp_path / "settings.yaml") == Settings()


def test_price_from_a_log(market):
    result = result_of("price", "--log", *market)
    assert result["prices"] == {"007": pytest.approx(2), "rest": 0}
    assert (result["primal"], result["dual_bound"], result["gap"]) == pytest.approx(
        (8, 8, 0), abs=1e-6
    )


def test_one_live_run_has_a_telling_exit_code():
    with own_service([campaign(daily_budget=5)], price_every="off", deadline="20s") as service:
        assert adalloc("price", data_dir=service.folder).returncode == 4
        Client(service.url).allocate({"a": 0.001})
        wait_until(lambda: service.ask("GET", "/losses?campaign_id=a")["bids"])
        assert (
            adalloc("price", data_dir=service.folder, solve_time_limit="0.000001ms").returncode == 5
        )
        assert result_of("price", data_dir=service.folder)["version"] == 1
        assert service.ask("GET", "/prices")["version"] == 1


def test_replay_prints_the_table_and_writes_decisions(market, tmp_path):
    run = adalloc(
        "replay", *market, "--rule", "greedy", "--reverse", "--decisions", tmp_path / "won.csv"
    )
    assert run.stdout.splitlines()[2].split() == ["greedy", "4.000000", "-", "50.00%", "1", "1"]
    assert (tmp_path / "won.csv").read_text().split() == [
        "impression_id,campaign_id",
        "'=2,007",
        "'=1,rest",
        "'=0,rest",
    ]


def test_bad_input_to_a_replay_is_one_line(market, tmp_path):
    (tmp_path / "bad.csv").write_text("impression_id,campaign_id,value\n1,007,nan\n")
    assert "bad.csv, line 2: value" in refusal_of("replay", tmp_path / "bad.csv", *market[1:])
    assert "would be overwritten" in refusal_of("replay", *market, "--report", market[0])
    assert "exactly one" in refusal_of(
        "replay", *market, "--rule", "log", "--rule", "msvv", "--decisions", tmp_path / "x"
    )
    assert "--rule" in refusal_of("replay", *market, "--rule", "best")


def test_a_synthetic_market_replays(tmp_path):
    assert adalloc("synth", tmp_path, "--impressions", 500).returncode == 0
    files = [
        tmp_path / "impressions.parquet",
        "--train",
        tmp_path / "train.parquet",
        "--price-once",
    ]
    result = result_of(
        "replay", *files, "--campaigns", tmp_path / "campaigns-capped.csv", "--rule", "fixed"
    )
    assert (result["impressions"], list(result["rules"])) == (500, ["fixed"])
    assert 0.5 < result["rules"]["fixed"]["share_of_bound"] < 1


def test_apply_shows_warnings(tmp_path):
    (tmp_path / "plan.csv").write_text("id,per_page,targeting\na,All,\"domain: '*.a.example'\"\n")
    run = adalloc("campaigns", "apply", tmp_path / "plan.csv", "--dry-run", data_dir=tmp_path / "d")
    assert "per_page: 1 -> all" in run.stdout
    assert "warning for a: The targeting of 'domain' has '*.a.example'" in run.stdout


def test_apply_is_whole_repeatable_and_has_a_dry_run(tmp_path):
    plan, store = tmp_path / "plan.csv", {"data_dir": tmp_path / "data"}

    def apply(text, *flags):
        plan.write_text(text)
        changes = result_of("campaigns", "apply", plan, *flags, **store)["changes"]
        return [(change["action"], change["id"], change["fields"]) for change in changes]

    created = [("create", "a", {"budget": [None, 5]}), ("create", "b", {})]
    assert apply("id,budget\na,5\nb,\n", "--dry-run") == created
    assert not store["data_dir"].exists()
    assert apply("id,budget\na,5\nb,\n") == created
    assert apply("id,budget\na,5\nb,\n") == []
    assert apply("id,budget\na,6\n", "--prune", "--dry-run") == [
        ("change", "a", {"budget": [5, 6]}),
        ("delete", "b", {}),
    ]
    plan.write_text("id,budget\na,7\nb,lots\n")
    assert "line 3" in refusal_of("campaigns", "apply", plan, **store)
    exported = adalloc("campaigns", "export", "--format", "csv", **store).stdout
    assert "a,a,5," in exported
    assert apply(exported, "--prune") == []
