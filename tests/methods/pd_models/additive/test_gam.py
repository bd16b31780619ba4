from itertools import combinations, permutations

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit
from sklearn.metrics import log_loss, roc_auc_score

from creditlake.methods.pd_models.additive.bins import BinnedFeature
from creditlake.methods.pd_models.additive.booster import Sample, TermBooster
from creditlake.methods.pd_models.additive.gam import Gam, GamOptions
from creditlake.methods.pd_models.additive.tidying import tidy
from creditlake.methods.training_data import Design, FitError, FitSettings, Target

CODE = 999.0


def design_of(rows):
    return Design(rows, {}, build=None)


def fit(rows, y, weights=None, entities=None, settings=None, **options):
    target = Target("default", np.asarray(y), np.arange(len(y)) if entities is None else entities, weights)
    settings = FitSettings(**{"folds": 3} | (settings or {}))
    return Gam.fit(design_of(rows), target, GamOptions(**{"learning_rate": 0.3} | options), settings)


def book(seed, n=2500, interaction=1.5, level=-1.5):
    """Return features, defaults and the true log-odds. Gaps in debt are safe, and the code for age is risky."""
    rng = np.random.default_rng(seed)
    debt, age, noise = rng.normal(size=(3, n))
    job = rng.choice(["a", "b", "c", "d", "e", "f"], n)
    has_gap, has_code = rng.random((2, n)) < 0.08
    log_odds = level + 0.8 * (job == "b") + np.where(has_gap, -2.5, debt) + np.where(has_code, 2, -0.5 * age)
    log_odds += interaction * np.sign(debt) * np.sign(age) * ~has_gap * ~has_code
    columns = {"debt": np.where(has_gap, np.nan, debt), "age": np.where(has_code, CODE, age), "noise": noise}
    return pl.DataFrame(columns | {"job": job}).fill_nan(None), (rng.random(n) < expit(log_odds)).astype(int), log_odds


@pytest.fixture(scope="module")
def free():
    return fit(*book(0)[:2], special={"age": [CODE]})


@pytest.fixture(scope="module")
def signed():
    """The true effects go against these signs for some values of the other feature."""
    return fit(*book(0)[:2], settings={"signs": {"debt": 1, "age": -1}}, special={"age": [CODE]})


def pairs_of(model):
    return [table.features for table in model.terms if len(table.features) == 2]


def test_it_finds_the_pair_and_comes_close_to_the_true_pds(free):
    rows, y, truth = book(1, n=10_000)
    pd = free.predict_pd(design_of(rows))
    assert pairs_of(free)[0] == ["debt", "age"]
    assert roc_auc_score(y, pd) > roc_auc_score(y, truth) - 0.035
    assert np.polyfit(logit(pd), truth, 1)[0] == pytest.approx(1, abs=0.15)
    assert pd.mean() == pytest.approx(expit(truth).mean(), abs=0.02)


def test_it_takes_no_pairs_if_the_truth_is_additive_or_the_user_allows_none():
    assert pairs_of(fit(*book(0, n=1000, interaction=0)[:2], special={"age": [CODE]})) == []
    assert pairs_of(fit(*book(0, n=1000)[:2], max_pairs=0)) == []


def assert_monotone(model, rows, signs):
    """Move one feature through every edge, with all else fixed. No tolerance is allowed."""
    for feature, sign in signs.items():
        edges = [edge for t in model.terms for bins in t.binnings if bins.feature == feature for edge in bins.edges]
        values = pl.DataFrame({feature: np.unique([-1e300, *edges, 1e300])})
        swept = rows.drop(feature).join(values, how="cross", maintain_order="left_right")
        log_odds = model.log_odds(design_of(swept)).reshape(rows.height, -1)
        assert (sign * np.diff(log_odds) >= 0).all()


def test_expected_signs_hold_through_the_pairs(signed, free):
    rows = book(1, n=150)[0]
    rows = pl.concat([rows, rows.with_columns(job=pl.lit("new"), noise=None)], how="vertical_relaxed")
    assert ["debt", "age"] in pairs_of(signed)
    assert_monotone(signed, rows, {"debt": 1, "age": -1})
    with pytest.raises(AssertionError):
        assert_monotone(free, rows, {"debt": 1})


def test_gaps_and_special_values_are_free_of_the_sign(signed):
    rows = pl.DataFrame({"debt": [None, 0.0, 0.0], "age": [0.0, 0.0, CODE], "noise": 0.0, "job": "a"})
    gap, ordinary, code = signed.log_odds(design_of(rows))
    assert gap < ordinary - 1 and code > ordinary + 1


def test_what_training_never_saw_gets_the_average_effect(free):
    row = book(1, n=50)[0].drop_nulls()[0]
    shares = book(0)[0]["job"].value_counts(normalize=True)
    average = free.log_odds(design_of(row.drop("job").join(shares, how="cross"))) @ shares["proportion"].to_numpy()
    unseen = row.drop("job").join(pl.DataFrame({"job": ["new", None]}), how="cross")
    np.testing.assert_allclose(free.log_odds(design_of(unseen)), average, atol=1e-8)


def test_contributions_are_the_shapley_values_found_by_brute_force(signed):
    rows = book(1, n=30)[0]
    reference = pl.DataFrame({"debt": 0.1, "age": -0.2, "noise": 0.3, "job": "a"})
    shares = book(0)[0]["job"].value_counts(normalize=True)

    def worth(known):
        mixed = rows.with_columns(pl.lit(reference[name][0]).alias(name) for name in set(rows.columns) - set(known))
        if "job" in known:
            return signed.log_odds(design_of(mixed))
        return sum(p * signed.log_odds(design_of(mixed.with_columns(job=pl.lit(job)))) for job, p in shares.rows())

    worths = {frozenset(known): worth(known) for size in range(5) for known in combinations(rows.columns, size)}
    contributions = signed.contributions(design_of(rows), design_of(reference))
    for name in rows.columns:
        earlier = [frozenset(order[: order.index(name)]) for order in permutations(rows.columns)]
        expected = np.mean([worths[known | {name}] - worths[known] for known in earlier], axis=0)
        np.testing.assert_allclose(contributions.get(name, 0), expected, atol=1e-12)


@pytest.mark.parametrize("signs", [{}, {"debt": 1, "age": -1, "noise": 1}])
def test_the_tables_give_lightgbms_own_predictions(signs):
    rows, y, _ = book(2, n=1500)
    rows = rows.with_columns(job=pl.Series(np.random.default_rng(0).integers(0, 50, len(y))).cast(pl.String))
    target = Target("default", y, np.arange(len(y)))
    features = [BinnedFeature.learn(c, 70, [CODE] * (c.name == "age"), signs.get(c.name, 0)) for c in rows]
    sample = Sample(np.arange(len(y)), np.zeros(len(y)))
    effects = []
    expected = 0
    for binned, terms in [
        (features, [(0,), (1,), (2,), (3,)]),
        ([feature.in_pair for feature in features], [(0, 1), (1, 2), (0, 2), (1, 3)]),
    ]:
        booster = TermBooster(binned, terms, target, {"num_leaves": 12, "min_data_in_leaf": 3}, sample)
        booster.train(30)
        effects.append(booster.effects(30))
        matrix = np.hstack([codes[binned[j].bin_of_row] for j, codes in booster.codes.items()])
        expected += booster.booster.predict(matrix, raw_score=True)
    intercept, tables = tidy(features, *effects, rows, target)
    np.testing.assert_allclose(intercept + sum(table.log_odds(rows) for table in tables), expected, atol=1e-7)
    assert [table.mean_effect for table in tables] == pytest.approx([0] * len(tables), abs=1e-7)
    assert all(table.n.sum() == len(y) for table in tables)


def test_rows_of_one_borrower_do_not_vouch_for_each_other():
    rows, y, _ = book(0, n=200, interaction=0)
    repeated = np.repeat(np.arange(200), 6)
    new_rows, new_y, _ = book(1, interaction=0)

    def loss(entities):
        model = fit(rows[repeated], y[repeated], entities=entities, max_rounds=200, max_pairs=1)
        return log_loss(new_y, model.predict_pd(design_of(new_rows)))

    assert loss(repeated) < log_loss(new_y, np.full(len(new_y), y.mean())) < loss(None)


def test_a_sample_of_many_rows_keeps_the_level_of_the_pds():
    rows, y, truth = book(0, n=30_000, interaction=0, level=-4.5)
    model = fit(rows, y, settings={"max_rows": 800}, special={"age": [CODE]}, max_pairs=0)
    assert model.predict_pd(design_of(rows)).mean() == pytest.approx(y.mean(), rel=0.15)
    assert model.terms[0].n.sum() == len(y) and model.terms[0].defaults.sum() == y.sum()
    # The cut-off and the level are learnt on these rows, so they must not have too many defaults.
    assert y[model.tuned.rows].mean() == pytest.approx(y.mean(), rel=0.25)
    assert expit(model.tuned.log_odds).mean() == pytest.approx(expit(truth).mean(), rel=0.25)


def test_bins_have_round_edges_also_for_heavy_tails_and_many_zeros():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(20_000) < 0.9, 0, rng.pareto(0.3, 20_000))
    feature = BinnedFeature.learn(pl.Series("x", values), max_bins=64, special=[], sign=0)
    assert 55 <= feature.range_count <= 64 and feature.counts[: feature.range_count].all()
    assert np.mean([edge == float(f"{edge:.3g}") for edge in feature.binning.edges]) > 0.9
    np.testing.assert_array_equal(feature.in_pair.bin_of_row, feature.in_pair.binning.index(pl.Series(values)))


def test_what_it_cannot_do_is_said():
    rows, y, _ = book(0, n=300)
    with pytest.raises(FitError, match="'job' is a category"):
        fit(rows, y, special={"job": [1]})
    with pytest.raises(FitError, match="no feature has two bins"):
        fit(rows.select(name=pl.int_range(300).cast(pl.String)), y)
    with pytest.raises(FitError, match="no better than chance"):
        fit(pl.DataFrame({"x": -np.sort(y) + np.linspace(0, 0.1, 300)}), np.sort(y), settings={"signs": {"x": 1}})
    [caution] = fit(rows, y, settings={"signs": {"job": 1}}, max_pairs=0).cautions
    assert "'job'" in caution


@pytest.mark.slow("many fits")
@pytest.mark.parametrize("seed", range(12))
def test_awkward_samples_give_a_monotone_model_that_can_be_stored(seed):
    rng = np.random.default_rng(seed)
    rows, y, _ = book(seed, n=int(rng.choice([60, 200, 1500])))
    rows = rows.with_columns(
        noise=pl.col("noise").sinh().sinh().sinh().clip(-1e200, 1e200),
        flag=pl.Series(rng.random(len(y)) < 0.02 + 0.05 * y).cast(pl.Int8),
        town=pl.Series(rng.zipf(1.3, len(y)) % 400).cast(pl.String).scatter([0, 1], None),
        codes_only=pl.Series(rng.choice([CODE, np.nan], len(y))).fill_nan(None),
    )
    signs = {name: int(rng.choice([1, -1])) for name in ("age", "noise", "flag", "codes_only")} | {"debt": 1}
    weights = rng.uniform(0.1, 3, len(y)) if seed % 2 else None
    model = fit(rows, y, weights, settings={"signs": signs}, special={"codes_only": [CODE]})
    stored = Gam.model_validate_json(model.model_dump_json())
    np.testing.assert_array_equal(stored.log_odds(design_of(rows)), model.log_odds(design_of(rows)))
    assert_monotone(stored, rows.head(60), signs)


def test_threads_change_nothing_and_print_nothing(monkeypatch, capfd):
    rows, y, _ = book(0, n=300)
    alone = fit(rows, y, max_rounds=40)
    monkeypatch.setattr("creditlake.methods.arrays._MIN_THREADED_ROWS", 0)
    assert fit(rows, y, max_rounds=40).model_dump_json() == alone.model_dump_json()
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow("long simulations")
def test_repeated_rows_of_a_borrower_are_no_evidence_for_pairs():
    borrowers = np.repeat(np.arange(600), 8)
    models = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(600, 8))
        y = rng.random(600) < expit(-2 + X[:, 0] - 0.7 * X[:, 1] + 0.4 * X[:, 2] ** 2)
        rows = pl.DataFrame(X[borrowers], schema=list("abcdefgh"), orient="row")
        models.append(fit(rows, y[borrowers].astype(int), entities=borrowers, settings={"folds": 5}, learning_rate=0.1))
    assert not any(len(table.binnings) == 2 for model in models for table in model.terms)
