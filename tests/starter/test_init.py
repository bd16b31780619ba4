import subprocess
import tomllib

import numpy as np
import polars as pl
import pytest

from tests.sources.accounts_fixtures import workbook
from tests.starter.books import applications, init, line_of, loan_tape
from tests.support import Bank, change, cli, command, loan_book, own_environment


def test_says_what_it_guessed_and_left_out(tmp_path):
    noise = pl.Series(np.random.default_rng(0).random(1200))
    book = loan_book().with_columns(
        pl.when(pl.col("bad") == 1).then(noise).alias('days "late"'),
        name=pl.format("Borrower {}", pl.int_range(1200)),
        recoveries=noise,
        status=pl.when(pl.col("bad") == 1).then(pl.lit("closed")).otherwise(pl.lit("open")),
        later_score=pl.col("bad") + noise,
        branch_code=pl.int_range(1200) % 7,
        previous_defaults=pl.int_range(1200) % 3,
    )
    outcome, portfolio = init(tmp_path, book, "--target", "BAD", "--models", "logistic")
    assert (portfolio["id"], portfolio["target"], portfolio["default_value"]) == ("id", "bad", "1")
    assert set(portfolio["exclude"]) == {'days "late"', "name", "recoveries", "status", "later_score"}
    assert portfolio["categorical"] == ["branch_code"]
    assert portfolio["period"] == "month"
    assert "id is the id" in outcome.out and "month is the period" in outcome.out
    assert line_of(outcome, "income") == "income number feature"
    assert line_of(outcome, "name") == "name text left out a name"
    assert "left out a likely leak" in line_of(outcome, "status")
    Bank(tmp_path / "w").run(None)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("y", "good", "Bad"), ("y", 1, 2), ("y", "no", "yes"), ("performing", 1, 0), ("y", "A", "B")],
)
def test_guesses_the_default_value(tmp_path, name, good, bad):
    book = loan_book().with_columns(pl.col("bad").replace_strict({0: good, 1: bad})).rename({"bad": name})
    assert init(tmp_path, book, "--target", name)[1]["default_value"] == str(bad)


def test_takes_what_it_is_told(tmp_path):
    options = "--target bad --default-value 0 --id id --period month --name book --models lda"
    outcome, portfolio = init(tmp_path, loan_book(months=[3, 6, 9]), *options.split())
    assert [portfolio[key] for key in ("default_value", "period", "frequency", "models")] == [
        "0",
        "month",
        "quarter",
        ["lda"],
    ]
    assert "means default" not in outcome.out
    init(tmp_path, loan_book(), "--target", "bad")[0].refused(2, "already exists")


@pytest.mark.parametrize(
    ("frame", "options", "code", "words"),
    [
        (loan_book(), "--target nope", 2, "no column 'nope'"),
        (loan_book().with_columns(bad=1), "--target bad", 1, "only one class"),
        (loan_book(), "--target bad --default-value 2", 2, "never equals the --default-value '2'"),
        (loan_book(), "--target bad --good-value none", 2, "never equals the --good-value"),
        (loan_book(), "--target bad --default-value 1 --good-value 1.0", 2, "both"),
        (loan_book().with_columns(bad=pl.when(bad=1).then(pl.lit("X"))), "--target bad", 1, "write 0 in it"),
        (loan_book(), "--target debt", 2, "different values"),
        (loan_book(), "--target bad --id region", 1, "duplicate keys"),
        (loan_book(), "--target bad --period region", 2, "holds no dates"),
        (loan_book(), "--target bad --models forest", 2, "no model 'forest'"),
        (loan_book(), "--target bad --name ../up", 2, "letters, digits"),
        (loan_book(), "", 2, "--target COL"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, frame, options, code, words):
    init(tmp_path, frame, *options.split())[0].refused(code, words)
    assert not (tmp_path / "w").exists()


def test_an_example_needs_its_name_and_its_files(tmp_path):
    cli("init", tmp_path / "w", "--example", "card", "--data", tmp_path).refused(2, "Did you mean 'cards'?")
    cli("init", tmp_path / "w", "--example", "cards", "--data", tmp_path).refused(2, "UCI_Credit_Card.csv", "Download")


@pytest.mark.parametrize(
    ("marks", "options", "remark"),
    [
        ([1] * 3 + [0] * 27, [], "Found 3 defaults"),
        (["bad"] * 2 + ["good"] * 28, ["--default-value", "Bad"], "Found 2 defaults"),
        ([1] * 10 + [0] * 20, [], None),
    ],
)
def test_only_the_default_value_counts_as_a_default_in_accounts(tmp_path, marks, options, remark):
    year = "Ultimo anno disp."
    amounts = [f"{item}\nmigl EUR\n{year}" for item in ("TOTALE ATTIVO", "TOTALE PATRIMONIO NETTO", "TOTALE DEBITI")]
    header = ["Ragione sociale", "Codice fiscale", f"Chiusura bilancio\n{year}", "failed", *amounts]
    rows = [[f"Simulated {n}", f"{n + 1:011d}", "31/12/2020", mark, 100, 40, 60] for n, mark in enumerate(marks)]
    file = tmp_path / "aida.xlsx"
    file.write_bytes(workbook(Risultati=[header, *rows]))
    outcome = cli("init", tmp_path / "w", "--from", file, "--target", "failed", *options)
    assert "Recognised company accounts" in outcome.out, outcome.err
    [portfolio] = tomllib.loads((tmp_path / "w/creditlake.toml").read_text())["portfolios"].values()
    assert bool(portfolio["models"]) == (remark is None)
    assert remark is None or remark in outcome.out


def test_a_stray_value_of_the_target_is_unknown(tmp_path):
    outcome, portfolio = init(tmp_path, change(applications(), "bad", {0: 2}), "--target", "bad")
    assert (portfolio["default_value"], portfolio["good_value"]) == ("1", "0")
    assert "1 unknown" in outcome.out


def test_a_loan_tape_runs_as_it_is(tmp_path):
    tape = loan_tape()
    _, portfolio = init(tmp_path, tape, "--target", "loan_status", "--models", "logistic")
    assert (portfolio["id"], portfolio["period"]) == ("loan_id", "issue_d")
    assert (portfolio["default_value"], portfolio["good_value"]) == (["Charged Off", "Default"], "Fully Paid")
    bank = Bank(tmp_path / "w")
    bank.run(None)
    assert set(bank.table("features", status="used")["feature"]) == {"debt", "amount"}
    counts = dict(tape["loan_status"].value_counts().rows())
    outcomes = dict(bank.table("outcomes")["defaulted"].value_counts().rows())
    assert outcomes == {1: counts["Charged Off"] + counts["Default"], 0: counts["Fully Paid"]}
    assert bank.table("current_scores").height == tape.height


def test_values_can_be_given_several_times(tmp_path):
    options = ["--default-value", "charged off", "--default-value", "Late (31-120 days)"]
    options += ["--good-value", "Current", "--good-value", "Fully Paid"]
    outcome, portfolio = init(tmp_path, loan_tape(), "--target", "loan_status", *options)
    assert portfolio["default_value"] == ["Charged Off", "Late (31-120 days)"]
    assert portfolio["good_value"] == ["Current", "Fully Paid"]
    assert "not learnt from: 'Default'" in outcome.out


def test_running_loans_are_unknown_beside_repaid_ones(tmp_path):
    book = pl.DataFrame(
        {"income": np.arange(100) * 37 + 1000, "s": ["Charged Off", "Current", *["Fully Paid"] * 3] * 20}
    )
    outcome, _ = init(tmp_path, book, "--target", "s", "--default-value", "Charged Off")
    assert "20 defaults, 60 good and 20 unknown" in outcome.out


def test_text_in_the_file_stays_text_in_the_configuration(tmp_path):
    status = pl.col("bad").replace_strict({0: 'Fully "Paid"', 1: "Charged Off"})
    book = applications().with_columns(bad=pl.when(pl.int_range(600) < 9).then(pl.lit("x\n[evil]")).otherwise(status))
    _, portfolio = init(tmp_path, book.rename({"debt": 'a"b # c'}), "--target", "bad")
    assert portfolio["good_value"] == 'Fully "Paid"'


def test_the_status_none_is_good(tmp_path):
    book = applications().with_columns(pl.col("bad").replace_strict({0: "None", 1: "Default"}))
    _, portfolio = init(tmp_path, book, "--target", "bad")
    assert (portfolio["default_value"], portfolio["good_value"]) == ("Default", "None")
    assert cli("check", "-w", tmp_path / "w").code == 0


@pytest.mark.slow("Prefect, Dask or processes of their own")
def test_init_and_check_print_only_their_own_lines_even_in_ascii(tmp_path):
    applications().rename({"debt": "dette_à_échéance"}).write_csv(tmp_path / "b.csv")
    environment = own_environment(PYTHONIOENCODING="ascii")
    for arguments in (["init", tmp_path, "--from", tmp_path / "b.csv", "--target", "bad"], ["check", "-w", tmp_path]):
        done = subprocess.run(command(*arguments), env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert "dette_\\xe0_" in done.stdout
