"""The tables that describe the training rows and the test scores, recomputed from the delivered rows."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2

from creditlake.config.analysis import Analysis
from creditlake.data_lake.catalogue.analysis import TWO_WAY_LOGITS
from creditlake.methods.training_data import Target
from creditlake.training.analysis.empirical_logits import empirical_logit_tables
from creditlake.training.fit_tables import ANALYSIS_TABLES
from tests.support import Bank, assert_sound, loan_book

pytestmark = pytest.mark.xdist_group("analysis")


def book():
    """`twice_age` is collinear with `age`, and the districts add up to the regions."""
    row = pl.int_range(pl.len())
    district = pl.format("{} {}", "region", row % 2)
    return loan_book().with_columns(sex=row % 2, twice_age=2 * pl.col("age"), district=district)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("analysis"))
    bank.configure(
        models=["logistic"],
        protected=["sex"],
        exclude=["income"],
        expected_signs={"debt": 1},
        analysis={"pairs": [["debt", "region"], ["income", "region"]], "bins": 2},
    )
    bank.deliver("2020.csv", book())
    bank.run()
    return bank


@pytest.fixture(scope="module")
def training(analysed):
    return book().filter(pl.col("id").is_in(analysed.table("scores", sample="train")["entity_id"].implode()))


def capped(column):
    return np.clip(column, *np.percentile(column, [1, 99]))


def test_the_tables_keep_their_keys_and_leave_out_a_protected_column(analysed):
    assert_sound(analysed, [table.name for table in ANALYSIS_TABLES])
    for table in ANALYSIS_TABLES:
        assert "sex" not in analysed.table(table.name).write_csv()


def test_screening_and_correlations(analysed, training):
    rows = training.with_columns(
        **{name: capped(training[name].to_numpy()) for name in ("debt", "twice_age")}
    ).to_pandas()
    screening = {row["feature"]: row for row in analysed.table("feature_screening").rows(named=True)}
    for feature in ("debt", "region", "twice_age", "district"):
        expected = smf.logit(f"bad ~ {feature}", rows).fit(disp=False)
        found = [screening[feature][name] for name in ("n", "statistic", "df", "p_value")]
        assert found == pytest.approx([len(rows), expected.llr, expected.df_model, expected.llr_pvalue])
    assert screening["debt"]["correlation"] == pytest.approx(stats.pointbiserialr(rows["bad"], rows["debt"]).statistic)
    assert (screening["debt"]["expected_sign"], screening["region"]["correlation"]) == (1, None)

    with_age = dict(analysed.table("feature_correlations", feature="age")["other_feature", "correlation"].rows())
    expected = stats.pearsonr(rows["debt"], capped(rows["age"])).statistic
    assert with_age == pytest.approx({"debt": expected, "twice_age": 1})


def test_conditional_odds_ratios(analysed, training):
    median = round(float(np.quantile(training["debt"], 0.5, method="inverted_cdf")), 3)
    is_high = pl.col("debt") > median
    cells = analysed.table("two_way_logits", feature="debt", bin_number=2).rows(named=True)
    assert [cell["given_bin"] for cell in cells] == ["east", "north", "south"]
    for cell in cells:
        assert (cell["reference_bin"], cell["bin"]) == (f"(-inf, {median}]", f"({median}, inf]")
        rows = training.filter(region=cell["given_bin"])
        counts = [[rows.filter(part, bad=bad).height + 0.5 for bad in (1, 0)] for part in (is_high, ~is_high)]
        expected = Table2x2(counts)
        found = [cell[name] for name in ("odds_ratio", "odds_ratio_lower", "odds_ratio_upper")]
        assert found == pytest.approx([expected.oddsratio, *expected.oddsratio_confint()])
    assert "'income' is not a feature" in analysed.table("two_way_logits", feature="income")["reason"].item()


def test_a_two_way_table_has_bins_for_flags_and_gaps_and_explains_a_missing_reference():
    rows = pl.DataFrame({"flag": [0] + [1] * 29, "amount": [None, *range(11), *[99] * 18]})
    target = Target("default", np.arange(30) % 2, np.arange(30))
    tables = empirical_logit_tables(Analysis(pairs=[("flag", "amount")], bins=2), rows, target)
    cells = TWO_WAY_LOGITS.conform(tables[TWO_WAY_LOGITS], model_version=1)
    assert cells["bin", "given_bin", "n", "odds_ratio"].rows() == [
        ("= 1", "(-inf, 10]", 11, None),
        ("= 1", "(10, inf]", 18, None),
        ("= 0", "(missing)", 1, 1),
    ]
    assert cells["reason"].count() == 2


def test_distributions_by_outcome(analysed, training):
    test = analysed.table("test_scores").join(book(), left_on="entity_id", right_on="id")
    quartiles = ["n", "lower_quartile", "median", "upper_quartile"]
    for outcome, bad in {"good": 0, "default": 1}.items():
        debt = training.filter(bad=bad)["debt"]
        box = analysed.table("feature_distributions", feature="debt", outcome=outcome)[quartiles].row(0)
        assert box == pytest.approx([len(debt), *np.percentile(debt, [25, 50, 75])])

        pd = test.filter(bad=bad)["pd"].to_numpy()
        scores = 600 + 20 * np.log2((1 - pd) / pd / 50)
        box = analysed.table("score_distributions", outcome=outcome)[quartiles].row(0)
        assert box == pytest.approx([len(scores), *np.percentile(scores, [25, 50, 75])])
        bins = analysed.table("score_histograms", outcome=outcome).sort("bin_number")
        counts, _ = np.histogram(scores, [*bins["lower_score"], bins["upper_score"][-1]])
        assert bins["n"].to_list() == counts.tolist() and bins["share"].sum() == pytest.approx(1)


def test_the_report_shows_the_tables(analysed):
    page = (analysed.lake / "published/report.html").read_text(encoding="utf-8")
    for text in ("Box plots of debt", "Odds ratios of debt", "no two-way table of income", "Scores by outcome"):
        assert text in page


@pytest.mark.parametrize(
    ("pair", "words"),
    [(["debt", "age"], "'age' is protected"), (["debt", "debt"], "two different"), (["dept", "region"], "mean 'debt'")],
)
def test_a_wrong_pair_is_refused(bank, pair, words):
    bank.configure(protected=["age"], analysis={"pairs": [pair]})
    bank.cli("check").refused(2, words)


@pytest.mark.slow("many runs")
def test_many_training_rows_are_sampled_except_in_two_way_tables(bank):
    bank.configure(models=["logistic"], analysis={"max_rows": 500, "pairs": [["region", "age"]]})
    bank.run()
    assert set(bank.table("feature_screening")["n"]) == {500}
    assert bank.table("two_way_logits")["n"].sum() == bank.table("models")["train_rows"].item() > 500
    assert "a random sample of 500 rows" in (bank.lake / "published/report.html").read_text(encoding="utf-8")


@pytest.mark.slow("many runs")
def test_a_portfolio_of_categories_has_no_correlations_and_the_description_can_be_left_out(bank):
    bank.configure(models=["logistic"], features=["region"], analysis={"describe": False})
    bank.run()
    assert all(bank.table(table.name).is_empty() for table in ANALYSIS_TABLES)
    bank.configure(models=["logistic"], features=["region"])
    bank.run("2021-01-02", "--refit")
    assert bank.table("feature_screening")["df"].item() == 2 and bank.table("feature_correlations").is_empty()
