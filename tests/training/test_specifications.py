"""Several named specifications of one type of model."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from creditlake.methods.model_registry import FAMILIES
from creditlake.methods.preprocessing import preprocessor as preprocessing
from creditlake.methods.rating_scale import RatingScale
from creditlake.methods.training_data import FitSettings, Target
from tests.support import assert_sound, loan_book

# As file names, the first would replace the version's manifest, and the second would leave its folder.
LEAN, FULL = "manifest", "../Bank's <b>full</b> *"
OPTIONS = {LEAN: {"type": "logistic", "features": ["age", "region"]}, FULL: {"type": "logistic"}}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"models": ["lean"]}, ["no model 'lean'", "`type`"]),
        ({"models": ["lean"], "options": {"lean": {"type": "logistc"}}}, ["no model 'logistc'", "logistic"]),
        ({"models": ["lean"], "options": {"lean": {"type": "lda", "splines": ["age"]}}}, ["splines", "options.lean"]),
        ({"models": ["a\nb"], "options": {"a\nb": {"type": "lda"}}}, ["one line"]),
        ({"models": ["lda"], "options": {"lda": {"features": ["dept"]}}}, ["options.lda", "'dept'", "debt"]),
    ],
)
def test_a_wrong_specification_is_refused(bank, settings, words):
    bank.configure(**settings)
    bank.attempt().refused(2, *words)


def test_a_model_keeps_the_terms_that_only_other_models_features_explain(bank):
    book = loan_book().with_columns(district=pl.format("{} {}", "region", pl.int_range(pl.len()) % 2))
    options = {"districts": {"type": "logistic", "features": ["district"]}}
    bank.configure(models=["districts", "logistic", "lda"], features=["region", "district"], options=options)
    bank.deliver("2020.csv", book)
    bank.run()
    rows = bank.table("scores", sample="train").join(book, left_on="entity_id", right_on="id")
    # With a term for each district, a logistic regression gives each its own default rate, before calibration.
    saturated = rows.filter(pl.col("model") != "lda").group_by("model", "district").agg(pl.mean("pd", "bad"))
    assert saturated.height == 12
    shifts = logit(saturated["pd"].to_numpy()) - logit(saturated["bad"].to_numpy())
    assert_allclose(shifts, shifts[0], atol=1e-6)
    assert bank.table("coefficients")["model"].value_counts()["count"].to_list() == [6, 6, 6]


@pytest.mark.slow("many runs")
def test_named_models_are_fitted_stored_promoted_and_exported(bank, tmp_path):
    bank.configure(models=[LEAN, FULL, "logistic"], options=OPTIONS)
    bank.run()
    assert_sound(bank, ["scores", "leaderboard", "promotion_tests"])
    assert set(bank.table("models")["model_type"]) == {"logistic"}
    terms = bank.table("coefficients", model=LEAN)["term"]
    assert {term.split(" ")[0] for term in terms} == {"(intercept)", "age", "region"}
    pds = bank.table("scores").pivot("model", index="entity_id", values="pd").to_dict()
    assert_allclose(pds[FULL], pds["logistic"])
    assert [file.name for file in (bank.lake / "models" / "loans").iterdir()] == ["v0001"]

    assert bank.cli("models", "promote", FULL).code == 0
    bank.deliver("2021.csv", loan_book(2021, [1, 2]))
    bank.run("2021-03-01", "--refit")
    assert bank.table("models", status="champion").select("model", "model_version").row(0) == (FULL, 2)
    assert "&lt;b&gt;full" in (bank.lake / "published" / "report.html").read_text(encoding="utf-8")
    assert FULL in bank.cli("export", "--complete-rows").out

    scored = bank.cli("score", bank.root / "in" / "2021.csv", "--model", LEAN).csv(schema_overrides={"entity_id": str})
    both = scored.join(bank.table("scores", model=LEAN, model_version=2), "entity_id")
    assert both.height == 200
    assert_allclose(both["pd"], both["pd_right"])


@pytest.mark.slow("a fit of every type of model")
@pytest.mark.parametrize(
    ("outcome", "name"),
    [(outcome, name) for outcome, family in FAMILIES.items() for name in family if name not in ("altman", "external")],
)
def test_a_model_ignores_the_features_that_it_was_not_offered(outcome, name):
    rows = loan_book(n=25)
    target = Target("default", rows["bad"].to_numpy(), np.arange(rows.height))
    if outcome == "rating":
        classes = np.searchsorted([0.2, 0.4], rows["debt"].to_numpy() + 0.2 * target.values)
        target = Target("rating", classes, target.entities, scale=RatingScale(classes=[*"ABC"], upper_pd=[0.1, 0.3, 1]))
    _, design, _ = preprocessing.learn(rows.select("age", "debt", "income", "region"), target, preprocessing.Options())
    offered = design.only(["debt", "region"])
    model_class = FAMILIES[outcome][name]
    model = model_class.fit(offered, target, model_class.Options(), FitSettings(folds=3, max_candidates=1))
    expected = model.predict_pd(offered)
    model.offered_features = ["debt", "region"]
    assert_allclose(model.predict_pd(design), expected)
    assert set(model.contributions(design)) <= {"debt", "region"}
    assert pl.Series(expected).n_unique() > 1
