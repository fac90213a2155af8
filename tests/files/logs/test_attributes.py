"""Attributes in logs, and targeting in campaign files."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.files.campaigns.reading import format_campaigns, read_campaigns
from adalloc.files.logs import open_log
from adalloc.files.mapping import OUR_OWN, read_mapping
from tests.support.markets import campaign

REQUESTS = [{"country": "NA", "tags": ["a", "b"], "age": 18}, {"country": "NO"}, {}]


def read(path, dialect=OUR_OWN):
    with open_log(path, [campaign("a"), campaign("b")], dialect=dialect) as log:
        return log.read(0, len(log))


def has_the_requests(log):
    return log.attributes.tolist() == list(map(pack_attributes, REQUESTS))


def test_csv(save):
    header = "Impression ID,attributes.Country,attributes.tags,attributes.age\n"
    assert has_the_requests(read(save("log.csv", header + "1,NA,b; a,18.0\n2,NO,,\\N\n3,,,\n")))


def test_json_lines_keep_requests_without_attributes_apart(save):
    bodies = [*({"attributes": each} for each in REQUESTS), {"values": {"a": 1}}]
    log = read(save("log.jsonl", "\n".join(map(json.dumps, bodies))))
    assert has_the_requests(log.slice(0, 3))
    assert (log.attributes[3], log.bid_counts.tolist()) == (b"", [0, 0, 0, 1])


@pytest.mark.parametrize("as_struct", [False, True])
def test_parquet(tmp_path, as_struct):
    columns = {
        "country": pa.array(["NA", "NO", None]).dictionary_encode(),
        "tags": pa.array([["b", "a"], [], None]),
        "age": pa.array([18.0, float("nan"), None]),
    }
    table = pa.table(
        {"impression_id": [1, 2, 3], "attributes": pa.table(columns).to_struct_array()}
    )
    pq.write_table(table if as_struct else table.flatten(), tmp_path / "log.parquet")
    assert has_the_requests(read(tmp_path / "log.parquet"))


@pytest.mark.parametrize(
    ("header", "columns", "attributes"),
    [
        (
            "Id,Geo,Labels,Age,Other\n",
            "{impression_id: Id}",
            "{country: Geo, tags: Labels, age: Age}",
        ),
        ("", "{impression_id: 1}", "{country: 2, tags: 3, age: 4}"),
    ],
)
def test_a_mapping_names_them(save, header, columns, attributes):
    mapping = f"log: {{columns: {columns}, attributes: {attributes}, separator: '+'}}"
    path = save("log.csv", header + "1,NA,a+b,18,x\n2,NO,,,y\n3,,,,z\n")
    assert has_the_requests(read(path, read_mapping(save("m.yaml", mapping))["log"]))


def test_rows_of_bids_share_their_attributes_and_keep_a_zero(save):
    text = "impression_id,campaign_id,value,attributes.c\n1,a,0,\n2,a,3,\n1,b,2,DE\n"
    log = read(save("log.csv", text))
    assert log.attributes.tolist() == [pack_attributes({"c": "DE"}), pack_attributes({})]
    assert (log.value / 1e9).tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("impression_id,attributes.c\n1,DE\n1,AT\n", "line 3: attributes: differs from an earlier"),
        ("impression_id,attributes.c\n1,DE\n,AT\n", "line 3: impression_id: is empty"),
        ("impression_id,value,attributes.c\n1,2,DE\n", "column 'campaign_id' is missing"),
        ("impression_id,attributes.c,attributes.C\n1,DE,AT\n", "are one attribute"),
        (f"impression_id,attributes.c\n1,{'x' * 10_001}\n", "line 2: attributes.c: a value may"),
    ],
    ids=range(5),
)
def test_a_refusal_says_where(save, refusal, text, cause):
    assert cause in refusal(read, save("log.csv", text))


def test_in_yaml_a_value_is_the_text_as_typed(save):
    text = "- {id: a, cpm: 2.50, targeting: {country: NO, zip: [01234, 1e3], age: {min: 18}}}"
    [read] = read_campaigns(save("plan.yaml", text))
    assert read.targeting == {"country": "NO", "zip": ["01234", "1e3"], "age": {"min": 18}}
    assert read.rate_nanos == 2_500_000


@pytest.mark.parametrize("format", ["yaml", "json", "csv"])
def test_an_export_reads_back(save, format):
    odd = {"=name": ["NO", "null", "*", "a, b", "\xe9\n;"], "age": {"min": 0.5, "not": 7}}
    postcodes = {"zip": [f"{n:05}" for n in range(20_000)]}
    campaigns = [
        campaign(f"c{n}", cpm=1.25, targeting=each)
        for n, each in enumerate([odd, [odd, {}], postcodes, None])
    ]
    assert read_campaigns(save(f"plan.{format}", format_campaigns(campaigns, format))) == campaigns
