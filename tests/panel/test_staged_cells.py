"""Ingest and the gate give the same results whatever the memory limit, and whether or not the cells were kept."""

import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake.columns import LINE, PERIOD
from creditlake.config.workspace import Workspace
from creditlake.data_lake.state import State
from creditlake.errors import InputError
from creditlake.panel.staged import reading
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.formats.base import MissingColumnError
from creditlake.sources.parsing.numbers import NeedsOtherColumnsError, NumberColumn, read_alone, read_numbers
from creditlake.tasks.ingest import ingest
from creditlake.tasks.validate import validate


class Gate:
    """Runs only ingest and validate."""

    def __init__(self, root, memory_limit="4GB", settings='id = "id"'):
        (root / "in").mkdir(parents=True)
        self.root = root
        self.state = State(first_as_of=date(2020, 1, 1))
        self.count = 0
        (root / "creditlake.toml").write_text(
            f'memory_limit = "{memory_limit}"\n[portfolios.loans]\n{settings}\nperiod = "month"\ntarget = "bad"\n'
            'gate.duplicate_keys = "quarantine"\nsources.book.path = "in"\n'
        )

    def night(self, files, as_of=date(2030, 1, 1)):
        for name, text in files.items():
            (self.root / "in" / name).write_bytes(text.encode())
        self.count += 1
        run = PortfolioRun(PortfolioSettings(Workspace.load(self.root), "loans"), f"{self.count:06d}", as_of)
        self.lake = run.lake
        with run.lake.lock():
            self.state = validate.task.fn(run, ingest.task.fn(run, self.state))

    def cells(self):
        return list(self.lake.root.glob("cache/cells/loans/*"))

    def clean_rows(self):
        return self.lake.scan([part for result in self.state.latest_gate_results() for part in result.clean_parts])


def book(seed, rows=1200, months=12):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "id": [f"L{number}" for number in range(rows)],
            "month": [f"2020-{month:02d}-28" for month in rng.integers(1, months + 1, rows)],
            "debt": [None if rng.random() < 0.05 else f"{value:.2f}" for value in rng.normal(100, 50, rows)],
            "age": rng.integers(18, 80, rows).astype(str),
            "kind": rng.choice(["car", "CAR", "home", "n/a"], rows),
            "bad": rng.integers(0, 2, rows).astype(str),
        }
    )


def with_cell(frame, column, row, text):
    return frame.with_columns(frame[column].clone().scatter(row, text))


def with_line(frame, line):
    lines = frame.write_csv().split("\n")
    return "\n".join([*lines[:600], line, *lines[600:]])


def with_faults(frame):
    frame = with_cell(with_cell(frame, "debt", 700, "?!"), "age", 30, "400.0")
    return pl.concat([with_cell(frame, "month", 500, "soon"), frame[3]])


# By name: the file's text, and whether it can be read in pieces.
FILES = {
    "faults": (lambda rows: with_faults(rows).write_csv(line_terminator="\r\n").rstrip(), True),
    "mark from other columns": (
        lambda rows: rows.with_columns(pl.col("debt").str.replace(r"\.", ","), fee=pl.lit("1.250")).write_csv(
            separator=";"
        ),
        True,
    ),
    "day first": (
        lambda rows: rows.with_columns(pl.col("month").str.to_date()).write_csv(date_format="%d/%m/%Y"),
        True,
    ),
    "title": (lambda rows: "Loans\n" + rows.write_csv(), False),
    "subtotal": (lambda rows: with_line(rows, "Subtotal,,5,,,"), False),
    "short line": (lambda rows: with_line(rows, "X1,2020-01-28"), False),
    "empty line": (lambda rows: with_line(rows, ",,,,,"), False),
    "cell of two lines": (lambda rows: with_cell(rows, "kind", 600, "a\nb").write_csv(), False),
    "NA as an id": (lambda rows: with_cell(rows, "id", 600, "NA").write_csv(), False),
}


def test_a_column_without_a_name_is_kept_although_the_first_piece_has_no_value_in_it(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MIN_PIECE_BYTES", 7000)
    rows = with_cell(book(0).with_columns(pl.lit(None, pl.String).alias("fee")), "fee", 600, "7")
    gate = Gate(tmp_path, "500KB")
    gate.night({"1.csv": rows.write_csv().replace("fee", "")})
    assert gate.clean_rows()["column_7"].drop_nulls().to_list() == [7]


def on_copies(function, items, _, **__):
    """As on a cluster, where the work and its results are pickled."""
    return (
        pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(i))))) for i in items
    )


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("faults", 1),
        *(
            pytest.param(name, seed, marks=pytest.mark.slow("many runs"))
            for name, seed in [*zip(FILES, range(0, 100, 2), strict=False), ("day first", 3)]
        ),
    ],
)
def test_no_result_depends_on_the_memory_limit(tmp_path, monkeypatch, name, seed):
    write, is_in_pieces = FILES[name]
    text = write(book(seed))
    monkeypatch.setattr(reading, "MIN_PIECE_BYTES", 7000)
    if seed % 2:
        monkeypatch.setattr(reading, "BATCH_ROWS", 700)
    settings = 'id = "id"' if seed % 3 or name == "NA as an id" else 'exclude = ["id"]'
    ample, tight = Gate(tmp_path / "ample", "4GB", settings), Gate(tmp_path / "tight", "500KB", settings)
    as_of = date(2020, 11, 1)  # Some rows are not yet known, so the cells are kept.
    ample.night({"1.csv": text}, as_of)
    for module in ("staged.reading", "file_checks"):
        monkeypatch.setattr(f"creditlake.panel.{module}.parallel_map", on_copies)
    tight.night({"1.csv": text}, as_of)

    [ample_file], [tight_file] = ample.state.deliveries, tight.state.deliveries
    assert (tight_file.cell_parts != ample_file.cell_parts) == is_in_pieces
    # A stored file is named after its content.
    assert (tight.state.tables, tight.state.baselines) == (ample.state.tables, ample.state.baselines)
    assert tight.state.alerts == ample.state.alerts
    assert_frame_equal(tight.clean_rows(), ample.clean_rows(), check_exact=True)
    for part in map(tight.lake.read_frame, tight_file.gate_result.clean_parts):
        assert part.height <= 50 and part.equals(part.sort(PERIOD, LINE))


def test_a_column_that_is_read_alone_has_the_values_that_it_has_among_the_others():
    cells = ["1.5", "1.250", "12.500", "990", "1,5", "1,250", "1.234,5", "12%", "12.500 €", "n/a", "?!", None]
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(40):
        style = ["point", "open", "native"][rng.integers(3)]
        columns = [pl.Series(name, [cells[at] for at in rng.integers(len(cells), size=2)], pl.String) for name in "ab"]
        try:
            together = read_numbers([NumberColumn(column) for column in columns], style, None, "")["a"]
            alone = read_alone(columns[0], style, None)
        except (InputError, NeedsOtherColumnsError) as error:
            outcomes.add(type(error))
            continue
        assert alone.values.equals(together.values) and alone.unreadable.equals(together.unreadable), columns
        outcomes.add("compared")
    assert outcomes == {"compared", InputError, NeedsOtherColumnsError}


def test_cells_are_kept_until_every_row_is_checked_and_damaged_ones_are_read_again(tmp_path):
    gate = Gate(tmp_path)
    rows = book(0, rows=60, months=2)
    gate.night({"1.csv": rows.write_csv()}, date(2020, 2, 1))
    [cells] = gate.cells()
    pl.read_parquet(cells.read_bytes()).with_columns(age=pl.lit("50")).write_parquet(cells)
    gate.night({}, date(2020, 3, 1))
    assert gate.clean_rows().sort(LINE)["age"].to_list() == rows["age"].cast(pl.Float64).to_list()
    assert gate.cells() == []


def test_a_version_with_other_dates_is_compared_with_cells_that_were_not_kept(tmp_path):
    gate = Gate(tmp_path)
    rows = book(0, rows=60, months=1)
    gate.night({"1.csv": rows.write_csv()})
    assert gate.cells() == []
    gate.night({"1.csv": rows.with_columns(month=pl.lit("2019-01-28")).write_csv()})
    assert gate.state.deliveries[1].revision.annulled_dates == [date(2020, 1, 28)]
    assert len(gate.cells()) == 1  # This file may well be overwritten again.


def test_the_findings_on_many_files_stay_in_the_order_of_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr("creditlake.panel.validation._MAX_UNPACKED_FILES", 1)
    gate = Gate(tmp_path)
    for names in (["1.csv", "2.csv"], ["3.csv"]):
        gate.night({name: book(0, rows=30, months=1).write_csv() + f"{name},2020-01-28,1,30,car,0\n" for name in names})
        for table in ("data_quality", "quarantine"):
            expected = gate.lake.scan([result.tables[table] for result in gate.state.latest_gate_results()])
            assert_frame_equal(gate.lake.read_frame(gate.state.tables[table]), expected)
    assert gate.state.packs


def test_the_error_for_a_missing_column_can_pass_between_workers():
    error = pickle.loads(pickle.dumps(MissingColumnError("no id", "id", ["a"])))
    assert (str(error), error.name, error.in_file) == ("no id", "id", ["a"])
