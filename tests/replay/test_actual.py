"""Logs that say who won, as other servers write them."""

import json

import pytest

from adalloc.core.errors import InputError
from adalloc.files.logs import open_log
from adalloc.files.mapping import read_mapping
from tests.support.command import adalloc, result_of
from tests.support.markets import campaign

BIDS = "impression_id,campaign_id,value,winner,revenue\n"
OTHER = "log: {columns: {impression_id: id, winner: ad.line, revenue: ad.cpm}, pairs: kv, "
OTHER += "only: {type: [View, miss]}, scale: {revenue: 0.001}}"


def read(tmp_path, name, text, mapping="log: {}"):
    (tmp_path / name).write_text(text)
    (tmp_path / "mapping.yaml").write_text(mapping)
    dialect = read_mapping(tmp_path / "mapping.yaml")["log"]
    with open_log(tmp_path / name, [campaign("a"), campaign("b")], dialect=dialect) as log:
        return log.read(0, len(log))


@pytest.mark.parametrize(
    "rows",
    [
        "1,a,1,b,2\n1,b,3,b,2\n2,a,1,,\n",
        "1,a,1,,0\n2,a,1,NULL,0\n1,b,3,b,2\n",
        "1,a,1,false,0\n1,b,3,TRUE,2\n2,a,1,false,\n",
    ],
    ids=["on each row", "on one row", "as a flag"],
)
def test_the_winner_may_be_given_in_several_ways(tmp_path, rows):
    log = read(tmp_path, "log.csv", BIDS + rows)
    assert (log.winner.tolist(), log.revenue.tolist()) == ([1, -1], [2 * 10**9, -1])


def test_two_winners_of_one_impression_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: winner: differs"):
        read(tmp_path, "log.csv", BIDS + "1,a,1,a,\n1,b,3,b,\n")


def test_a_log_without_winners_may_have_any_revenue(tmp_path):
    log = read(tmp_path, "log.csv", "impression_id,campaign_id,value,revenue,winners\n1,a,1,?,2\n")
    assert log.winner is None


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_a_mapping_reads_other_keys_and_pairs_and_leaves_out_other_events(tmp_path, form):
    rows = [
        (1, "view", "b", 2, "Section=food & drink;tag=x;tag=y"),
        (1, "click", "b", "?", "?"),
        (2, "miss", "", "", "tag=z&n=1"),
    ]
    text = "id,type,ad.line,ad.cpm,kv\n" + "".join(",".join(map(str, e)) + "\n" for e in rows)
    if form == "jsonl":
        lines = (
            {"id": i, "type": t, "ad": {"line": w, "cpm": r}, "kv": k} for i, t, w, r, k in rows
        )
        text = "\n".join(map(json.dumps, lines))
    log = read(tmp_path, f"log.{form}", text, OTHER)
    assert (log.winner.tolist(), log.revenue.tolist()) == ([1, -1], [2 * 10**6, -1])
    assert [each.replace(b"\xff", b"|").replace(b"\xfe", b"=") for each in log.attributes] == [
        b"|section=food & drink|tag=x=y|",
        b"|n=1|tag=z|",
    ]
    with pytest.raises(InputError, match=r"revenue: the mapping names the \w+ 'ad.price'"):
        read(tmp_path, f"log.{form}", text, OTHER.replace("ad.cpm", "ad.price"))
    with pytest.raises(InputError, match="'food' is not key=value"):
        read(tmp_path, f"log.{form}", text.replace("Section=food & drink", "food"), OTHER)


def test_json_lines_may_have_a_line_for_each_bid(tmp_path):
    text = '{"r": 1, "ad": "a", "p": "1.5"}\n{"r": 1, "ad": "b", "p": 2, "floors": []}\n'
    mapping = "log: {columns: {impression_id: r, campaign_id: ad, value: p}}"
    assert read(tmp_path, "log.jsonl", text, mapping).value.tolist() == [15 * 10**8, 2 * 10**9]


def test_the_replay_compares_and_names_what_it_cannot_compare(tmp_path):
    (tmp_path / "deals.yaml").write_text(
        "advertisers: [{id: acme, daily_budget: 2}]\ncampaigns:\n"
        "- {id: a, advertiser: acme, frequency_caps: [1/24h]}\n"
        "- {id: b, budget: 1, unit: impressions, pacing: asap}\n- {id: c, end: 2020-01-01}\n"
    )
    (tmp_path / "log.csv").write_text(
        "impression_id,timestamp,user_id,campaign_id,value,winner,revenue\n"
        + "".join(
            f"{n},2030-01-01T0{n}:00Z,u,{row}\n"
            for n, row in enumerate(
                ["a,2,a,", "a,2,a,1.5", "b,5,b,1", "b,4,b,1", "b,1,<gone>,7", "a,1,c,", "a,1,,"]
            )
        )
    )
    command = (
        "replay",
        tmp_path / "log.csv",
        "--campaigns",
        tmp_path / "deals.yaml",
        "--rule=greedy",
    )
    result = result_of(*command)
    assert {name: row["revenue"] for name, row in result["rules"].items()} == {
        "actual": 12.5,
        "greedy": 7,
    }
    assert result["comparison"] == {
        "rule": "greedy",
        "actual": 12.5,
        "gain": -5.5,
        "gains": {"b": 3, "c": 0, "a": -1.5},
        "unknown_winners": {"<gone>": {"impressions": 1, "revenue": 7}},
        "limits_passed": {
            "advertiser acme": {"daily_budget": 1},
            "a": {"frequency_caps": 1},
            "b": {"budget": 1},
            "c": {"flight": 1},
        },
        "wins_without_a_bid": {"c": 1},
        "overdelivered": 2.5,
        "unfinished": [],
    }
    printed = adalloc(*command, "--report", tmp_path / "report.html").stdout
    assert "would have earned 5.500000 less (-44.0%) than the log's 12.500000." in printed
    assert "If that was not billed, adalloc earns 3.000000 less (-30.0%)." in printed
    assert "&lt;gone&gt; (1 impression, 7.000000)" in (tmp_path / "report.html").read_text()
