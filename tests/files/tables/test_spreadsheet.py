from decimal import Decimal

import openpyxl
import pytest

from adalloc.files.tables.spreadsheet import as_text, csv_text, from_text
from adalloc.files.tables.writing import write_table


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "'=1", "x "])
def test_marks_text_and_unmarks_it(cell):
    assert as_text(cell) == f"'{cell}"
    assert from_text(as_text(cell)) == cell


@pytest.mark.parametrize("cell", ["shoes", "-5", "-1.5e-3", "'tis", "a=b", ""])
def test_leaves_harmless_text(cell):
    assert as_text(cell) == from_text(cell) == cell


def test_csv_text():
    rows = [["=x", Decimal("1E-9"), -3], ["a,b", Decimal("-1E+3"), None], ["a\r=b", -0.5, 0]]
    assert csv_text(["id", "spend", "@n"], rows) == (
        'id,spend,\'@n\n\'=x,0.000000001,-3\n"a,b",-1000,\n"a\r=b",-0.5,0\n'
    )


def test_a_workbook_leaves_out_what_xml_cannot_hold(tmp_path):
    rows = [["a\uffffb\ufffec\x01d\ud800e\U0001f600"]]
    write_table(tmp_path / "report.xlsx", "Delivery", ["id"], rows)
    assert openpyxl.load_workbook(tmp_path / "report.xlsx").active["A2"].value == "a b c d e😀"
