"""The tables that only a refit of rating models has: two validations, and principal components."""

from typing import Any

import polars as pl

from creditlake.columns import ENTITY, KEY, NOTCH, PERIOD
from creditlake.data_lake.catalogue.ratings import PRINCIPAL_COMPONENTS, RATING_VALIDATION
from creditlake.methods.regression.pca import Components
from creditlake.methods.validation import splits
from creditlake.methods.validation.rating_agreement import agreement
from creditlake.methods.validation.splits import Split
from creditlake.run.tables import TableRows
from creditlake.sources.parsing.dates import add_months
from creditlake.training.holdout import latest_periods_split
from creditlake.training.labelled_rows import PanelRows
from creditlake.training.trainer import HeldOut, TrainedModels, Trainer

BASELINE = "same_as_last_year"


def rating_fit_tables(
    trainer: Trainer, rows: PanelRows, split: Split, trained: TrainedModels, held_out: HeldOut
) -> TableRows:
    """Rating models are validated both by entity and out of time. `held_out` is one of them; the other is run here."""
    out_of_time = None
    if split.is_out_of_time:
        out_of_time = held_out
        folds = splits.folds(rows.labels[ENTITY], trainer.settings.portfolio.validation.folds)
        by_entity = trainer.predict_held_out(rows, folds, trained, seen=split.train)
    else:
        by_entity = held_out
        if latest := latest_periods_split(trainer.settings, rows.labels):
            out_of_time = trainer.predict_held_out(rows, latest, trained, seen=split.train)

    validation = _agreement_rows("held_out_entities", by_entity, trained)
    if out_of_time:
        last_year = _rating_a_year_before(out_of_time.rows, rows.labels)
        validation += _agreement_rows("out_of_time", out_of_time, trained, last_year)
    design = trained.design
    numeric = [name for name in design.rows.columns if name in design.terms]
    components = Components.of(design.columns(numeric)).table(numeric) if numeric else []
    return {RATING_VALIDATION: validation, PRINCIPAL_COMPONENTS: components}


def _agreement_rows(
    validation: str, held_out: HeldOut, trained: TrainedModels, last_year: pl.Series | None = None
) -> list[dict[str, Any]]:
    """With last year's ratings as a baseline, every model is judged on only the rows that have one."""
    rated = dict(held_out.rated)
    is_counted = held_out.rows[NOTCH].is_not_null()
    if last_year is not None and last_year.count():
        rated[BASELINE] = (last_year - 1).to_frame("rating")
        is_counted = last_year.is_not_null()
    official = held_out.rows[NOTCH].filter(is_counted).to_numpy() - 1
    rows: list[dict[str, Any]] = []
    for name in (*trained.models, BASELINE):
        if name in rated:
            shares = agreement(rated[name].filter(is_counted), official, trained.target.scale)
            rows.append({"model": name, "validation": validation, "n": len(official), **shares})
    for name, reason in held_out.failures.items():
        rows.append({"model": name, "validation": validation, "reason": reason})
    return rows


def _rating_a_year_before(tested: pl.DataFrame, rows: pl.DataFrame) -> pl.Series:
    """For each tested row, the entity's latest official rating that is one to two years old."""
    earlier = tested.select(ENTITY, add_months(pl.col(PERIOD), -12).alias(PERIOD))
    ratings = rows.select(*KEY, NOTCH)
    return earlier.join_asof(ratings, on=PERIOD, by=ENTITY, tolerance="364d", check_sortedness=False)[NOTCH]
