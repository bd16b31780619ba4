"""What a refit publishes about itself."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import DEFAULT, ENTITY, PERIOD
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import Alert
from creditlake.methods.arrays import most_common
from creditlake.methods.binning import Binning
from creditlake.methods.comparison import hosmer_lemeshow
from creditlake.methods.design import Target
from creditlake.methods.features import MAX_LEVELS
from creditlake.methods.models.base import Tables
from creditlake.methods.models.scorecard import Scorecard
from creditlake.methods.preprocessing import Recipe
from creditlake.methods.validation import Metric
from creditlake.tasks.calibration import calibration
from creditlake.tasks.job import Job, Rows
from creditlake.tasks.training import HeldOut, Trained

_WEAK_AUC, _SUSPECT_AUC = 0.6, 0.99


def metrics(job: Job, trained: Trained, training: pl.DataFrame, held_out: HeldOut) -> list[dict[str, Any]]:
    rows = []
    for name, model in trained.models.items():
        on_train = job.kind.metrics(trained.fitted_pd[name], training)
        if name in held_out.pd:
            on_test = job.kind.metrics(held_out.pd[name], held_out.rows)
        else:
            on_test = [Metric(figure.metric, None, held_out.failures[name]) for figure in on_train]
        on_train += [
            Metric(figure, value)
            if np.isfinite(value)
            else Metric(figure, None, "a resample left too few rows in a class or level")
            for figure, value in (
                model.statistics | trained.inference | ({"shift": model.shift} if model.shift else {})
            ).items()
        ]
        for sample, figures in (("train", on_train), ("test", on_test)):
            rows += [{"model": name, "sample": sample} | figure._asdict() for figure in figures]
    return rows


def alerts(trained: Trained, test_auc: dict[str, float | None]) -> list[Alert]:
    recipe, p_value = trained.preprocessor.recipe, trained.mcar.p_value
    problems = {name: f"{name} was skipped: {reason}." for name, reason in trained.skipped.items()}
    problems |= {name: f"{name}: {' '.join(m.cautions)}" for name, m in trained.models.items() if m.cautions}
    problems |= {
        f"{column.name} (separating)": f"'{column.name}' was dropped: it {column.reason}. Add it to `exclude`."
        for column in recipe.dropped
        if column.cause == "separating"
    }
    champion = next(iter(trained.models))
    if (auc := test_auc[champion]) is None:
        problems["test AUC"] = f"{champion} has no test AUC; the metrics table says why. Supply more outcomes."
    elif auc < _WEAK_AUC:
        problems["test AUC"] = f"{champion} ranks poorly, with a test AUC of {auc:.3f}. Do not rely on it."
    elif auc > _SUSPECT_AUC:
        problems["test AUC"] = f"{champion} has a test AUC of {auc:.3f}. Look for a column that leaks the outcome."

    raised = [Alert(kind="model", subject=subject, message=message) for subject, message in problems.items()]
    if p_value is not None and p_value < recipe.options.mcar_level:
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        remedy = "the models get an indicator for each column with many gaps" if recipe.indicators else "see mcar_tests"
        message = f"Values are not missing completely at random (Little's test, {shown}); {remedy}."
        raised.append(Alert(kind="missing_data", subject="mcar", severity="info", message=message))
    return raised


def tables(
    job: Job, manifest: Manifest, trained: Trained, held_out: HeldOut, left_out: dict[str, str]
) -> dict[str, Rows]:
    mcar, scale = trained.mcar, manifest.master_scale
    test = {name: getattr(mcar, name) for name in ("statistic", "df", "p_value", "patterns", "n")}
    content: dict[str, Rows] = {
        **_by_model(manifest, trained),
        "features": _features(trained.preprocessor.recipe, left_out),
        "mcar_tests": [test | {"reason": " ".join(mcar.notes) or None}],
        "master_scale": [
            {"grade": grade, "grade_rank": rank, "lower_pd": lower, "upper_pd": upper}
            for rank, (grade, lower, upper) in enumerate(
                zip(scale.grades, [0, *scale.upper_pd], scale.upper_pd, strict=False), 1
            )
        ],
    }
    if trained.target.is_default:
        content["empirical_logits"] = [
            row for column in trained.design.rows for row in _empirical_logits(column, trained.target)
        ]
    if held_out.pd:
        keys = held_out.rows.select(DEFAULT, entity_id=ENTITY, period=PERIOD, fold=held_out.folds)
        scores = pl.concat(
            keys.hstack(manifest.grade(pd).drop("score")).with_columns(model=pl.lit(name))
            for name, pd in held_out.pd.items()
        )
        content["test_scores"] = scores.drop(DEFAULT)
        content["calibration"] = calibration(
            job, scores.with_columns(sample=pl.lit("test")), ["model", "sample", "grade"]
        )
    return content


def _by_model(manifest: Manifest, trained: Trained) -> Tables:
    tables: Tables = defaultdict(list)
    for name, model in trained.models.items():
        own = model.tables | {"coefficients": [c.model_dump() for c in model.coefficients]}
        if isinstance(model, Scorecard):
            own["scorecard"] = [
                row | {"levels": _json(row.get("levels"))} for row in model.card(**manifest.points.model_dump())
            ]
        if trained.target.is_default:
            figures = hosmer_lemeshow(trained.fitted_pd[name], trained.target.values, fitted_on_these=True)
            test: dict[str, Any] = dict(zip(("statistic", "df", "p_value"), figures, strict=True))
            test |= {
                "test": "hosmer_lemeshow",
                "reason": None if test["p_value"] is not None else "too few distinct PDs",
            }
            own["model_tests"] = [*own.get("model_tests", []), test]
        for table, rows in own.items():
            tables[table] += [{"model": name} | row for row in rows]
    return tables


def _json(levels: list[str] | None) -> str | None:
    return None if levels is None else json.dumps(levels, ensure_ascii=False)


def _empirical_logits(column: pl.Series, target: Target) -> list[dict[str, Any]]:
    """By decile or level, with a half added to each count. They show whether a straight line will do."""
    known = column.drop_nulls()
    if column.dtype.is_numeric():
        deciles = np.quantile(known, np.arange(1, 10) / 10, method="inverted_cdf")
        binning = Binning(feature=column.name, edges=np.unique(deciles).tolist())
    else:
        common = most_common(known)["value"][:MAX_LEVELS]
        binning = Binning(feature=column.name, groups=[[level] for level in common.sort()])
    n, bad = binning.counts(column, target)
    logits = np.log((bad + 0.5) / (n - bad + 0.5))
    return [
        {"feature": column.name, "bin_number": place + 1, "bin": label, "n": n[place], "defaults": bad[place]}
        | {"logit": logits[place], "odds_ratio": np.exp(logits[place] - logits[n.argmax()])}
        for place, label in enumerate(binning.labels)
        if n[place]
    ]


def _features(recipe: Recipe, left_out: dict[str, str]) -> list[dict[str, Any]]:
    reasons = left_out | {dropped.name: dropped.reason for dropped in recipe.dropped}
    used: list[dict[str, Any]] = [
        {"feature": n.name, "lower_cap": n.lower, "upper_cap": n.upper}
        | n.model_dump(include={"missing_share", "mean", "std"})
        for n in recipe.numbers
        if n.name in recipe.terms
    ]
    used += [
        {"feature": c.name, "missing_share": c.missing_share, "reference_level": c.levels[0]} for c in recipe.categories
    ]
    return [row | {"status": "used"} for row in used] + [
        {"feature": name, "status": "dropped", "reason": reason} for name, reason in reasons.items()
    ]
