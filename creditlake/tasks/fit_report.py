"""What a refit publishes about itself."""

from typing import Any

import polars as pl

from creditlake.columns import DEFAULT, ENTITY, PERIOD
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import Alert
from creditlake.methods.arrays import Floats
from creditlake.methods.preprocessing import Recipe
from creditlake.methods.validation import Metric
from creditlake.tasks.calibration import calibration
from creditlake.tasks.job import Job, Rows
from creditlake.tasks.training import HeldOut, Trained

_WEAK_AUC, _SUSPECT_AUC = 0.6, 0.99


def metrics(
    job: Job, trained: Trained, training: pl.DataFrame, fitted_pd: dict[str, Floats], held_out: HeldOut
) -> list[dict[str, Any]]:
    rows = []
    for name, model in trained.models.items():
        on_train = job.kind.metrics(fitted_pd[name], training)
        if name in held_out.pd:
            on_test = job.kind.metrics(held_out.pd[name], held_out.rows)
        else:
            on_test = [Metric(figure.metric, None, held_out.failures[name]) for figure in on_train]
        on_train += [Metric(*statistic) for statistic in model.statistics.items()]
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
        "coefficients": [
            {"model": name} | c.model_dump() for name, m in trained.models.items() for c in m.coefficients
        ],
        "features": _features(trained.preprocessor.recipe, left_out),
        "mcar_tests": [test | {"reason": " ".join(mcar.notes) or None}],
        "master_scale": [
            {"grade": grade, "grade_rank": rank, "lower_pd": lower, "upper_pd": upper}
            for rank, (grade, lower, upper) in enumerate(
                zip(scale.grades, [0, *scale.upper_pd], scale.upper_pd, strict=False), 1
            )
        ],
    }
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
