"""`creditlake init --score` on simulated loans."""

import tomllib

import polars as pl
import pytest

from tests.support import Bank, cli, loan_book

DEBT = pl.col("debt")
BAND = (DEBT * 5).cast(int).clip(0, 3)


def init(tmp_path, column, *flags, keep=("id", "bad", "age")):
    rows = loan_book(n=40).select(*keep, column)
    rows.write_csv(tmp_path / "loans.csv")
    score = rows.columns[-1]
    outcome = cli("init", tmp_path / "w", "--from", tmp_path / "loans.csv", "--target", "bad", "--score", score, *flags)
    if outcome.code:
        return outcome
    return tomllib.loads((tmp_path / "w" / "creditlake.toml").read_text())["portfolios"]["loans"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (DEBT.alias("model output"), {"holds": "pd", "unit": "fraction"}),
        ((DEBT * 100).alias("PD_12m"), {"holds": "pd", "unit": "percent"}),
        ((DEBT * 2000).alias("pd_bps"), {"holds": "pd", "unit": "basis_points"}),
        (DEBT.alias("PD (%)"), {"holds": "pd", "unit": "fraction"}),
        (
            BAND.replace_strict(range(4), ["2+", "2", "2-", "10"]).alias("rating"),
            {"holds": "grade", "grades": ["2+", "2", "2-", "10"]},
        ),
        (pl.format("{}%", (DEBT * 100).round(1)).alias("pd"), {"holds": "pd", "unit": "fraction"}),
        (pl.format("{}%", (DEBT * 30).round(1)).alias("int_rate"), {"holds": "score", "higher_is": "riskier"}),
        ((1 - DEBT).alias("prob_good"), {"holds": "score", "higher_is": "safer"}),
        ((800 - 300 * DEBT).round().alias("bureau"), {"holds": "score", "higher_is": "safer"}),
        ((4 - BAND).alias("band"), {"holds": "grade", "grades": ["4", "3", "2", "1"]}),
        (
            BAND.replace_strict(range(4), ["AA", "A", "BBB", "B+"]).alias("rating"),
            {"holds": "grade", "grades": ["AA", "A", "BBB", "B+"]},
        ),
    ],
)
def test_what_the_column_holds_is_guessed(tmp_path, column, expected):
    portfolio = init(tmp_path, column)
    assert portfolio["options"]["external"] == {"column": column.meta.output_name(), **expected}
    assert portfolio["models"][0] == "external" and "logistic" in portfolio["models"]


def test_a_very_good_score_is_no_leak_and_a_copy_of_it_is_no_feature(tmp_path):
    score = 500 - 200 * pl.col("bad") - 100 * DEBT
    assert init(tmp_path, score.alias("score"))["exclude"] == []
    (tmp_path / "w" / "creditlake.toml").unlink()
    assert init(tmp_path, (700 - DEBT).alias("score"), keep=("id", "bad", "age", "debt"))["exclude"] == ["debt"]


def test_a_heading_in_percent_decides_the_unit_of_a_portfolio_with_few_defaults(tmp_path):
    rows = pl.DataFrame({"PD (%)": pl.linear_space(0.05, 0.95, 200, eager=True), "bad": [0] * 198 + [1] * 2})
    rows.write_csv(tmp_path / "a.csv")
    outcome = cli("init", tmp_path / "w", "--from", tmp_path / "a.csv", "--target", "bad", "--score", "PD (%)")
    assert "PDs in percent" in outcome.out


def test_a_grade_that_is_cut_from_the_score_is_no_feature(tmp_path):
    grade = BAND.replace_strict(range(4), list("WXYZ")).alias("class")
    assert init(tmp_path, DEBT.alias("pd"), keep=("id", "bad", "age", "region", grade))["exclude"] == ["class"]


@pytest.mark.parametrize(
    ("column", "flags", "words"),
    [
        (BAND, ["--grades", "0,1"], "not listed (2, 3)"),
        (pl.when(pl.int_range(pl.len()) > 5).then(DEBT.cast(str)).otherwise(pl.lit("no hit")), [], "6 rows have text"),
    ],
)
def test_values_that_the_model_cannot_use_are_reported(tmp_path, column, flags, words):
    loan_book(n=40).select("id", "bad", own=column).write_csv(tmp_path / "a.csv")
    outcome = cli("init", tmp_path / "w", "--from", tmp_path / "a.csv", "--target", "bad", "--score", "own", *flags)
    assert words in " ".join(outcome.out.split())


@pytest.mark.parametrize("code", [0, 9999])
def test_a_code_for_no_score_is_found(tmp_path, code):
    score = pl.when(pl.col("age") < 23).then(code).otherwise((800 - 300 * DEBT).round())
    assert init(tmp_path, score.alias("score"), keep=("id", "bad"))["missing"]["codes"] == {"score": [code]}


@pytest.mark.parametrize(
    "column",
    [
        (1050 - 400 * DEBT).round().clip(0, 999).alias("score"),
        pl.when(DEBT > 0.7).then(99.99).otherwise(20 * DEBT).alias("pd"),
    ],
)
def test_the_end_of_a_scale_is_no_code(tmp_path, column):
    assert "missing" not in init(tmp_path, column)


def test_grades_without_a_clear_order_must_be_listed(tmp_path):
    column = BAND.replace_strict(range(4), ["gold", "silver", "bronze", "tin"]).alias("tier")
    init(tmp_path, column).refused(2, "--grades")
    portfolio = init(tmp_path, column, "--grades", "gold,silver,bronze,tin", "--models", "lda")
    assert portfolio["options"]["external"]["grades"] == ["gold", "silver", "bronze", "tin"]
    assert portfolio["models"] == ["external", "lda"]


@pytest.mark.slow("many runs")
def test_a_file_with_only_an_id_a_score_and_an_outcome_runs(tmp_path):
    assert init(tmp_path, (800 - 300 * DEBT).alias("score"), keep=("id", "bad"))["models"] == ["external"]
    bank = Bank(tmp_path / "w")
    assert "external" in bank.cli("check").out
    bank.run()
    assert bank.metric("external", "auc") > 0.6
