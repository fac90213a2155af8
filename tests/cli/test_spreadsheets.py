"""Campaign sheets as people use them: in part, and through Excel."""

import json

import pytest

from tests.support.ads import BANNER
from tests.support.command import adalloc, refusal_of, result_of

TERMS = {"budget": 100, "paused": True, "timezone": "Asia/Tokyo", "cpm": 1}


@pytest.fixture
def store(service):
    return {"redis_url": service.store.url, "key_prefix": service.store.prefix}


@pytest.fixture
def sheet(tmp_path):
    def write(text, name="sheet.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_an_update_changes_only_what_the_sheet_gives(service, store, sheet):
    service.put("a", **TERMS)
    path = sheet("id,cpm,budget,end,frequency_caps,guaranteed\na,2,,2030-01-31,3/day,yes\n")
    assert "warning" not in adalloc("campaigns", "apply", "--update", path, **store).stdout
    view = service.read("a")
    assert {name: view[name] for name in TERMS} == TERMS | {"cpm": 2}
    assert (view["end"], view["frequency_caps"]) == ("2030-02-01T00:00:00+09:00", ["3/day"])

    warned = adalloc("campaigns", "apply", "--dry-run", sheet("id,cpm\na,3\n"), **store).stdout
    assert "has no budget, so its budget is removed" in warned
    assert "has no paused, so it is no longer paused" in warned


@pytest.mark.parametrize(
    ("id", "flags", "cause"),
    [
        ("sprng", ["--update"], "line 2: id: unknown campaign 'sprng'; did you mean 'spring'?"),
        ("1.20211E+14", [], "a spreadsheet has shortened a long number"),
        ("7", [], "there is a campaign '007'"),
    ],
)
def test_a_garbled_id_books_no_twin(service, store, sheet, id, flags, cause):
    for own in ("spring", "007"):
        service.put(own)
    assert cause in refusal_of("campaigns", "apply", sheet(f"id,cpm\n{id},3\n"), *flags, **store)


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_an_exported_file_changes_nothing(service, store, tmp_path, name):
    terms = {"share": 0.125, "fee": 1200.5, "end": "2030-01-31", "reference": "=0042"}
    service.put("120210987654321", targeting={"city": "München"}, creatives=[BANNER], **terms)
    adalloc("campaigns", "export", "--output", path := tmp_path / name, **store)
    assert path.read_bytes().startswith(b"\xef\xbb\xbfid," if name == "out.csv" else b"PK")
    assert adalloc("campaigns", "apply", path, **store).stdout == "0 campaigns changed\n"


def test_differences_show_what_changed_inside_a_creative(service, store, sheet):
    markup = {"id": "tag", "size": "1x1", "html": "x" * 5000 + "spring"}
    service.put("a", cpm=1, creatives=[BANNER, markup])
    edited = [BANNER | {"link": "https://new.example/"}, markup | {"html": "x" * 5000 + "summer"}]
    path = sheet(json.dumps([{"id": "a", "cpm": 1, "creatives": edited}]), "a.json")
    shown = adalloc("campaigns", "apply", path, **store).stdout
    for text in (shown, str(service.ask("GET", "/edits")["edits"][0])):
        assert all(each in text for each in (BANNER["link"], "new.example", "xspring", "xsummer"))
        assert len(text) < 1000


def test_the_list_has_the_alarms_and_a_report_ends_in_a_total(service, store):
    service.put("a", guaranteed=True, budget=100, end="2099-01-01")
    service.put("b")
    service.allocate({"a": 1.5})
    service.allocate({"b": 2})
    service.patch("a", paused=True)
    assert (
        "alarm for a: will fall short. It is paused" in adalloc("campaigns", "list", **store).stdout
    )
    last = adalloc("report", "--by", "total", **store).stdout.splitlines()[-1]
    assert last.split()[:4] == ["Total", "3.5", "2", "3.5"]


def test_an_advertiser_is_counted_apart_and_listed_with_its_fees(store, sheet):
    deal = {"id": "a", "advertiser": "acme", "share": 1, "fee": 300}
    deal |= {"start": "2020-01-01", "end": "2020-01-31"}
    path = sheet(json.dumps({"advertisers": [{"id": "acme"}], "campaigns": [deal]}), "a.json")
    applied = adalloc("campaigns", "apply", path, **store).stdout
    assert applied.endswith("1 campaign and 1 advertiser changed\n")
    assert result_of("campaigns", "list", **store)["advertisers"][0]["revenue"] == 300
