"""Text from a user's file never reaches a spreadsheet as a formula."""

import csv
import io
import re
import zipfile

import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from creditlake.export import spreadsheets

FORMULAS = ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1+1", "\t1"]


def csv_rows(frame):
    return list(csv.reader(io.StringIO(spreadsheets.as_csv(frame))))


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(FORMULAS)])
def test_csv_escapes_names_and_cells_of_every_text_type(dtype):
    frame = pl.DataFrame([pl.Series(formula, [formula], dtype=dtype) for formula in FORMULAS])
    assert csv_rows(frame) == [[f"'{formula}" for formula in FORMULAS]] * 2


def test_csv_leaves_numbers_and_ordinary_text_alone():
    frame = pl.DataFrame({"a-b": [-1.5], "'=x": ["a, b; -c"], "=x": [None]})
    assert csv_rows(frame) == [["a-b", "'=x", "'=x"], ["-1.5", "a, b; -c", ""]]
    assert csv_rows(frame.clear()) == [["a-b", "'=x", "'=x"]]


def test_csv_is_safe_where_semicolons_separate_cells():
    assert csv_rows(pl.DataFrame({"name": ["Rossi;=1+1"]}))[1] == ["Rossi;'=1+1"]


def test_query_escapes_its_header(first_night):
    assert first_night.cli("query", 'select 1 as "=1+1"', "--format", "csv").out == "'=1+1\n1\n"


def test_a_workbook_holds_every_text_as_text():
    texts = ["=1+1", "{=1+1}", "<r><t>a</t></r>", "x" * 40_000, "last"]
    frame = pl.DataFrame({text[:20]: [text] for text in texts})
    content = spreadsheets.as_workbook([("a/b", frame)])
    assert not re.search(rb"<f[ >]", zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml"))
    sheet = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name("a_b")
    assert sheet.to_python() == [frame.columns, [text[:32_767] for text in texts]]
