import gzip
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.errors import InputError
from adalloc.files.campaigns.reading import format_campaigns, read_campaigns
from tests.support.ads import BANNER
from tests.support.markets import campaign

EXPECTED = [
    Campaign.parse(fields)
    for fields in [
        {"id": "007", "name": "Café", "budget": 1234.5, "end": "2026-03-14", "paused": True},
        {"id": "no", "budget": 2000, "end": "2026-04-03", "frequency_caps": ["2/24h", "1/30m"]},
    ]
]
CLEAN = """id,name,budget,end,paused,frequency_caps
007,Café,1234.5,2026-03-14,true,
no,,2000,2026-04-03,false,2/24h 1/30m
"""
GERMAN = """Spring plan;;;;;\r
\r
ID;Name; Budget ;End;Paused;Frequency Caps;\r
007;Café;1.234,50 €;14.03.2026;TRUE;;\r
;;;;;;\r
no;;2.000 €;03.04.2026;no;2/24h, 1/30m;\r
"""
AMERICAN = """id, name, budget, end, paused, frequency_caps
="007", Café, "$1,234.50", 3/14/2026, yes
no, , "$2,000", 4/3/2026, , 2/24h 1/30m
"""
YAML = """campaigns:
  - &first {id: 007, name: Café, budget: 1234.5, end: 2026-03-14, paused: yes}
  - <<: *first
    id: no
    name:
    budget: 2e3
    end: 2026-04-03
    paused: off
    frequency_caps: [2/24h, 1/30m]
"""
JSON = """{"campaigns": [
{"id": "007", "name": "Caf\\u00e9", "budget": 1234.5, "end": "2026-03-14", "paused": true},
{"id": "no", "budget": 2000, "end": "2026-04-03", "frequency_caps": ["2/24h", "1/30m"]}]}
"""
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SAVED_FORMS = {
    "clean.csv": CLEAN,
    "tabs.tsv": CLEAN.replace(",", "\t"),
    "old-mac.csv": CLEAN.replace("\n", "\r"),
    "american.csv": AMERICAN,
    "zipped.csv.gz": gzip.compress(CLEAN.encode()),
    "campaigns.yaml": YAML,
    "campaigns.JSON": JSON.encode("utf-16"),
    **{f"{encoding}.csv": GERMAN.encode(encoding) for encoding in ENCODINGS},
}


@pytest.mark.parametrize("name", SAVED_FORMS)
def test_every_saved_form_gives_the_same_campaigns(save, name):
    assert read_campaigns(save(name, SAVED_FORMS[name])) == EXPECTED


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("c.csv", "id,budget,daily_budget\n1e3,8000000000.000000001,1.234"),
        ("c.yaml", "campaigns: [{id: 1e3, budget: 8000000000.000000001, daily_budget: 1.234}]"),
        ("c.json", '[{"id": 1e3, "budget": 8000000000.000000001, "daily_budget": 1.234}]'),
    ],
)
def test_ids_and_amounts_keep_every_digit(save, name, content):
    [campaign] = read_campaigns(save(name, content))
    assert campaign.id == "1e3"
    assert campaign.budget == Decimal("8000000000.000000001")
    assert campaign.daily_budget == Decimal("1.234")


REFUSALS = [
    ("csv", "id,budjet\na,", ", line 1: unknown column 'budjet'; did you mean 'budget'?"),
    ("csv", "id,Budget,budget\na,1,2", ", line 1: column 'budget' appears twice"),
    ("csv", "name,budget\na,1", ", line 1: column 'id' is missing"),
    ("csv", "a,1\nb,2", ": has no header row"),
    ("csv", "id\na\n\na", ", line 4: id: 'a' is already used on line 2"),
    ("csv", 'id,budget\na,"1,234"', ", line 2: budget: '1,234' is ambiguous"),
    ("csv", "id;budget\na;1.234", ", line 2: budget: '1.234' is ambiguous"),
    ("csv", "id,budget\na,1,234", ", line 2: '234' is under no column title"),
    ("csv", "id,end\na,03/04/2026", ", line 2: end: '03/04/2026' is ambiguous"),
    ("csv", 'id,name,budget\na,"x\ny",1\nb,,-1', ", line 4: budget: must not be negative"),
    ("csv", "id,paused\na,maybe", ", line 2: paused: 'maybe' is not true, false"),
    ("csv", 'id,name\na,"open\nb,x', ", line 2: is not valid CSV"),
    ("csv", "id,budget\na,1\nb,2\nTotal,3", ", line 4: is a row of totals"),
    ("csv", "id,budget\na,1\nExported today", ", line 3: 'Exported today' has no ','"),
    ("csv", ("id\n" + "Привет").encode("cp1251"), ": is not UTF-8, UTF-16 or Windows-1252"),
    ("csv", "id\nCafé\n".encode() + b"\xff", ", line 3: holds bytes that are not UTF-8"),
    ("csv", gzip.compress(CLEAN.encode())[:-9], ": the gzip data is damaged"),
    ("csv", "", ": is empty"),
    ("yaml", "campaigns:\n- id: a\n  budjet:", ", line 3: unknown field 'budjet'; did you"),
    ("yaml", "campaigns:\n- id: a\n  id: b", ", line 3: 'id' is already given on line 2"),
    ("yaml", "campaigns:\n- id: a\n  budget: 1,234", ", line 3: budget: '1,234' is ambiguous"),
    ("yaml", "campaigns:\n- id: a\n  name: [b]", ", line 3: name: must not hold a nested"),
    ("yaml", "campaigns:\n- a", ": campaign 1 must have named fields"),
    ("yaml", "campains: []", ", line 1: unknown field 'campains'; did you mean 'campaigns'?"),
    ("yaml", "# nothing", ": needs a list under 'campaigns'"),
    ("yaml", "campaigns:\n\t- id: a", ", line 2: is not valid YAML"),
    ("yaml", "campaigns: \x01", ": is not valid YAML"),
    ("yaml", "&loop [*loop]", ", line 1: *loop names nothing"),
    ("yaml", "- id: a\n---\n- id: b", ", line 2: starts a second document"),
    ("yaml", "[" * 900, ": is nested too deeply"),
    ("json", "[" * 100_000, ": is nested too deeply"),
    ("json", '[{"id": "{",\n"id": "b"}]', ", line 2: 'id' is already given on line 1"),
    ("json", '[{"id": "a"},\n{"id": "b",\n"budget": NaN}]', ", line 3: budget: 'NaN' is not"),
    ("json", '[{"id": "\\ud800"}]', ", line 1: id:"),
    ("json", '{"campaigns":\n[,]}', ", line 2: is not valid JSON"),
    ("xlsx", b"PK\x03\x04 and no more", ": is not a readable .xlsx workbook"),
    ("xls", b"\xd0\xcf\x11\xe0", ": is an .xls or password-protected workbook"),
]


@pytest.mark.parametrize(("suffix", "content", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refuses(save, refusal, suffix, content, message):
    assert refusal(read_campaigns, save(f"c.{suffix}", content)).startswith(message)


def test_refuses_what_is_not_a_file(tmp_path, refusal):
    assert refusal(read_campaigns, tmp_path) == ": is a folder, not a file"
    assert refusal(read_campaigns, tmp_path / "gone.csv") == ": no such file or directory"


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book = workbook(
        ["Spring plan"],
        ["ID", "Name", "Budget", "End", "Paused", "Frequency caps"],
        [7, "Café", 1234.5, date(2026, 3, 14), True],
        [],
        ["no", None, 2000, datetime.fromisoformat("2026-04-04T00:00"), 0, "2/24h 1/30m"],
    )
    book.active["A3"].number_format = "000"
    book.active.merge_cells("A1:F1")
    book.create_sheet("Notes", 0).append(["Ask finance"])
    book.save(tmp_path / "c.xlsx")
    assert read_campaigns(tmp_path / "c.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda book: book.active.append(["c", "=B2*2"]), "the formula in B4 has no saved result"),
        (lambda book: book.active.append(["c", "#REF!"]), "cell B4 holds the error #REF!"),
        (lambda book: book.active.merge_cells("B2:B3"), "cells B2:B3 are merged"),
        (lambda book: book.copy_worksheet(book.active), "each hold a table"),
    ],
)
def test_refuses_a_workbook_that_could_be_misread(tmp_path, refusal, spoil, message):
    book = workbook(["id", "budget"], ["a", 1], ["b", 2])
    spoil(book)
    book.save(tmp_path / "c.xlsx")
    assert message in refusal(read_campaigns, tmp_path / "c.xlsx")


AWKWARD = st.sampled_from(["007", "no", "null", "~", "1e3", "=1+1", "'=1", '="7"', "-5", "<<"])
AMOUNTS = st.none() | st.just(Decimal("1.234")) | st.decimals(0, 9 * 10**9, places=9)
CAMPAIGNS = st.fixed_dictionaries(
    {
        "id": AWKWARD,
        "name": AWKWARD | st.text() | st.text("'\"=, \t\r\n;a"),
        "budget": AMOUNTS,
        "daily_budget": AMOUNTS,
        "timezone": st.sampled_from(["UTC", "Europe/Berlin"]),
        "end": st.sampled_from([None, "2030-01-31", "2030-07-01T18:00:00.25", "9999-12-31"]),
        "frequency_caps": st.lists(st.sampled_from(["2/24h", "1/30 m"]), max_size=2),
        "house": st.booleans(),
    }
).map(Campaign.parse)


@pytest.mark.parametrize("format", ["yaml", "json", "csv"])
@settings(deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(campaigns=st.lists(CAMPAIGNS, max_size=3, unique_by=lambda campaign: campaign.id))
def test_an_export_reads_back(save, format, campaigns):
    assert read_campaigns(save(f"c.{format}", format_campaigns(campaigns, format))) == campaigns


def test_text_formats_load_no_heavy_library(save):
    program = """
import pathlib, sys
from adalloc.files.campaigns.reading import read_campaigns
for name in sys.argv[1:]:
    read_campaigns(pathlib.Path(name))
assert not {"pyarrow", "numba", "pandas", "openpyxl"} & set(sys.modules)
"""
    paths = [save("c.csv", CLEAN), save("c.yaml", YAML), save("c.json", JSON)]
    subprocess.run([sys.executable, "-c", program, *paths], check=True)


DEALS = [
    Campaign.parse(
        {
            "id": "acme",
            "daily_budget": 5,
            "guaranteed": True,
            "penalty": 0.25,
            "priority": 2,
            "weight": 1.5,
            "schedule": ["Mon,Wed 09:00-17:00", "Sat 22:00-02:00"],
            "categories": ["cars, used", "007"],
            "advertiser": "acme",
            "billing": "event",
            "frequency_caps": ["5/flight", "1/1h"],
        }
    ),
    Campaign.parse({"id": "sponsor", "share": 0.00001}),
    Advertiser.parse({"id": "acme", "budget": 9, "frequency_caps": ["2/24h"]}),
]


@pytest.mark.parametrize("format", ["yaml", "json", "csv"])
def test_deals_and_advertisers_read_back_as_they_were_exported(tmp_path, format):
    (path := tmp_path / f"deals.{format}").write_text(format_campaigns(DEALS, format))
    assert read_campaigns(path) == (DEALS[:2] if format == "csv" else DEALS)


def test_a_share_may_be_a_percentage(tmp_path):
    (path := tmp_path / "deals.csv").write_text("id;share\na;12,5 %\n")
    assert read_campaigns(path)[0].share == 0.125


def test_an_advertiser_has_no_flight(tmp_path):
    (path := tmp_path / "deals.yaml").write_text("advertisers:\n- id: a\n  end: 2030-01-01\n")
    with pytest.raises(InputError, match="line 3: unknown field 'end'"):
        read_campaigns(path)


@pytest.mark.parametrize("format", ["yaml", "json", "csv"])
def test_creatives_read_back_as_they_were_exported(save, format):
    html = {"id": "007", "size": "728x90", "html": '=<a title="no">\n\u00e9</a>', "weight": 2.5}
    creatives = [BANNER | {"paused": True}, html]
    campaigns = [campaign(cpc=0.5, creatives=creatives, domains=["a.example"], deal_id="1")]
    assert read_campaigns(save(f"c.{format}", format_campaigns(campaigns, format))) == campaigns
