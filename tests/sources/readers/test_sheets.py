"""A sheet is read as a person sees it, in each format of workbook."""

import io
import zipfile
from datetime import date

import pytest

from creditlake.errors import InputError
from creditlake.sources.readers.sheets.markup import as_code
from tests.sources.readers.layout_support import ods, read, table, xls, xlsx

each_format = pytest.mark.parametrize("write", [xlsx, xls, ods])
LOANS = [["id", "region", "amount"], [7, "North", 10.5], [42, "South", 20], [123456, "East", 45]]
LOANS_AS_TEXT = ["id|region|amount", "7|North|10.5", "42|South|20", "123456|East|45"]


def edited(workbook, old, new):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as original, zipfile.ZipFile(packed, "w") as copy:
        assert any(old in original.read(name) for name in original.namelist())
        for name in original.namelist():
            copy.writestr(name, original.read(name).replace(old, new))
    return packed.getvalue()


@each_format
def test_a_merged_value_is_in_every_cell_that_it_covers(write):
    rows = [["id", "region", "a", "b"], ["L1", "North", 1, 2], ["L2", None, 5], ["L3", None, 3, 4], ["L4", None, 7, 8]]
    cells = read(write(rows, merged=[(1, 1, 3, 1), (2, 2, 2, 3)]))
    assert table(cells)[1:] == ["L1|North|1|2", "L2|North|5|5", "L3|North|3|4", "L4||7|8"]
    assert cells.notes == ["the values of merged cells repeated on lines 3-4"]


@each_format
def test_merged_titles_headers_and_headings_are_not_data(write):
    rows = [
        ["Loan book"],
        ["id", "Sales", None, "Debt", None, None],
        [None, 2022, 2023, 2022, 2023, "default"],
        ["Northern branches"],
        ["L1", 1.5, 2, 3, 4, 0],
        ["L2", 5.5, 6, 7, 8, 1],
    ]
    cells = read(write(rows, merged=[(0, 0, 0, 5), (1, 0, 2, 0), (1, 1, 1, 2), (1, 3, 1, 4), (3, 0, 3, 5)]))
    assert table(cells) == ["id|Sales 2022|Sales 2023|Debt 2022|Debt 2023|default", "L1|1.5|2|3|4|0", "L2|5.5|6|7|8|1"]
    assert cells.notes == [
        "2 header rows, on lines 2-3",
        "1 title row skipped, on line 1",
        "1 heading row skipped, on line 4",
    ]


def test_a_record_that_is_two_rows_high_is_one_row():
    rows = [["id", "amount"], ["L1", 10], [], ["L2", 25], []]
    merged = [(1, 0, 2, 0), (1, 1, 2, 1), (3, 0, 4, 0), (3, 1, 4, 1)]
    assert table(read(xlsx(rows, merged))) == ["id|amount", "L1|10", "L2|25"]


@each_format
def test_an_id_keeps_the_zeros_that_its_format_shows(write):
    assert read(write(LOANS, code_column=0)).frame["id"].to_list() == ["000007", "000042", "123456"]


@pytest.mark.parametrize(
    ("number_format", "shown"),
    [("00000\\-000", "00001-234"), ('"LN"00000', "LN01234"), ("000", "1234"), ("0.00", "1234"), ("#,##0", "1234")],
)
def test_only_formats_for_codes_change_a_number(number_format, shown):
    assert as_code("1234", number_format) == shown


@each_format
def test_hidden_rows_are_read_and_pointed_out(write):
    cells = read(write(LOANS, hidden_row=2))
    assert (table(cells), cells.notes) == (LOANS_AS_TEXT, ["hidden rows are read like the others: line 3"])


@pytest.mark.parametrize(
    ("write", "far_cell", "name"),
    [
        (xlsx, (1_048_575, 16_383), "XFD1048576"),
        (xlsx, (1, 16_383), "XFD2"),
        (xlsx, (900_000, 0), "A900001"),
        (xls, (2000, 200), "GS2001"),
        (ods, (2000, 200), "GS2001"),
    ],
)
def test_a_stray_cell_is_skipped_and_named(write, far_cell, name):
    cells = read(write(LOANS, far_cell=far_cell))
    assert (table(cells), cells.notes) == (LOANS_AS_TEXT, [f"cells far from the table skipped: {name}"])


def test_a_stray_cell_is_found_when_the_sheet_understates_its_size():
    workbook = edited(xlsx(LOANS, far_cell=(1_048_575, 16_383)), b"A1:XFD1048576", b"A1")
    assert table(read(workbook)) == LOANS_AS_TEXT


@pytest.mark.parametrize("stored_result", [b"<v>0</v>", b"<v></v>", b"<v/>", b""])
def test_formulas_without_results_are_refused_unless_they_are_only_a_total(stored_result):
    def saved(last_row):
        return edited(xlsx([*LOANS, last_row]), b"</f><v>0</v>", b"</f>" + stored_result)

    with pytest.raises(InputError, match="formulas in C5 of sheet 'Sheet1' were saved without their results"):
        read(saved([9, "West", "=C2*2"]))
    assert table(read(saved(["Total", None, "=SUM(C2:C4)"]))) == LOANS_AS_TEXT


def test_a_formula_with_its_result_is_read():
    workbook = edited(xlsx([*LOANS, [9, "West", "=C2*2"]]), b"</f><v>0</v>", b"</f><v>21</v>")
    assert table(read(workbook))[-1] == "9|West|21"


def test_dates_are_right_in_the_1904_system():
    workbook = xlsx([["id", "opened"], ["L1", date(2023, 1, 31)]], date_1904=True)
    assert table(read(workbook)) == ["id|opened", "L1|2023-01-31"]
