"""Files as other systems make them."""

from decimal import Decimal
from uuid import UUID

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adalloc.core.errors import InputError, describe_unknown
from adalloc.files.campaigns.reading import format_campaigns
from cli.inputs import Inputs
from tests.support.markets import campaign
from tests.support.service import at

HEADER = "impression_id,campaign_id,value,timestamp\n"


class Desk:
    def __init__(self, folder):
        self.folder, self.notes = folder, []

    def save(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            pq.write_table(pa.table(content), path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def campaigns(self, content, mapping=None, name="plan.csv"):
        return self._inputs(mapping).campaigns(self.save(name, content))

    def log(self, content, mapping=None):
        paths = content if isinstance(content, list) else [self.save("log", content)]
        with self._inputs(mapping).log(paths, [campaign("a"), campaign("b")]) as log:
            self.ids = log.impression_ids(0, len(log))
            return log.read(0, len(log))

    def _inputs(self, mapping):
        return Inputs(mapping and self.save("mapping.yaml", mapping), self.notes.append)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def test_a_log_without_a_header(desk):
    rows = [
        "x1\t20270301090000123\tMozilla (a, b, c, d, e)\t55\ta",
        "x1\t20270301090000123\tMozilla (a, b, c, d, e)\t70\ta",
        "x2\t20270301100000000\tOpera, 1, 2, 3, 4\t0.0000015\tb",
    ]
    mapping = """log:
      columns: {impression_id: 1, timestamp: 2, campaign_id: 5, value: 4}
      scale: {value: 0.001}
      time_format: "%Y%m%d%H%M%S%f"
      timezone: Asia/Tokyo
      repeats: skip
    """
    log = desk.log("\n".join(rows), mapping)
    assert (desk.ids, log.value.tolist()) == (["x1", "x2"], [55_000_000, 2])
    assert log.time.tolist() == [at("2027-03-01T00:00:00.123Z"), at("2027-03-01T01:00Z")]
    assert desk.notes == [f"{desk.folder}/log: skipped 1 repeated bid"]


def test_a_campaign_export(desk):
    export = (
        "Report of 1 March\n\nLine item ID;Имя;Budget (micros);Status;Priority;To\n"
        "7;Весна;8999999999123457;Active;12;01.04.27\nОсень;;1;PAUSED;8;\n"  # noqa: RUF001
    )
    mapping = """campaigns:
      columns: {id: Line item ID, name: Имя, budget: Budget (micros), paused: Status, end: To}
      scale: {budget: 0.000001}
      words: {paused: {ACTIVE: false, PAUSED: true}}
      time_format: "%d.%m.%y"
      timezone: Europe/Moscow
      encoding: cp1251
    """
    first, second = desk.campaigns(export.encode("cp1251"), mapping)
    assert (first.name, first.budget, first.paused) == (
        "Весна",
        Decimal("8999999999.123457"),
        False,
    )
    assert (first.end.timestamp(), first.priority) == (at("2027-04-01T21:00Z"), 0)
    assert (second.id, second.budget, second.paused) == ("Осень", Decimal("0.000001"), True)
    assert "'Budget (micros)' as budget, 'To' as end" in desk.notes[0]
    assert desk.notes[1:] == [f"{desk.folder}/plan.csv: ignored the column 'Priority'"]


@pytest.mark.parametrize("kind", [str, float, Decimal])
def test_scaling_is_exact(desk, kind):
    values = ["0.0000005", "0.0000004999", "1.0000015", "8.2", "1234567.1234565"]
    table = {
        "impression_id": list("12345"),
        "campaign_id": ["a"] * 5,
        "cpm": list(map(kind, values)),
    }
    log = desk.log(table, "log: {columns: {value: cpm}, scale: {value: 0.001}}")
    assert log.value.tolist() == [1, 1_000_002, 8_200_000, 1_234_567_123_457]


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ("logs: {}", "line 1: unknown part 'logs'; did you mean 'log'?"),
        ("log:\n  columns:\n    vaule: 3", "line 3: unknown field 'vaule'; did you mean 'value'?"),
        ("log:\n  columns:\n    value: 0", "line 3: value: positions count from 1"),
        ("log: {columns: {value: 3, cost: x}}", "cost: the mapping names the column 'x', but the"),
        ("log:\n  scale:\n    value: 1/1000", "line 3: value: '1/1000' is not a number"),
        ("log:\n  scale: 3", "line 2: scale: needs named amounts"),
        ("log:\n\n  time_format: YYYYMMDD", "line 3: time_format: 'YYYYMMDD' is not"),
        ("log:\n  timezone: Asia/Tokio", "line 2: timezone: unknown IANA time zone"),
        ("campaigns:\n  encoding: hex", "line 2: encoding: 'hex' is not an encoding"),
        ("campaigns:\n  repeats: skip", "line 2: unknown key 'repeats'"),
        ("log: {columns: {value: Price}}", "value: the mapping names the column 'Price', but the"),
    ],
)
def test_a_mistake_in_a_mapping_names_its_line(desk, mapping, cause):
    with pytest.raises(InputError) as refusal:
        desk.log(HEADER + "1,a,1,\n", mapping)
    assert cause in str(refusal.value)


def test_foreign_columns_are_listed_with_a_mapping_that_works(desk):
    table = "Time,Auction ID,Line Item ID,Win price: net\n2027-03-01,x,a,2\n"
    with pytest.raises(InputError, match="and has 'Time', 'Auction ID', 'Line") as refusal:
        desk.log(table)
    log = desk.log(table, str(refusal.value).partition("to start from: ")[2])
    assert (desk.ids, log.value[0], log.time[0]) == (["x"], 2e9, at("2027-03-01T00:00Z"))


def test_an_id_that_was_saved_as_a_float_is_pointed_out(desk):
    assert [each.id for each in desk.campaigns("id\n1.05\nv2.0")] == ["1.05", "v2.0"]
    assert not desk.notes
    assert [each.id for each in desk.campaigns("id\n4711.0\n4712.0")] == ["4711.0", "4712.0"]
    [note] = desk.notes
    assert "has the id '4711.0', which is text. Bids for '4711' will not reach it" in note


def test_a_table_may_have_remarks_but_a_document_may_not(desk):
    assert desk.campaigns("id,Remarks,budget,Sales rep\na,new,5,b")[0].budget == 5
    assert desk.notes == [f"{desk.folder}/plan.csv: ignored the columns 'Remarks', 'Sales rep'"]
    with pytest.raises(InputError, match=r"unknown field 'Remarks'$"):
        desk.campaigns("- {id: a, Remarks: new}", name="plan.yaml")


@pytest.mark.parametrize(
    "title",
    [
        "monthly_budget",
        "Freq. cap",
        "End date",
        "Status",
        "maxImpressions",
        "priorty",
        "Enddate",
        "FCap",
        "Disabled",
        "Valid to",
    ],
)
def test_a_column_that_may_be_a_limit_is_refused(desk, title):
    with pytest.raises(InputError, match=f"unknown column '{title}'"):
        desk.campaigns(f"id,{title}\na,5")


def test_only_a_close_name_is_suggested():
    assert describe_unknown("field", "priority", ["unit", "id"]) == "unknown field 'priority'"


@pytest.mark.parametrize("kind", [str, int, float])
@pytest.mark.parametrize("digits", ["20270301", "20270301000000", "20270301000000000"])
def test_digits_that_spell_a_date_are_one(desk, digits, kind):
    table = {
        "impression_id": ["1"],
        "campaign_id": ["a"],
        "value": [1],
        "timestamp": [kind(digits)],
    }
    assert desk.log(table).time.tolist() == [at("2027-03-01T00:00Z")]
    assert desk.campaigns(f"id,start\na,{digits}")[0].start.timestamp() == at("2027-03-01T00:00Z")


def test_digits_that_may_be_an_epoch_time_need_a_clue(desk):
    doubtful = HEADER + "1,a,1,2027030112\n"
    with pytest.raises(InputError, match="line 2: timestamp: '2027030112' is ambiguous"):
        desk.log(doubtful)
    assert desk.log(doubtful + "2,a,1,2027030199\n").time[0] == 2027030112
    assert desk.log(doubtful, "log: {time_format: epoch}").time[0] == 2027030112
    assert desk.log(doubtful, "log: {time_format: '%Y%m%d%H'}").time[0] == at("2027-03-01T12:00Z")
    with pytest.raises(InputError, match="line 3: timestamp: '20271301' is no date"):
        desk.log(HEADER + "1,a,1,20271201\n2,a,1,20271301\n")


def test_a_zone_is_for_times_without_an_offset(desk):
    for times, second in [("2027-07-01 02:00", "00:00"), ("2027-07-01T02:00Z", "02:00")]:
        table = HEADER + f"1,a,1,2027-01-01 01:00\n2,a,1,{times}\n"
        log = desk.log(table, "log: {timezone: Europe/Berlin}")
        assert log.time.tolist() == [at("2027-01-01T00:00Z"), at(f"2027-07-01T{second}Z")]


def test_parquet_with_uuids_and_string_views(desk):
    ids = [UUID(int=7).bytes, UUID(int=2**127).bytes]
    table = {
        "impression_id": pa.array(ids, pa.uuid()),
        "campaign_id": pa.array(["a", "b"], pa.string_view()),
        "value": pa.array(["1", "2"], pa.string_view()),
        "user_id": pa.array([UUID(int=0).bytes, None], pa.uuid()),
    }
    log = desk.log(table)
    assert desk.ids == [str(UUID(bytes=each)) for each in ids]
    assert (log.campaign.tolist(), log.user.tolist()) == ([0, 1], [0, 0])


def test_a_folder_and_several_files_are_one_log(desk):
    def part(id, name, second):
        return {"impression_id": [id], "campaign_id": [name], "value": [1], "timestamp": [second]}

    desk.save("export/day=1/part-1.parquet", part("x", "a", 1_800_000_005))
    desk.save("export/day=2/part-0.parquet", part("y", "a", 1_800_000_001))
    for name in ("_SUCCESS", ".part-1.parquet.crc", "manifest.json"):
        desk.save(f"export/{name}", "not a log")
    late = desk.save("late.csv", HEADER + "x,b,2,1800000005\n")
    assert desk.log([desk.folder / "export", late]).bid_counts.tolist() == [1, 2]
    assert desk.ids == ["y", "x"]
    wrong = desk.save("wrong.csv", HEADER + "z,a,1,1800000009\nx,a,1,1800000005\n")
    with pytest.raises(InputError, match=r"^\S+/wrong.csv, line 3: campaign_id: 'a' bids twice"):
        desk.log([desk.folder / "export", wrong])
    with pytest.raises(InputError, match="is given twice"):
        desk.log([late, late])


def test_an_assumed_encoding_is_said(desk):
    table = "id\nčaj-zelený\n".encode("cp1250")
    assert desk.campaigns(table)[0].id == "èaj-zelený"
    assert "was assumed to be Windows-1252. If 'èaj zelený' is wrong" in desk.notes.pop()
    assert desk.campaigns(table, "campaigns: {encoding: cp1250}")[0].id == "čaj-zelený"
    assert not desk.notes
    desk.campaigns("id\ncafé\n", "campaigns: {encoding: cp1250}")
    assert "looks like UTF-8, but was read as cp1250" in desk.notes.pop()
    assert desk.campaigns("id\né".encode("utf-16-be"), "campaigns: {encoding: utf-16}")[0].id == "é"


def test_a_mapping_does_not_hide_a_limit_that_has_our_name(desk):
    [read] = desk.campaigns("Line,Budget,Paused\nz,100,true", "campaigns: {columns: {id: Line}}")
    assert (read.budget, read.paused) == (100, True)


def test_the_suggested_mapping_takes_the_likeliest_columns_and_their_units(desk):
    table = "Order ID,Line item ID,Daily budget,Total budget (micros),Last day\n"
    table += "1,2,3,4000000,2030-01-01"
    with pytest.raises(InputError) as refusal:
        desk.campaigns(table)
    [read] = desk.campaigns(table, str(refusal.value).partition("to start from: ")[2])
    assert (read.id, read.daily_budget, read.budget, read.end.year) == ("2", 3, 4, 2030)


@pytest.mark.parametrize("cell", ["2.02703E+13", "20270301240000", "01032027", "20271301"])
def test_digits_that_are_meant_as_a_date_are_never_an_epoch_time(desk, cell):
    with pytest.raises(InputError, match="line 2: timestamp: "):
        desk.log(f"{HEADER}1,a,1,{cell}\n")


@pytest.mark.parametrize(
    ("cell", "format"),
    [("20270301120000+0900", ""), ("20270301030000Z", ""), ("1.3.27 03 UTC", "%d.%m.%y %H %Z")],
)
def test_a_times_own_zone_outranks_the_mappings(desk, cell, format):
    mapping = "log:\n  timezone: Europe/Paris\n" + f"  time_format: '{format}'" * bool(format)
    assert desk.log(f"{HEADER}1,a,1,{cell}\n", mapping).time[0] == at("2027-03-01T03:00Z")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,a,2\n2,a,1,234.50\n3,a,2\n", "line 2: '234.50' is under no column"),
        ('1\ta\t2\t"x\n2\ta\t2\ty"\n', "line 1: has a quote that is closed only"),
    ],
)
def test_rows_without_a_header_keep_their_shape(desk, rows, cause):
    with pytest.raises(InputError, match=cause):
        desk.log(rows, "log: {columns: {impression_id: 1, campaign_id: 2, value: 3}}")


@pytest.mark.parametrize(
    ("cell", "labels"), [("cars, food", ("cars", "food")), ("cars, used;", ("cars, used",))]
)
def test_categories_in_a_cell(desk, cell, labels):
    [read] = desk.campaigns(f'id,categories\na,"{cell}"')
    assert read.categories == labels
    assert desk.campaigns(format_campaigns([read], "csv")) == [read]


def test_parts_go_by_their_numbers_and_are_compared(desk):
    desk.save("export/part-10.csv", "impression_id,campaign_id,value,cost\nlast,a,1,1\n")
    desk.save("export/part-2.csv", "impression_id,campaign_id,value\nfirst,a,1\n")
    desk.log([desk.folder / "export"])
    assert desk.ids == ["first", "last"]
    assert desk.notes == [f"{desk.folder}/export: only some of its files have cost"]


def test_a_mapped_column_has_one_meaning_and_totals_are_left_out(desk):
    export = "Campaign,Budget\nChairs,75.00\nLamps,20.00\n--,Total: Account\n"
    mapping = "campaigns: {columns: {id: Campaign, daily_budget: Budget}}"
    read = [(c.id, c.budget, c.daily_budget) for c in desk.campaigns(export, mapping)]
    assert read == [("Chairs", None, 75), ("Lamps", None, 20)]
    assert [note.partition(": ")[2] for note in desk.notes] == [
        "read 'Campaign' as id, 'Budget' as daily_budget",
        "left out 1 row of totals, on line 4",
    ]


@pytest.mark.parametrize("id", ["timestamp", 1])
def test_the_id_may_be_the_time_or_a_column_without_a_title(desk, id):
    rows = ",timestamp,item,price\n0,2030-05-03T10:00Z,a,1\n1,2030-05-04T10:00Z,a,1\n"
    log = desk.log(
        rows, f"log: {{columns: {{impression_id: {id}, campaign_id: item, value: price}}}}"
    )
    assert log.time.tolist() == [at("2030-05-03T10:00Z"), at("2030-05-04T10:00Z")]
    assert "'timestamp' as timestamp" in desk.notes[0]


def test_an_id_that_comes_again_with_another_user_is_skipped_whole(desk):
    rows = "impression_id,campaign_id,value,user_id\nx,a,1,u\ny,a,2,u\nx,b,3,v\n"
    with pytest.raises(InputError, match="repeats: skip"):
        desk.log(rows)
    log = desk.log(rows, "log: {repeats: skip}")
    assert (desk.ids, log.value.tolist()) == (["x", "y"], [10**9, 2 * 10**9])
    assert desk.notes[-1].endswith("skipped 1 repeated id with other details")


@pytest.mark.parametrize("versions", [(9, 10, 2), ("2027-01-05", "2027-02-01 08:00", "2026-12-31")])
def test_of_a_campaigns_rows_the_latest_counts(desk, versions):
    rows = "id,budget,Edited\na,1,{}\na,2,{}\nb,7,{}\na,3,{}\n".format(*versions, versions[2])
    read = desk.campaigns(rows, "campaigns: {latest_by: Edited}")
    assert [(each.id, each.budget) for each in read] == [("a", 2), ("b", 7)]
    assert desk.notes[-1].endswith("left out 2 rows that a later one replaces, on lines 2, 5")


@pytest.mark.parametrize(
    "content",
    [
        "impression_id,campaign_id,value,shown\nx,a,1,no\nx,b,1,TRUE\ny,a,1,0\nz,a,1,\n",
        {
            "impression_id": list("xxyz"),
            "campaign_id": list("abaa"),
            "value": [1] * 4,
            "shown": [False, True, False, None],
        },
    ],
)
def test_a_log_may_say_what_was_shown(desk, content):
    log = desk.log(content)
    assert log.unshown.tolist() == [True, False, True, False]
    assert log.unseen.tolist() == [False, True, False]
