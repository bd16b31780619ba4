"""Files of SAS, Stata and SPSS, written by pyreadstat and by pandas."""

import gzip
import io
from datetime import date

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.sources.table import read_typed
from tests.sources.dialects import statistical_file, zipped

LOANS = pl.DataFrame(
    {
        "ID": ["001", "002", "003"],
        "RATE": [1.125, None, 12.5],
        "OPENED": [date(1955, 3, 15), date(2024, 2, 29), None],
        "BAD": [0, 1, 0],
    }
)
KINDS = [
    ("dta", {"version": 8}),
    ("dta", {"version": 13}),
    ("dta", {"version": 15}),
    ("sav", {}),
    ("sav", {"compress": True}),
    ("por", {}),
    ("xport", {"file_format_version": 5}),
    ("xport", {"file_format_version": 8}),
]


@pytest.fixture
def read(tmp_path):
    def read(content, **dialect):
        (tmp_path / "file.csv").write_bytes(content)
        return read_typed(tmp_path / "file.csv", Dialect(**dialect))

    return read


@pytest.mark.parametrize(("kind", "options"), KINDS)
def test_a_file_is_recognised_by_its_content_also_when_packed(read, kind, options):
    content = statistical_file(kind, LOANS, **options)
    for packed in (content, gzip.compress(content), zipped({"loans": content, "formats.sas7bcat": "x", "a.do": "x"})):
        assert_frame_equal(read(packed).frame, LOANS)


@pytest.mark.parametrize(("kind", "options"), KINDS)
def test_a_file_that_is_cut_short_is_refused(read, kind, options):
    content = statistical_file(kind, pl.concat([LOANS] * 60), **options)
    for share in (0.31, 0.9):
        with pytest.raises(InputError, match=r"file\.csv is a damaged (SAS|Stata|SPSS) file"):
            read(content[: int(len(content) * share) | 1])


@pytest.mark.parametrize(
    ("kind", "display_format", "number", "expected"),
    [
        ("xport", "MONYY7.", 23_011, date(2023, 1, 1)),
        ("xport", "YYMMN6.", 23_041, date(2023, 1, 31)),
        ("xport", "DDMMYYP10.", -1, date(1959, 12, 31)),
        ("xport", "DTDATE9.", 23_041 * 86_400 + 3600, date(2023, 1, 31)),
        ("xport", "DOLLAR12.2", 23_041, 23_041),
        ("xport", "DATE9.", 10**12, 10**12),
        ("xport", "Z6.", 123, "000123"),
        ("dta", "%tdDD/NN/CCYY", 23_041, date(2023, 1, 31)),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 23_041 * 86_400_000 + 5000, date(2023, 1, 31)),
        ("dta", "%tw", 63 * 52, date(2023, 1, 7)),
        ("dta", "%tw", 63 * 52 + 51, date(2023, 12, 31)),
        ("dta", "%tm", 64 * 12 + 1, date(2024, 2, 29)),
        ("dta", "%tm", -1, date(1959, 12, 31)),
        ("dta", "%tq", 63 * 4 + 1, date(2023, 6, 30)),
        ("dta", "%th", 63 * 2 + 1, date(2023, 12, 31)),
        ("dta", "%ty", 2023, 2023),
        ("sav", "MOYR8", (date(2023, 1, 1) - date(1582, 10, 14)).total_seconds(), date(2023, 1, 1)),
        ("sav", "N6", 123, "000123"),
    ],
)
def test_the_display_format_says_what_a_number_is(read, kind, display_format, number, expected):
    frame = pl.DataFrame({"x": [float(number), None], "y": [1.5, 2.5]})
    content = statistical_file(kind, frame, variable_format={"x": display_format})
    assert read(content).frame["x"].to_list() == [expected, None]


def test_declared_missing_values_are_missing_and_counted(read):
    spss = pl.DataFrame({"age": [30.0, 999, -2, -1], "job": ["a", "?x", "b", "c"]})
    ranges = {"age": [999.0, {"lo": -9.0, "hi": -1.0}], "job": ["?x"]}
    table = read(statistical_file("sav", spss, missing_ranges=ranges))
    assert table.frame.rows() == [(30, "a"), (None, None), (None, "b"), (None, "c")]
    assert "3 in 'age', 1 in 'job'" in table.notes[0]

    stata = pd.DataFrame({"age": [30.0, "a", 41.0]})
    table = read(statistical_file("dta", stata, missing_user_values={"age": ["a"]}))
    assert table.frame["age"].to_list() == [30, None, 41]
    assert "1 in 'age'" in table.notes[0]


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labelled_columns_keep_their_codes_and_a_note_gives_the_labels(read, kind):
    table = read(statistical_file(kind, LOANS, variable_value_labels={"BAD": {0: "Repaid", 1: "Charged off"}}))
    assert table.frame["BAD"].to_list() == [0, 1, 0]
    assert "'BAD' (0 = Repaid, 1 = Charged off)" in table.notes[0]


def test_a_stata_float_is_the_number_that_was_entered(read):
    content = io.BytesIO()
    pd.DataFrame({"x": [0.1, 3.14, 123_456_792]}, dtype="float32").to_stata(content, write_index=False)
    assert read(content.getvalue()).frame["x"].to_list() == [0.1, 3.14, 123_456_792]


@pytest.mark.parametrize(("kind", "options"), [("xport", {}), ("dta", {"version": 12}), ("dta", {"version": 13})])
@pytest.mark.parametrize(
    ("town", "encoding", "setting"), [("Forlì", "utf-8", None), ("Forlì", "cp1252", None), ("Łódź", "cp1250", "cp1250")]
)
def test_an_encoding_that_the_file_does_not_state_is_inferred_or_set(read, kind, options, town, encoding, setting):
    placeholder = "Q" * len(town.encode(encoding))
    content = statistical_file(kind, pl.DataFrame({"town": [placeholder], "x": [1.5]}), **options)
    table = read(content.replace(placeholder.encode(), town.encode(encoding)), encoding=setting)
    assert table.frame["town"].to_list() == [town]
    assert bool(table.notes) == (encoding == "cp1252")


def test_a_stated_encoding_prevails_over_the_setting_for_other_files(read):
    content = statistical_file("sav", pl.DataFrame({"town": ["Łódź"]}))
    assert read(content, encoding="cp1252").frame["town"].to_list() == ["Łódź"]


def test_what_holds_no_single_table_is_refused_with_the_cause(read):
    transport = statistical_file("xport", LOANS, file_format_version=5)
    library_header_bytes = 240
    for content, cause in [
        (transport + transport[library_header_bytes:], "holds 2 SAS data sets"),
        (b"**COMPRESSED** " * 9, "PROC CPORT"),
        (bytes(12) + b"\xc2\xea\x81\x63" + bytes(999), "catalogue of formats"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(999), "damaged SAS file"),
        (statistical_file("sav", LOANS.clear()), "no rows"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(content)
