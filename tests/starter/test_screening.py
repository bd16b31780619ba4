"""`init` finds leaks and codes, and lets the user settle what is doubtful."""

import os
import subprocess
import tomllib

import duckdb
import numpy as np
import polars as pl
import pytest

from creditlake.starter.survey.codes import may_be_category_codes, special_codes
from tests.starter.books import applications, init, line_of, loan_tape
from tests.support import Bank, command

RNG = np.random.default_rng(0)


def test_leaks_are_found_under_names_that_say_nothing(tmp_path):
    tape = loan_tape().drop("last_fico_range_high").rename({"total_rec_prncp": "v1", "out_prncp": "v2"})
    fee = pl.when(pl.col("loan_status") == "Charged Off", pl.int_range(600) % 2 == 0).then(pl.col("debt") * 9)
    outcome, portfolio = init(tmp_path, tape.with_columns(v3=fee.otherwise(0)), "--target", "loan_status")
    assert set(portfolio["exclude"]) == {"last_pymnt_d", "v1", "v2", "v3"}
    assert "together with amount (AUC 1.00)" in line_of(outcome, "v1")
    assert "whether the loan has ended" in line_of(outcome, "v2")


def test_an_identity_of_three_columns_is_a_leak(tmp_path):
    rng = np.random.default_rng(1)
    paid = pl.col("amount") * rng.uniform(0.1, 0.8, 600)
    book = applications().with_columns(v1=paid, v2=(pl.col("amount") - paid) * (1 - 0.15 * pl.col("bad")))
    _, portfolio = init(tmp_path, book, "--target", "bad")
    assert portfolio["exclude"] and set(portfolio["exclude"]) <= {"amount", "v1", "v2"}


def test_an_interaction_that_gives_the_outcome_away_is_a_leak(tmp_path):
    first = pl.int_range(600) % 3 == 0
    book = applications().with_columns(
        v1=pl.format("level {}", first), v2=pl.format("level {}", first.xor(pl.col("bad") == 1))
    )
    _, portfolio = init(tmp_path, book, "--target", "bad")
    assert "v2" in portfolio["exclude"] and "debt" not in portfolio["exclude"]


@pytest.mark.parametrize("seed", range(3))
def test_honest_columns_are_not_taken_for_leaks(tmp_path, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(300, 25))
    bad = (x[:, :5].sum(axis=1) + rng.logistic(size=300) > 2).astype(int)  # The true AUC is about 0.9.
    _, portfolio = init(tmp_path, pl.DataFrame(x.round(3)).with_columns(bad=bad), "--target", "bad")
    assert portfolio["exclude"] == []


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*RNG.poisson(1, 500), 13, 96, 98, 98], [96, 98]),
        ([*RNG.normal(size=500), -999], [-999]),
        ([*RNG.integers(300, 851, 500), 9999], [9999]),
        ([*RNG.integers(0, 200, 500), *[-1] * 30], [-1]),
        ([*RNG.integers(18, 86, 500), *[99] * 40], [99]),
        ([*RNG.integers(1000, 90_000, 500), *[9999] * 40], [9999]),
        ([*RNG.integers(18, 100, 2000)], []),
        ([*RNG.poisson(3, 2000).clip(0, 9)], []),
        ([*RNG.integers(-9, 10, 500)], []),
    ],
)
def test_special_codes(values, codes):
    assert special_codes(pl.Series("x", values, dtype=pl.Float64, strict=False)) == codes


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("wohnung", RNG.integers(1, 6, 300), True),
        ("v", RNG.choice([10, 20, 35], 300), True),
        ("v", RNG.poisson(0.8, 300), False),
        ("num_children", RNG.integers(1, 6, 300), False),
        ("v", RNG.integers(0, 2, 300), False),
    ],
)
def test_category_codes(name, values, expected):
    assert may_be_category_codes(pl.Series(name, values, dtype=pl.Float64)) == expected


def coded_book():
    late = pl.when(pl.int_range(600) % 25 == 0).then(98).otherwise(pl.int_range(600) % 7 // 2)
    return applications().with_columns(times_late=late, wohnung=1 + pl.int_range(600) % 5)


def test_doubts_are_listed_and_a_pipe_is_never_asked(tmp_path):
    outcome, portfolio = init(tmp_path, coded_book(), "--target", "bad")
    assert "doubtful feature likely special codes: 98, in 24 of the rows" in line_of(outcome, "times_late")
    assert "doubtful feature its 5 whole numbers" in line_of(outcome, "wohnung")
    assert (portfolio["categorical"], portfolio["missing"]) == ([], {"codes": {}})
    assert "?" not in outcome.out


def test_special_codes_count_as_missing_in_the_run_in_score_and_in_sql(tmp_path):
    init(tmp_path, coded_book(), "--target", "bad", "--models", "scorecard,logistic")
    bank = Bank(tmp_path / "w")
    config = bank.root / "creditlake.toml"
    config.write_text(config.read_text().replace("# times_late = [98]", "times_late = [98]"))
    bank.run(None)
    assert bank.table("features", feature="times_late").select("upper_cap", "missing_share").row(0) == pytest.approx(
        (3, 0.04), abs=0.01
    )
    assert bank.table("adjustments", method="code_as_missing")["count"].sum() == 24
    file = bank.write("a.csv", "debt,amount,times_late,wohnung\n0.3,5000,98,1\n0.3,5000,,1\n0.3,5000,3,1\n")
    coded, blank, worst = bank.cli("score", file, "--model", "logistic").csv()["pd"]
    assert coded == blank != worst
    options = ["--model", "logistic", "--complete-rows", "--table", "t"]
    statement = bank.cli("export", *options).out
    with duckdb.connect() as db:
        db.execute(f"create table t as from '{file}'")
        assert sorted(db.sql(statement).pl()["pd"], key=str) == [pytest.approx(worst), None, None]


@pytest.mark.slow("Prefect, Dask or processes of their own")
@pytest.mark.parametrize("options", [[], ["--yes"]])
def test_a_terminal_is_asked_unless_yes_is_given(tmp_path, options):
    pty = pytest.importorskip("pty")
    coded_book().with_columns(pl.col("bad").replace_strict({0: "K", 1: "M"})).write_csv(tmp_path / "b.csv")
    keyboard, terminal = pty.openpty()
    # The target's values are turned round, the special code is accepted, and wohnung is made a category.
    os.write(keyboard, b"y\ndefault\ngood\ny\ny\ny\n")
    arguments = command("init", tmp_path / "w", "--from", tmp_path / "b.csv", "--target", "bad", *options)
    with subprocess.Popen(arguments, stdin=terminal, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        with pytest.raises(OSError):  # Linux ends a closed terminal's output with an error.
            while os.read(keyboard, 4096):
                pass
    os.close(keyboard)
    assert process.returncode == 0
    portfolio = tomllib.loads((tmp_path / "w/creditlake.toml").read_text())["portfolios"]["b"]
    settled = [portfolio["default_value"], portfolio["categorical"], portfolio["missing"]["codes"]]
    assert settled == (["M", [], {}] if options else ["K", ["wohnung"], {"times_late": [98]}])
