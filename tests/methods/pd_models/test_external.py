"""External models convert a column to PDs. Stated PDs keep every digit, and fitted ones agree with statsmodels."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pydantic import ValidationError
from scipy.special import expit, logit
from sklearn.metrics import log_loss, roc_auc_score

from creditlake.methods.pd_models.external import External, ExternalOptions
from creditlake.methods.training_data import Design, FitError, FitSettings, Target

ROWS = 3000
RNG = np.random.default_rng(1)
TRUE_PD = expit(RNG.normal(-2.5, 1, ROWS))
DEFAULT = (RNG.random(ROWS) < TRUE_PD).astype(int)
SCORE = 600 - 20 * (logit(TRUE_PD) + np.log(50)) / np.log(2)


def design(values):
    return Design(pl.DataFrame({"x": values}, strict=False).fill_nan(None), {}, build=None)


def fit(values, default=DEFAULT, **options):
    target = Target("default", default, np.arange(len(default)))
    model = External.fit(design(values), target, ExternalOptions(column="x", **options), FitSettings())
    return External.model_validate_json(model.model_dump_json()).model_copy(update={"cautions": model.cautions})


@pytest.mark.parametrize(
    ("unit", "values"),
    [("fraction", [0, 0.011, 0.07, 1]), ("percent", [0, 1.1, 7, 100]), ("basis_points", [0, 110, 700, 10_000])],
)
def test_a_pd_is_given_back_to_the_last_digit(unit, values):
    model = fit(TRUE_PD * values[-1], unit=unit)
    assert model.predict_pd(design(values)).tolist() == [0, 0.011, 0.07, 1]
    assert np.isfinite(model.log_odds(design(values))).all()
    assert model.is_as_given and not model.cautions


def test_a_recalibrated_pd_keeps_its_odds_ratios_and_reaches_the_default_rate():
    model = fit(TRUE_PD / 3, recalibrate=True)
    pd = model.predict_pd(design(TRUE_PD / 3))
    assert pd.mean() == pytest.approx(DEFAULT.mean())
    assert np.ptp(logit(pd) - logit(TRUE_PD / 3)) < 1e-9
    assert not model.is_as_given


@pytest.mark.parametrize(("higher_is", "safer_score"), [("safer", 620), ("riskier", 580)])
def test_a_stated_scaling_doubles_the_odds(higher_is, safer_score):
    scores = SCORE if higher_is == "safer" else 1200 - SCORE
    model = fit(scores, holds="score", higher_is=higher_is, scaling={"score": 600, "odds": 50, "doubling": 20})
    assert model.predict_pd(design([600, safer_score])) == pytest.approx([1 / 51, 1 / 101])
    assert model.predict_pd(design(scores)) == pytest.approx(TRUE_PD)


@pytest.mark.parametrize(("higher_is", "sign"), [("safer", 1), ("riskier", -1)])
def test_a_score_without_scaling_gets_the_logistic_regression(higher_is, sign):
    scores = sign * SCORE
    model = fit(scores, holds="score", higher_is=higher_is)
    expected = sm.Logit(DEFAULT, sm.add_constant((scores - scores.mean()) / scores.std())).fit(disp=0)
    assert model.predict_pd(design(scores)) == pytest.approx(expected.predict(), rel=0.01)
    assert model.estimates() == pytest.approx(expected.params, abs=0.002)


@pytest.mark.parametrize("codes", [[0], [9999], [-1, 0, 9001, 9002]])
def test_codes_among_the_training_scores_count_as_missing_values(codes):
    has_code = np.arange(ROWS) % 20 == 0
    scores = np.where(has_code, np.resize(np.repeat(codes, 20), ROWS), SCORE.round())
    model = fit(scores, higher_is="safer")
    without_codes = fit(np.where(has_code, np.nan, scores), higher_is="safer")
    assert model.predict_pd(design(scores)) == pytest.approx(
        without_codes.predict_pd(design(np.where(has_code, np.nan, scores)))
    )
    assert model.codes == codes and "missing.codes" in model.cautions[0]


@pytest.mark.parametrize(
    "scores",
    [SCORE.round().clip(520, 600), (SCORE / 20).round(), np.exp(SCORE / 29 - 15).round(), 2 ** (SCORE / 20).round()],
    ids=["bounded", "coarse", "skewed", "geometric"],
)
def test_real_scores_are_not_taken_for_codes(scores):
    assert fit(scores, higher_is="safer").codes == []


def test_long_tails_neither_flatten_the_pds_nor_change_the_ranking():
    scores = SCORE.copy()
    scores[SCORE.argsort()[[0, 1, -2, -1]]] = [-1e6, -3e5 - 0.5, 2e5 + 0.5, 5e6 + 0.5]
    default = DEFAULT.copy()
    default[SCORE.argmax()] = 1  # One default with an extremely safe score is enough to flatten a plain regression.
    pd = fit(scores + 0.25, default, higher_is="safer").predict_pd(design(scores + 0.25))
    assert log_loss(default, pd) < log_loss(default, TRUE_PD) + 0.01
    assert roc_auc_score(default, pd) == pytest.approx(roc_auc_score(default, -scores), abs=1e-12)


def test_the_other_keys_say_what_the_column_holds():
    assert ExternalOptions(column="x", grades=["A", "B"]).holds == "grade"
    assert ExternalOptions(column="x", higher_is="safer").holds == "score"


def test_a_wrong_direction_is_refused_or_reported():
    with pytest.raises(FitError, match="higher_is"):
        fit(SCORE, holds="score", higher_is="riskier")
    assert "check that it holds PDs" in fit(1 - TRUE_PD).cautions[0]


def test_a_wrong_unit_is_reported():
    assert "Check `unit`" in fit(TRUE_PD, unit="percent").cautions[0]


@pytest.mark.parametrize("seed", range(10))
def test_estimated_grade_pds_rise_and_rank_as_the_grades_do(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(12, 0.5))  # Some grades are rare or empty.
    ranks = np.searchsorted(np.cumsum(shares), TRUE_PD.argsort().argsort() / ROWS)
    model = fit(ranks.astype(float), holds="grade", grades=list(range(12)))
    pd = model.predict_pd(design(ranks.astype(float)))
    assert (np.diff([0, *model.grade_pds, 1]) > 0).all()
    assert roc_auc_score(DEFAULT, pd) == pytest.approx(roc_auc_score(DEFAULT, ranks), abs=1e-12)
    assert pd.mean() == pytest.approx(DEFAULT.mean())


def test_large_grades_get_their_own_default_rates():
    rates = [0.01, 0.012, 0.2]
    default = np.concatenate([np.arange(20_000) < 20_000 * rate for rate in rates]).astype(int)
    model = fit(np.repeat(["A", "B", "C"], 20_000), default, holds="grade", grades=["A", "B", "C"])
    assert model.grade_pds == pytest.approx(rates, rel=0.02)


def test_a_grade_matches_whatever_its_case_and_a_new_one_gets_the_worst_pd():
    grades = np.where(TRUE_PD > 0.1, "B", "A")
    model = fit(grades, holds="grade", grades=["A", "B"], pds=[0.05, 0.2], missing_pd=0.15)
    assert model.predict_pd(design(["a", " B", "Z", None])).tolist() == [0.05, 0.2, 0.2, 0.15]


def test_a_value_that_is_missing_or_impossible_never_gets_a_safe_pd():
    model = fit(TRUE_PD / 2)
    assert model.predict_pd(design([None, -1.0, 7.0])) == pytest.approx([DEFAULT.mean(), DEFAULT.mean(), 1])
    model = fit(SCORE, holds="score", higher_is="safer")
    assert model.predict_pd(design([None, 9999.0])) == pytest.approx(DEFAULT.mean(), rel=1e-3)

    is_unscored = TRUE_PD > 0.2
    model = fit(np.where(is_unscored, np.nan, TRUE_PD))
    assert model.missing_pd == pytest.approx(DEFAULT[is_unscored].mean(), abs=0.01)
    model = fit(np.where(TRUE_PD < 0.02, np.nan, TRUE_PD))
    assert model.missing_pd >= DEFAULT.mean()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"holds": "score"}, "higher_is"),
        ({"holds": "pd", "higher_is": "safer"}, 'only with holds = "score"'),
        ({"holds": "grade"}, "two or more"),
        ({"holds": "grade", "grades": ["A", "a"]}, "distinct"),
        ({"holds": "grade", "grades": ["A", "B"], "pds": [0.2, 0.1]}, "rise"),
        ({"holds": "grade", "grades": ["A", "B"], "pds": [0.5, 2]}, "less than or equal to 1"),
    ],
)
def test_options_that_disagree_are_refused(options, words):
    with pytest.raises(ValidationError, match=words):
        ExternalOptions(column="x", **options)
