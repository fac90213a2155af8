import gzip
import json
import random
import tempfile
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.money import to_nanos
from adalloc.core.traffic.impressions import NO_USER, Impressions
from adalloc.files.campaigns.reading import read_campaigns
from adalloc.files.logs import (
    column_files,
    from_csv,
    from_json_lines,
    from_parquet,
    open_log,
    ordering,
)
from tests.support.markets import SHARED

CAMPAIGNS = [Campaign(id="café"), Campaign(id="007"), Campaign(id="no", unit="impressions")]
UNIT = 10**9
NOON = 1773489600  # 2026-03-14T12:00Z
USER_42 = 8820412187630416983  # pinned, since samples by user must not change between runs

HEADER = "impression_id,campaign_id,value,cost,user_id,timestamp\n"
CLEAN = f"""{HEADER}1,007,1.234,,42,2026-03-14T12:00:00
1,café,1250.5,0,42,2026-03-14T12:00:00
2,no,0.5,7,,2026-03-14T12:00:01
2,café,0,,,2026-03-14T12:00:01
3,gone,2,,42,2026-03-14T12:00:02
"""
EXPECTED = {
    "ids": ["1", "2", "3"],
    "unknown_bids": 1,
    "offsets": [0, 2, 3, 3],
    "campaign": [1, 0, 2],
    "value": [1_234_000_000, 1_250_500_000_000, 500_000_000],
    "cost": [1_234_000_000, 0, UNIT],
    "user": [USER_42, NO_USER, USER_42],
    "time": [NOON, NOON + 1, NOON + 2],
    "floor": [0, 0, 0],
}


@pytest.fixture(params=["one batch", "tiny batches"], autouse=True)
def _batch_size(request, monkeypatch):
    if request.param == "tiny batches" and "markets" not in request.node.name:
        monkeypatch.setattr(from_csv, "BLOCK_CHARACTERS", 8)
        monkeypatch.setattr(from_json_lines, "BATCH_ROWS", 1)
        monkeypatch.setattr(from_parquet, "BATCH_ROWS", 3)
        monkeypatch.setattr(column_files, "CHUNK", 2)
        monkeypatch.setattr(ordering, "CHUNK", 2)


def contents(path):
    with open_log(path, CAMPAIGNS) as log:
        arrays = vars(log.read(0, len(log)))
        columns = {name: array.tolist() for name, array in arrays.items() if array is not None}
        assert log.bid_count == len(columns["value"])
        return {"ids": log.impression_ids(0, len(log)), "unknown_bids": log.unknown_bids, **columns}


def parquet(**columns):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


def json_lines(*bodies):
    return "".join(json.dumps(body) + "\n" for body in bodies)


def typed_parquet(text, amount, user, moment):
    return parquet(
        impression_id=[1, 1, 2, 2, 3],
        campaign_id=pa.array(["007", "café", "no", "café", "gone"]).cast(text),
        value=pa.array(["1.234", "1250.5", "0.5", "0", "2"]).cast(amount),
        cost=[None, 0, 7, None, None],
        user_id=pa.array([42, 42, None, None, 42]).cast(user),
        timestamp=[moment(NOON + second) for second in (0, 0, 1, 1, 2)],
    )


SAVED_FORMS = {
    "clean.csv": CLEAN,
    "zipped.csv.gz": gzip.compress(CLEAN.encode()),
    "unicode.txt": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old-mac.csv": CLEAN.replace("\n", "\r"),
    "decomposed.csv": CLEAN.replace("é", "e\u0301"),
    "bigquery.csv": CLEAN.replace("T12", " 12").replace("\n", " UTC\n").replace("p UTC", "p"),
    "german.csv": """Export;;;;;;

Impression ID;Campaign ID;Value;Cost;User ID;Timestamp;Note
1;007;1,234;;42;14.03.2026 12:00;"two
lines"
1; café ;1.250,50 €;0;42;14.03.2026 12:00;5" banner
;;;;;;

2;no;0,5;7;NULL;14.03.2026 12:00:01;
3;gone;2;;42;14.03.2026 12:00:02
""".encode("cp1252"),
    "shuffled.csv": f"""{HEADER}3,gone,2,,42,{NOON + 2}000
1,007,1.234,,,2026-03-14T13:00:00.5+01:00
2,no,5e-1,7,,{NOON + 1}
1,café,"1,250.50",0,42,3/14/2026 12:00 PM
""",
    "bodies.jsonl": json_lines(
        {"impression_id": 3, "values": {"gone": 2}, "user_id": 42, "timestamp": NOON + 2},
        {
            "impression_id": "1",
            "values": {"007": 1.234, "café": 1250.5},
            "costs": {"café": 0},
            "user_id": "42",
            "hold": True,
            "timestamp": "2026-03-14T12:00:00Z",
        },
        {"impression_id": "2", "values": {"no": 0.5, "café": 0}, "timestamp": NOON + 1.0},
    ),
    "warehouse.parquet": typed_parquet(
        pa.dictionary(pa.int32(), pa.string()),
        pa.float64(),
        pa.string(),
        lambda seconds: datetime.fromtimestamp(seconds, UTC),
    ),
    "pandas.parquet": typed_parquet(pa.large_string(), pa.float32(), pa.float64(), float),
    "decimal.parquet": typed_parquet(pa.binary(), pa.decimal128(20, 3), pa.int32(), UNIT.__mul__),
    "text.parquet": typed_parquet(pa.string(), pa.string(), pa.large_string(), str),
}


def test_ids_are_the_same_however_a_program_has_written_them(save):
    rows = f"1,7.0,1,,zoé,{NOON}\n2,8.0,1,,zoe\u0301,{NOON}\n3,7.5,1,,zoe,{NOON}\n"
    campaigns = [Campaign(id=each) for each in ("8", "7", "8.0")]
    with open_log(save("floats.csv", HEADER + rows), campaigns) as log:
        read = log.read(0, 3)
        assert (read.campaign.tolist(), log.unknown_bids) == ([1, 2], 1)
        assert read.user[0] == read.user[1] != read.user[2]


@pytest.mark.parametrize("name", SAVED_FORMS)
def test_every_saved_form_gives_the_same_log(save, name):
    assert contents(save(name, SAVED_FORMS[name])) == EXPECTED


def test_placeholders_are_no_user(save):
    rows = "".join(f"{n},007,1,,{user},\n" for n, user in enumerate(["0", "-1", "42"]))
    assert contents(save("log.csv", HEADER + rows))["user"] == [NO_USER, NO_USER, USER_42]


@pytest.mark.parametrize("has_timestamps", [True, False])
def test_scattered_rows_are_grouped_and_sorted_stably(save, has_timestamps):
    chance = random.Random(1)
    times = {f"i{number}": NOON + chance.randrange(5) for number in range(20)}
    rows = [(key, position) for key in times for position in range(3)]
    chance.shuffle(rows)
    text = "".join(
        f"{key},{CAMPAIGNS[position].id},1,,,{times[key] if has_timestamps else ''}\n"
        for key, position in rows
    )
    order = list(dict.fromkeys(key for key, _ in rows))
    if has_timestamps:
        order.sort(key=times.get)

    log = contents(save("log.csv", HEADER + text))
    assert log["ids"] == order
    assert log["campaign"] == [at for key in order for owner, at in rows if owner == key]
    assert log["time"] == [times[key] * has_timestamps for key in order]


def test_amounts_round_as_to_nanos_does(save):
    chance = random.Random(2)
    halves = [(chance.randrange(10**digits) + 0.5) / UNIT for digits in range(1, 19)] * 2
    floats = [*halves, *np.nextafter(halves, 0).tolist(), *np.nextafter(halves, 1e10).tolist()]
    texts = [*map(repr, floats), "8000000000.000000001", "0.00000000149999999999999999999"]
    for cells, exact in [(floats, floats), (texts, map(Decimal, texts))]:
        rows = {"impression_id": range(len(cells)), "campaign_id": ["007"] * len(cells)}
        path = save("log.parquet", parquet(**rows, value=[1] * len(cells), cost=cells))
        assert contents(path)["cost"] == [to_nanos(amount) for amount in exact]


def test_bodies_may_have_a_floor_and_lack_ids_or_bids(save):
    log = contents(save("log.jsonl", json_lines({"values": {}}, {"values": {}, "floor": 0.5})))
    assert (log["ids"], log["offsets"], log["floor"]) == (["#1", "#2"], [0, 0, 0], [0, UNIT // 2])


def test_slices_progress_and_cleaning_up(save, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path, progress = save("log.csv", CLEAN), []
    with open_log(path, CAMPAIGNS, progress.append) as log:
        assert log.has_timestamps
        assert log.impression_ids(1, 99) == ["2", "3"]
        assert log.read(1, 99).offsets.tolist() == [0, 1, 1]
        assert len(log.read(3, 9)) == 0
        arrays = dict(vars(log.read(1, 2)))
        absent = "attributes", "page", "unshown", "unseen", "winner", "revenue"
        assert all(arrays.pop(name) is None for name in absent)
        for name, array in arrays.items():
            assert array.dtype == getattr(Impressions.join([]), name).dtype
            assert array.flags.writeable
            assert array.flags.c_contiguous
    assert progress[-1] == 5
    assert list(tmp_path.iterdir()) == [path]


BIDS = "impression_id,campaign_id,value\n1,007,1\n"
TWO_ROWS = {"impression_id": [1, 1], "campaign_id": ["007", "no"]}
NOT_UTF8 = pa.array([b"1", b"\xff"]).view(pa.string())
REFUSALS = [
    ("csv", f"{BIDS}\n2,007,-1", ", line 4: value: must not be negative"),
    ("csv", f"{BIDS}2,007,NaN", ", line 3: value: 'NaN' is not a number"),
    ("csv", f"{BIDS}2,007,1e10", ", line 3: value: must be at most"),
    ("csv", f"{BIDS}2,007,", ", line 3: value: is missing"),
    ("csv", f"{BIDS}2,,1", ", line 3: campaign_id: is empty"),
    ("csv", f"{BIDS},007,1", ", line 3: impression_id: is empty"),
    ("csv", f"{BIDS}2,007,0,5", ", line 3: '5' is under no column title"),
    ("csv", f'{BIDS}2,007,"1,234"', ", line 3: value: '1,234' is ambiguous"),
    ("csv", f'{BIDS}2,007,0.5\n3,007,"0,5"', ", line 4: value: '0,5' has a decimal comma"),
    ("csv", f'{BIDS}2,"007,1\n3,007,1', ", line 3: is not valid CSV"),
    ("csv", f"{BIDS}1,007,2", ", line 3: campaign_id: '007' bids twice in impression '1'"),
    ("csv", f"{BIDS}2,no,1\n1,007,2", ", line 4: campaign_id: '007' bids twice"),
    ("csv", f"{HEADER}1,007,1,,a,\n1,no,1,,b,", ", line 3: user_id: differs"),
    ("csv", f"{HEADER}1,007,1,,,{NOON}\n2,no,1,,,", ", line 3: timestamp: is empty"),
    ("csv", f"{HEADER}1,007,1,,,03/04/2026", ", line 2: timestamp: '03/04/2026' is ambiguous"),
    ("csv", f"{HEADER}1,007,1,,,46085.4", ", line 2: timestamp: 46085.4 looks like a spread"),
    ("csv", f"{HEADER}1,007,1,,,1960-01-01", ", line 2: timestamp: must be from 1970"),
    ("csv", HEADER.replace("cost", "costs"), ", line 1: unknown column 'costs'; did you mean"),
    ("csv", f"{HEADER}\n,,,,,\n", ": holds no impressions"),
    ("csv.gz", gzip.compress(CLEAN.encode())[:-9], ": the gzip data is damaged"),
    ("jsonl", '\n{"values": {"a": 1, "a": 2}}', ", line 2: 'a' appears twice"),
    ("jsonl", '{"values": {"a": NaN}}', ", line 1: value: must be a finite number"),
    ("jsonl", '{"values": {"a": true}}', ", line 1: Expected `float`"),
    ("jsonl", '{"values": {"\\ud800": 1}}', ", line 1: holds a \\u escape"),
    ("jsonl", '{"values": {}, "cost": {}}', ", line 1: unknown column 'cost'; did you mean"),
    ("jsonl", '{"values": {}}\n{"values"', ", line 2: is not valid JSON"),
    ("jsonl", "[]", ", line 1: must be one /allocate body"),
    ("jsonl", "[" * 100_000, ", line 1: is nested too deeply"),
    ("parquet", parquet(**TWO_ROWS, value=[1, float("nan")]), ", row 2: value: must be a finite"),
    ("parquet", parquet(**TWO_ROWS, value=[[1], [2]]), ": value: holds list"),
    ("parquet", parquet(**TWO_ROWS, value=[1, 2], user_id=[0.5, 0.5]), ": user_id: must be text"),
    ("parquet", parquet(**TWO_ROWS), ": column 'value' is missing"),
    ("parquet", parquet(**TWO_ROWS, value=[1, 2])[:-20], ": is not a readable Parquet file"),
    ("parquet", parquet(**TWO_ROWS, value=NOT_UTF8), ": is not a readable Parquet file"),
    ("yaml", "campaigns: []", ": a log must be CSV, Parquet or JSON Lines"),
]


@pytest.mark.parametrize(("suffix", "content", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refuses(save, refusal, suffix, content, message):
    assert refusal(contents, save(f"log.{suffix}", content)).startswith(message)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public markets are not beside the repository")
@pytest.mark.parametrize(
    ("name", "impressions", "bids"),
    [
        ("adwords/impressions.csv.gz", 23_945, 161_657),
        ("publisher-3/impressions.parquet", 50_000, 61_542),
    ],
)
def test_public_markets(name, impressions, bids):
    path = SHARED / name
    with open_log(path, read_campaigns(path.with_name("campaigns.csv"))) as log:
        assert (len(log), log.bid_count, log.has_timestamps) == (impressions, bids, False)
