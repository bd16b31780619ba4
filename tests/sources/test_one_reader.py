"""`read_table`, `inspect`, `score` and the nightly run read the same values, and those are the values written."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import expit

from creditlake import read_table
from creditlake.columns import ENTITY, PERIOD
from creditlake.config.dialect import Dialect
from creditlake.config.workspace import Workspace
from creditlake.errors import InputError
from creditlake.run.active_version import load_active_version
from creditlake.scoring.files.applicant_files import read_applicants
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.sources import table
from creditlake.sources.cells import stack
from creditlake.sources.parsing import fast_csv, wide_tables
from creditlake.sources.parsing.column_types import convert
from creditlake.sources.parsing.dates import read_dates
from tests.sources.dialects import TYPED_CONTAINERS, as_text_file, as_typed_file, pick, zipped
from tests.support import Bank, cli

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FEATURES = ["debt", "income", "rate", "town"]
ROWS_PER_FILE = 40


def simulated_loans(rng, number):
    """Most cells are ambiguous by themselves: an income of 12.500, a rate of 1,125 and a day such as 03/04/2020."""
    n = ROWS_PER_FILE
    debt = rng.integers(1, 99, n) / 100
    return pl.DataFrame(
        {
            "id": [f"{number:03d}{row:03d}" for row in range(n)],
            "month": [date(2020, int(rng.integers(1, 10)), day) for day in [25, *rng.integers(1, 13, n - 1)]],
            "debt": debt,
            "income": [None if row % 13 == 5 else int(rng.integers(10_000, 90_000)) for row in range(n)],
            "rate": rng.choice([1.125, 2.375, 3.625], n),
            "town": rng.choice(["Forlì", "Cantù; nord", "Roma, est"], n),
            "owner": np.arange(n) % 3 == 0,
            "bad": (rng.random(n) < expit(-3 + 4 * debt)).astype(int),
        }
    )


def deliver_mixed_folder(folder, rng, text_files):
    """Write each part in its own dialect and column order, the last three in one zip file. Return the true table."""
    containers = [*TYPED_CONTAINERS, *[None] * text_files]
    parts = [simulated_loans(rng, number) for number in range(len(containers))]
    contents = {}
    for number, (part, container) in enumerate(zip(parts, containers, strict=True)):
        shuffled = part.select(rng.permutation(part.columns)) if number else part
        contents[f"{number:02d}.dat"] = as_typed_file(shuffled, container) if container else as_text_file(shuffled, rng)
    contents["99.zip"] = zipped({name: contents.pop(name) for name in list(contents)[-3:]})
    folder.mkdir()
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return pl.concat(parts)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow("many runs")) for seed in (1, 2, 3))])
def test_read_table_inspect_the_run_and_score_all_read_the_written_table(tmp_path, seed):
    bank = Bank(tmp_path)
    bank.configure(models=["logistic"])
    truth = deliver_mixed_folder(tmp_path / "in", np.random.default_rng(seed), text_files=9 if seed else 4)
    assert_frame_equal(read_table(tmp_path / "in"), truth, check_exact=True)
    assert cli("inspect", tmp_path / "in", "--format", "csv").out == truth.write_csv()

    bank.run()
    clean = pl.concat(map(pl.read_parquet, bank.lake.glob("clean/loans/book/rows/*")), how="diagonal").sort(ENTITY)
    assert clean.select(ENTITY, PERIOD).rows() == truth.select("id", "month").rows()
    loaded = LoadedModel.load(load_active_version(Workspace.load(tmp_path), None, None))
    applicants = read_applicants(loaded, tmp_path / "in", Dialect())
    for rows in (clean, applicants.features):
        assert rows.select(FEATURES).rows() == truth.select(FEATURES).rows()
        assert rows["owner"].n_unique() == 2
        assert (rows["owner"] == rows["owner"][0]).to_list() == truth["owner"].to_list()

    scores = bank.cli("score", tmp_path / "in").csv(schema_overrides={"entity_id": pl.String})
    assert scores["entity_id"].to_list() == truth["id"].to_list()
    published = bank.table("current_scores").sort("entity_id")
    both = scores.join(published.filter(pl.col("pd") < 1), "entity_id").filter(pl.col("pd") < 1)
    complete = both.join(truth.drop_nulls(), left_on="entity_id", right_on="id")
    assert complete.height > truth.height / 2
    np.testing.assert_allclose(complete["pd"], complete["pd_right"], rtol=1e-9)


@pytest.fixture(params=["folder", "zip"])
def together(request, tmp_path):
    """Put the texts in a folder or in a zip file, as a.csv, b.csv and so on, and return its path."""

    def together(*texts):
        members = {f"{name}.csv": text for name, text in zip("abc", texts, strict=False)}
        if request.param == "zip":
            (tmp_path / "all.zip").write_bytes(zipped(members))
            return tmp_path / "all.zip"
        for name, text in members.items():
            (tmp_path / name).write_text(text)
        return tmp_path

    return together


def test_each_file_has_its_own_decimal_mark(together):
    path = together("id,x\nL1,10.5\nL2,11.25\nL5,1.125\n", "id;x\nL3;12,5\nL4;13,5\nL6;14,75\n")
    assert read_table(path)["x"].to_list() == [10.5, 11.25, 1.125, 12.5, 13.5, 14.75]
    cells = stack(table.read_files(path, Dialect()), "both")
    cells.frame = cells.frame.filter(pl.col("id") != "L1").sort("id")
    assert convert(cells, {"x": "number"}, Dialect()).frame["x"].to_list() == [11.25, 12.5, 13.5, 1.125, 14.75]


def test_each_file_has_its_own_date_order(together):
    path = together("id,day\nA,03/04/2024\nB,25/04/2024\n", "id,day\nC,03/04/2024\nD,04/25/2024\n")
    expected = [date(2024, 4, 3), date(2024, 4, 25), date(2024, 3, 4), date(2024, 4, 25)]
    assert read_table(path)["day"].to_list() == expected
    assert read_dates(stack(table.read_files(path, Dialect()), "both").frame["day"], None, "both").to_list() == expected


def test_an_ambiguous_number_does_not_borrow_the_mark_of_another_file(together):
    path = together("id;x\nA;12,5\nB;1,25\n", "id;x\nC;1.250\nD;2.500\n")
    with pytest.raises(InputError, match=r"b\.csv.*decimal"):
        read_table(path)
    assert read_table(path, decimal=",")["x"].to_list() == [12.5, 1.25, 1250, 2500]


def test_an_ambiguous_date_does_not_borrow_the_order_of_another_file(together):
    path = together("id,day\nA,25/04/2024\nB,26/04/2024\n", "id,day\nC,03/04/2024\nD,05/04/2024\n")
    with pytest.raises(InputError, match=r"b\.csv.*date_order"):
        read_table(path)
    with pytest.raises(InputError, match="date_order"):
        read_dates(stack(table.read_files(path, Dialect()), "both").frame["day"], None, "both")
    assert read_table(path, date_order="dmy")["day"].dt.month().to_list() == [4] * 4


def test_a_bad_cell_is_reported_with_its_own_file(together):
    with pytest.warns(UserWarning, match=r"b\.csv line 3 \(about 5\)"):
        read_table(together("id,x\nA,1\nB,2\n", "id,x\nC,3\nD,about 5\nE,4\n"))


def test_a_value_does_not_depend_on_which_columns_are_asked_for(tmp_path):
    (tmp_path / "a.csv").write_text("id;exposure;lgd\nA;12.500;0,45\nB;3.000;0,4\n")
    (tmp_path / "b.csv").write_text("id;exposure;month\nA;12.500;01.2023\nB;3.000;02.2023\n")
    with_lgd, with_month = table.read_files(tmp_path, Dialect())
    assert convert(with_lgd, {"exposure": "number"}, Dialect()).frame["exposure"].to_list() == [12500, 3000]
    with pytest.raises(InputError, match="decimal"):
        convert(with_month, {"exposure": "number"}, Dialect())


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("loan_id", ["1001", "1002", "1003", "A17"]),
        ("LoanID", ["12E3", "12000", "7"]),
        ("id", ["ab1", "AB1"] * 3),
        ("month", ["2023.09", "2023.10", "2023.11"]),
    ],
)
def test_keys_keep_their_spelling_as_in_a_run(tmp_path, name, cells):
    (tmp_path / "t.csv").write_text(f"{name},x\n" + "".join(f"{cell},1\n" for cell in cells))
    assert read_table(tmp_path / "t.csv")[name].to_list() == cells


def outcome_of_reading(path):
    try:
        frame, notes, problems = table.read_typed(path, Dialect())
    except InputError:
        return "refused"
    return frame.schema, frame.rows(), notes, problems


@pytest.mark.parametrize(
    ("first_lines", "rate", "odd_line"),
    [
        ("", "1.250", 'L7,1.250,"1,5",x'),
        ("", "1.5", 'L7,1.5,"1,250",x'),
        ("", "2023.10", "L7,2023.11,1,x"),
        ("", "1.5", 'L7,1.5,1, "x"'),
        ("", "1.5", 'L7,1.5,1,"x\r\ny"'),
        ("", "1.5", 'L7,1.5,1,"x\nL8,1.5,1,y\nL9,1.5,1,z"'),
        ("", "1.5", "L7,1.5,1,x\0y"),
        ("", "1.5", "id,rate,n,note"),
        ("", "1.5", "Subtotal,2250,1500,"),
        ("", "1.5", "Page 2,,,"),
        ("// a,b,c,d\n", "x", "L7,x,1,x"),
    ],
)
def test_a_large_file_is_read_as_a_small_one_would_be(tmp_path, monkeypatch, first_lines, rate, odd_line):
    monkeypatch.setattr(fast_csv, "_MIN_FILE_BYTES", 0)
    rows = [f"L{row:09d},{rate},1,north east" for row in range(1500)]
    path = tmp_path / "t.csv"
    path.write_bytes((first_lines + "\n".join(["id,rate,n,note", *rows, odd_line, *rows[:400]])).encode())
    with_fast_path = outcome_of_reading(path)
    monkeypatch.setattr(table, "read_plain_csv", lambda *_: None)
    assert with_fast_path == outcome_of_reading(path)


CELL_KINDS = [
    ["1", "25", "-300", "4000", "n/a", ""],
    ["1.250", "12.500", "7", ""],
    ["1,250", "12,500", "7"],
    ["0.5", "12.25", "1.125", "1,234.5", "3"],
    ["0,5", "12,25", "1.125", "1.234,5", "€ 3"],
    ["0.5", "0,5", "12", "about 5", "5%"],
    ["007", "12", "1234567890123456789"],
    ["yes", "No", "1", "0", "NA"],
    ["north", "North", "NA", "-"],
    ["2024-03-25", "25/03/2024", "soon"],
    ["01.2023", "11.2023"],
    [""],
    ["€ 3", "$ 4", "5", "0"],
]


@pytest.mark.parametrize("seed", range(2))
def test_a_wide_table_is_read_as_it_would_be_column_by_column(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    columns = [[pick(rng, *kind) for _ in range(4)] for kind in (pick(rng, *CELL_KINDS) for _ in range(45))]
    names = [f"c{position}{pick(rng, '', '', '_id')}" for position in range(len(columns))]
    frame = pl.DataFrame(dict(zip(names, columns, strict=True)))
    path = tmp_path / "t.dat"
    path.write_text(frame.write_json() if seed % 2 else frame.write_csv(separator=";"))
    one_by_one = outcome_of_reading(path)
    monkeypatch.setattr(wide_tables, "_MIN_COLUMNS", 1)
    assert outcome_of_reading(path) == one_by_one != "refused"
