"""Back-test each external model on its own grades, and report the rows for which it has no usable value."""

import numpy as np
import polars as pl

from creditlake.columns import DEFAULT, IN_DEFAULT, PERIOD
from creditlake.config.operations import Monitoring
from creditlake.data_lake.catalogue.external import EXTERNAL_BACKTESTS
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered
from creditlake.data_lake.registry import Manifest, ModelVersion
from creditlake.data_lake.state import Alert, AlertKind, ModelId, State
from creditlake.methods.pd_models.external import External
from creditlake.methods.preprocessing.preprocessor import without_codes
from creditlake.methods.rating_scale import grade_index
from creditlake.methods.validation.metrics import jeffreys_p_value
from creditlake.monitoring.lights import with_lights
from creditlake.panel.periods import period_label
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.score_history import ChunkScores, ScoreHistory, is_live, labels_of

_ALL = "(all)"
_NO_VALUE = "(no value)"
_SUMS = pl.col("n", "defaults", "expected").sum()
_NOT_INDEPENDENT = "borrowers have rows in several periods, which are not independent"


def external_backtests(
    settings: PortfolioSettings, state: State, history: ScoreHistory, version: ModelVersion, memo: Memo
) -> pl.DataFrame:
    """Return the table's rows, and add the alerts on unusable values to the state."""
    manifest = version.manifest
    codes = version.preprocessor.recipe.options.codes
    tables = [EXTERNAL_BACKTESTS.empty()]
    for name, model in version.models.items():
        if not isinstance(model, External):
            continue
        calls = (
            (history.near(chunk, manifest.version).with_labels(DEFAULT, IN_DEFAULT), manifest, name, model, codes)
            for chunk in history.panel.chunks
        )
        counts = gathered(memo.map(_count_in_chunk, calls), "counts").with_columns(period_label(settings.frequency))
        state.alerts += _value_alerts(settings, name, model, counts, is_champion=name == state.champion)
        grades = model.options.grades or manifest.master_scale.grades
        tests = _tests(counts, grades, settings.monitoring_thresholds, has_repeats=state.step_months is not None)
        tables.append(EXTERNAL_BACKTESTS.conform(tests, model=name, model_version=manifest.version))
    return pl.concat(tables)


def _count_in_chunk(
    scores: ChunkScores, manifest: Manifest, name: str, model: External, codes: dict[str, list[float]]
) -> Outputs:
    """By date and grade, the number of performing `rows`, and the sums over those that test the model."""
    column = without_codes(scores.chunk.read([model.options.column]), codes).to_series()
    risk = model.usable_risk(column)
    pd = model.pd_of(column, model.shift - manifest.shift_after_validation(name))
    ranks = risk if model.options.grades else grade_index(pd, manifest.master_scale.upper_pd)
    rows = labels_of(scores.chunk, [PERIOD, DEFAULT, IN_DEFAULT]).with_columns(
        pd=pd, grade_rank=pl.Series(np.where(np.isnan(risk), np.nan, ranks + 1)).fill_nan(None).cast(pl.Int64)
    )
    is_tested = pl.col(DEFAULT).is_not_null()
    if not model.is_as_given:
        rows = rows.hstack(scores.latest(ModelId(manifest.version, name), ["sample", "is_purged"]))
        is_tested &= (is_live() | (pl.col("sample") == "test")).fill_null(False)
    counts = (
        rows.filter(~pl.col(IN_DEFAULT))
        .group_by("period", "grade_rank")
        .agg(
            rows=pl.len(),
            n=is_tested.sum(),
            defaults=pl.col(DEFAULT).cast(pl.Int64).filter(is_tested).sum(),
            expected=pl.col("pd").filter(is_tested).sort().sum(),
        )
    )
    yield "counts", counts.sort("period", "grade_rank")


def _tests(counts: pl.DataFrame, grades: list[str], thresholds: Monitoring, *, has_repeats: bool) -> pl.DataFrame:
    names = dict(enumerate(grades, 1))
    by_grade = counts.filter(pl.col("n") > 0).with_columns(
        grade=pl.col("grade_rank").replace_strict(names, default=_NO_VALUE, return_dtype=pl.String)
    )
    together = by_grade.drop_nulls("grade_rank").with_columns(grade=pl.lit(_ALL), grade_rank=pl.lit(None, pl.Int64))
    by_period = pl.concat([by_grade, together])
    cells = (
        pl.concat([by_period.with_columns(period=pl.lit(None, pl.Date)), by_period])
        .group_by("period", "grade_rank", "grade")
        .agg(_SUMS)
        .sort("period", "grade_rank", "grade", nulls_last=True)
        .with_columns(mean_pd=pl.col("expected") / pl.col("n"), default_rate=pl.col("defaults") / pl.col("n"))
    )
    figures = [column.cast(pl.Float64).to_numpy() for column in cells.select("n", "defaults", "mean_pd")]
    is_dependent = pl.col("period").is_null() & has_repeats
    cells = cells.with_columns(
        p_value=pl.when(~is_dependent).then(pl.Series(jeffreys_p_value(*figures))),
        reason=pl.when(is_dependent).then(pl.lit(_NOT_INDEPENDENT)),
        # The grades of a period are corrected together. Each of the other two rows is a test of its own.
        family=pl.when(pl.col("grade_rank").is_null()).then("grade"),
    )
    return with_lights(cells, ["period", "family"], thresholds).drop("expected", "family")


def _value_alerts(
    settings: PortfolioSettings, name: str, model: External, counts: pl.DataFrame, *, is_champion: bool
) -> list[Alert]:
    lacking = pl.col("rows").filter(pl.col("grade_rank").is_null()).sum().alias("lacking")
    count, total = counts.select(lacking, pl.sum("rows")).row(0)
    if not count:
        return []
    latest = counts.filter(pl.col("period") == pl.col("period").max())
    latest_count, latest_total = latest.select(lacking, pl.sum("rows")).row(0)
    message = (
        f"{name} has no usable value in '{model.options.column}' for {count:,} of {total:,} rows, and for "
        f"{latest_count:,} of the {latest_total:,} in the latest period. A missing value gets a PD of "
        f"{model.pd_of(pl.Series([None], dtype=pl.Float64), model.shift)[0]:.2%}"
    )
    message += ", and a grade that is not listed gets at least that of the worst." if model.options.grades else "."
    # The quality gate would stop the portfolio if it had to set this share of the rows aside.
    is_critical = is_champion and latest_count > settings.portfolio.gate.max_quarantined_share * latest_total
    return [
        Alert(
            kind=AlertKind.DATA_QUALITY,
            subject=f"{name} (no value)",
            severity="critical" if is_critical and model.options.missing_pd is None else "warning",
            message=message,
            action="Supply the values, or state their PD as the option missing_pd. See external_backtests.",
        )
    ]
