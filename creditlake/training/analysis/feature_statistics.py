"""Each feature's test against default, its correlations, and its distribution by outcome, in the training rows."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from creditlake.data_lake.catalogue.analysis import FEATURE_CORRELATIONS, FEATURE_DISTRIBUTIONS, FEATURE_SCREENING
from creditlake.methods.arrays import Floats, as_matrix, sorted_non_missing
from creditlake.methods.descriptive.correlations import Correlations, pairwise_correlations
from creditlake.methods.pd_models.base import require_both_classes
from creditlake.methods.preprocessing.preprocessor import Preprocessor, capped
from creditlake.methods.regression.clustering import entity_clusters
from creditlake.methods.regression.screening import one_variable_test
from creditlake.methods.training_data import Design, FitError, Target
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.training.analysis.outcomes import box_plot_row, rows_by_outcome
from creditlake.training.trainer import TrainedModels

_NO_CORRELATION = "too few rows have both values, or one of the two is constant in those rows"


def feature_statistics_tables(settings: PortfolioSettings, trained: TrainedModels) -> TableRows:
    """For a target of ratings, there is only the table of correlations between features."""
    design, target = _sample(trained, settings.portfolio.analysis.max_rows, settings.portfolio.validation.seed)
    recipe = trained.preprocessor.recipe
    numbers = recipe.numbers
    names = [number.name for number in numbers]
    values = as_matrix(capped(design.rows, numbers)).reshape(len(target.values), len(names))
    correlations = pairwise_correlations(np.column_stack([values, target.values]), target.weights)
    tables: TableRows = {FEATURE_CORRELATIONS: _correlations_table(names, correlations)}
    if target.is_default:
        with_default = dict(zip(names, correlations.values[-1, :-1], strict=True))
        signs = settings.kind.expected_signs() | settings.portfolio.expected_signs
        terms = _terms_of_each_feature(trained.preprocessor, design, values)
        tables[FEATURE_SCREENING] = _screening_table(terms, target, with_default, signs)
        tables[FEATURE_DISTRIBUTIONS] = [row for name in names for row in _box_plots(design.rows[name], target)]
    return tables


def _sample(trained: TrainedModels, max_rows: int, seed: int) -> tuple[Design, Target]:
    row_count = trained.design.rows.height
    if row_count <= max_rows:
        return trained.design, trained.target
    rows = np.sort(np.random.default_rng(seed).choice(row_count, max_rows, replace=False))
    return trained.design.take(rows), trained.target.take(rows)


def _correlations_table(names: list[str], correlations: Correlations) -> pl.DataFrame:
    first, second = np.nonzero(~np.eye(len(names), dtype=bool))
    features = pl.Series(names, dtype=pl.String)
    return pl.DataFrame(
        {
            "feature": features.gather(first),
            "other_feature": features.gather(second),
            "n": correlations.n[first, second],
            "correlation": pl.Series(correlations.values[first, second], nan_to_null=True),
        }
    ).with_columns(reason=pl.when(pl.col("correlation").is_null()).then(pl.lit(_NO_CORRELATION)))


def _terms_of_each_feature(preprocessor: Preprocessor, design: Design, values: Floats) -> Iterator[tuple[str, Floats]]:
    """Each feature with all its terms, including those that the design lacks because other features explain them.

    `values` has the capped numbers.
    """
    recipe = preprocessor.recipe
    if any(number.missing_share and number.name not in recipe.terms for number in recipe.numbers):
        values = preprocessor.fill(design.rows)
    for number, column in zip(recipe.numbers, values.T, strict=True):
        terms = [design.columns([number.name]) if number.name in recipe.terms else (column - number.mean) / number.std]
        if number.name in recipe.indicators:
            terms.append(design.rows[number.name].is_null().to_numpy())
        yield number.name, np.column_stack(terms)
    for category in recipe.categories:
        yield category.name, np.column_stack(list(category.dummies(design.rows[category.name]).values()))


def _screening_table(
    terms: Iterable[tuple[str, Floats]], target: Target, correlations: dict[str, float], signs: dict[str, int]
) -> list[dict[str, Any]]:
    """`correlations` has each numeric feature's correlation with default."""
    clusters = entity_clusters(target)
    rows = []
    for feature, X in terms:
        test = _test(X, target, clusters)
        reasons = [test["reason"]] if "reason" in test else []
        correlation = correlations.get(feature)
        if correlation is not None and np.isnan(correlation):
            correlation = None
            reasons.append("the feature or the outcome is constant in the rows that have a value")
        rows.append(
            {
                "feature": feature,
                "n": len(target.values),
                "defaults": target.values.sum(),
                **test,
                "correlation": correlation,
                "expected_sign": signs.get(feature) or None,
                "reason": "; ".join(reasons) or None,
            }
        )
    return rows


def _test(X: Floats, target: Target, clusters: np.ndarray | None) -> dict[str, Any]:
    try:
        require_both_classes(target)
    except FitError:
        return {"reason": "not tested, because too few of the rows have one of the outcomes"}
    test = one_variable_test(X, target, clusters)
    return (
        test if test["df"] else {"reason": "not tested, because it is constant in the sample; raise analysis.max_rows"}
    )


def _box_plots(column: pl.Series, target: Target) -> list[dict[str, Any]]:
    rows = []
    for outcome, has_outcome in rows_by_outcome(target.values).items():
        ordered = sorted_non_missing(column.filter(has_outcome))
        missing = has_outcome.sum() - len(ordered)
        rows.append({"feature": column.name, "missing": missing, **box_plot_row(outcome, ordered)})
    return rows
