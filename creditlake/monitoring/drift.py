"""Compare each period's features and scores with those of the champion's training rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from creditlake.columns import PERIOD
from creditlake.config.operations import Monitoring
from creditlake.data_lake.catalogue.monitoring import DRIFT
from creditlake.data_lake.partitions.chunks import Chunk, PartitionedRows
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import Alert, AlertKind, ModelId, Severity
from creditlake.errors import listing
from creditlake.methods.arrays import Integers, value_counts
from creditlake.methods.pd_models.base import Model
from creditlake.methods.training_data import Design
from creditlake.methods.validation.backtests import two_proportion_p_value
from creditlake.methods.validation.psi import Bins
from creditlake.panel.periods import period_label
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.predict import model_inputs
from creditlake.scoring.score_history import ChunkScores, ScoreHistory, labels_of

SCORE = "score"
# Contributions are averaged over an evenly spaced sample of about this many rows in all, but no fewer in a period.
_SAMPLE_ROWS = 50_000
_MIN_SAMPLE_ROWS_PER_PERIOD = 1000
_MIN_REPORTED_POINTS = 0.05
# A period is of a usual size if it has this share of the rows of the largest among this many recent periods.
_MIN_PERIOD_SHARE = 0.1
_COMPARED_PERIODS = 13


class DriftReview(NamedTuple):
    alerts: list[Alert]
    critical_period: date | None  # the period of a critical alert, which may lead to an automatic decision


@dataclass(frozen=True)
class _PointsShift:
    """How far a period's mean score has moved since training, in points."""

    by_feature: dict[str, float]

    @property
    def total(self) -> float:
        return sum(self.by_feature.values())


def mean_contributions(model: Model, design: Design) -> dict[str, float]:
    """Each feature's mean contribution to the log-odds of these rows."""
    sample = design.take(np.arange(0, design.rows.height, 1 + design.rows.height // _SAMPLE_ROWS))
    return {name: float(values.mean()) for name, values in model.contributions(sample).items()}


def drift_table(
    settings: PortfolioSettings, history: ScoreHistory, version: ModelVersion, champion: str, memo: Memo
) -> pl.DataFrame:
    panel = history.panel
    columns = settings.kind.drift_rows.meta.root_names()
    partitions = [[chunk.only(*columns) for chunk in partition] for partition in panel.partitions]
    sizes = [
        result["sizes"].read() for result in memo.map(_period_sizes, [(chunks, settings) for chunks in partitions])
    ]
    max_rows = max(_MIN_SAMPLE_ROWS_PER_PERIOD, _SAMPLE_ROWS // max(1, sum(map(len, sizes))))
    inputs = model_inputs(version, panel.no_rows(), settings.name).columns

    def strides(periods: pl.DataFrame) -> dict[date, int]:
        # A large period's sample does not shrink as periods are added, so that it need not be read again.
        return {day: 1 + (n - 1) // (_SAMPLE_ROWS if n > _SAMPLE_ROWS else max_rows) for day, n in periods.rows()}

    calls = [
        (
            [history.near(chunk, version.manifest.version) for chunk in chunks],
            settings,
            version,
            champion,
            inputs,
            strides(periods),
        )
        for chunks, periods in zip(partitions, sizes, strict=True)
    ]
    return gathered(memo.map(_drift_in_partition, calls, local_threads=1), "drift")


def _period_sizes(chunks: list[Chunk], settings: PortfolioSettings) -> Outputs:
    sizes = [(period, len(rows)) for period, rows in _rows_by_period(settings, chunks).items()]
    yield "sizes", pl.DataFrame(sizes, {"period": pl.Date, "n": pl.Int64}, orient="row")


def _drift_in_partition(
    chunks: list[ChunkScores],
    settings: PortfolioSettings,
    version: ModelVersion,
    champion: str,
    inputs: list[str],
    strides: dict[date, int],
) -> Outputs:
    thresholds = settings.monitoring_thresholds
    partition = PartitionedRows.of_partition([scores.chunk for scores in chunks])
    rows_by_period = _rows_by_period(settings, partition.chunks)
    samples = {period: rows[:: strides[period]] for period, rows in rows_by_period.items()}
    shifts = _points_shifts(partition, inputs, version, champion, samples)
    # A macro series has one value for a whole period, so its PSI would always be red.
    unwatched = set(settings.kind.period_level_features)
    if settings.portfolio.macro:
        unwatched.update(settings.portfolio.macro.series)
    features = {name: bins for name, bins in version.reference.features.items() if name not in unwatched}
    # The score and all features are tested at once, so the significance level is divided among them.
    level = thresholds.psi_level / (1 + len(features) if thresholds.correction == "holm" else 1)
    # A model without contributions is taken to use every feature that it was offered.
    contributing = version.reference.effects.get(champion) or version.models[champion].offered_features
    table = []

    def add_row(
        period: date, feature: str, stability: dict[str, Any], points_shift: float | None, is_used: bool
    ) -> None:
        key = {"model": champion, "model_version": version.manifest.version, "period": period, "feature": feature}
        table.append({**key, "points_shift": points_shift, "is_used": is_used, **stability})

    # If a model's training PDs are not typical, its reference PDs are cross-validated, and those rows are left out.
    is_comparable = (pl.col("sample") != "train") | version.models[champion].has_typical_training_pds
    model = ModelId(version.manifest.version, champion)
    pd = pl.concat(
        scores.latest(model, ["sample", "pd"]).select(pl.when(is_comparable).then("pd")) for scores in chunks
    )["pd"]
    for period, rows in rows_by_period.items():
        comparable = pd.gather(rows).drop_nulls()
        which_rows = "rows" if len(comparable) == len(rows) else "rows outside training"
        stability = _stability(version.reference.scores[champion], comparable, thresholds, level, which_rows)
        add_row(period, SCORE, stability, shifts[period].total if shifts else None, is_used=True)
    for column in _columns_in_turn(partition, list(features), settings.memory.chunk_rows):
        name, bins = column.name, features[column.name]
        label = f"{name} (feature)" if name == SCORE else name
        for period, rows in rows_by_period.items():
            stability = _stability(
                bins, column if len(rows) == len(column) else column.gather(rows), thresholds, level, "rows"
            )
            points_shift = shifts[period].by_feature.get(name, 0.0) if shifts else None
            add_row(period, label, stability, points_shift, is_used=not contributing or name in contributing)
    yield "drift", DRIFT.conform(sorted(table, key=lambda row: row["period"]))


def _columns_in_turn(partition: PartitionedRows, names: list[str], chunk_rows: int) -> Iterator[pl.Series]:
    """Read as many columns at a time as fit in the memory of one chunk."""
    count = max(1, len(names) * chunk_rows // partition.height)
    for start in range(0, len(names), count):
        yield from partition.read(names[start : start + count])


def review(drift: pl.DataFrame, thresholds: Monitoring, doubling_points: float) -> DriftReview:
    """Alerts for the latest period of a usual size, so that a few rows neither open a critical alert nor close one."""
    measured = drift.filter(pl.col("status") != "unknown")
    sizes = measured.group_by("period").agg(pl.max("n")).sort("period")
    usual_size = pl.col("n").rolling_max(_COMPARED_PERIODS, min_samples=1)
    latest = sizes.filter(pl.col("n") >= _MIN_PERIOD_SHARE * usual_size)["period"].max()
    drifted = measured.filter(pl.col("period") == pl.lit(latest, pl.Date), pl.col("status") != "green")
    score_has_drifted = SCORE in drifted["feature"]
    material_points = np.log2(1 + thresholds.material_pd_change) * doubling_points
    alerts = [_drift_alert(row, _severity(row, score_has_drifted, material_points)) for row in drifted.rows(named=True)]
    is_critical = any(alert.severity == "critical" for alert in alerts)
    return DriftReview(alerts, drifted["period"][0] if is_critical else None)


def _severity(row: dict[str, Any], score_has_drifted: bool, material_points: float) -> Severity:
    """Drift matters as far as it moves the PDs. A model without contributions shows that only in its score."""
    if not row["is_used"]:
        return "info"
    is_material = score_has_drifted or abs(row["points_shift"] or 0) >= material_points
    if row["status"] == "red":
        return "critical" if is_material else "warning"
    # A reason tells of new gaps or categories, whose effect the mean score does not show.
    return "warning" if is_material or row["reason"] else "info"


def _rows_by_period(settings: PortfolioSettings, chunks: list[Chunk]) -> dict[date, Integers]:
    is_watched = settings.kind.drift_rows
    rows = pl.concat(labels_of(chunk, [PERIOD, *is_watched.meta.root_names()]) for chunk in chunks)
    rows = rows.with_row_index().filter(is_watched)
    dates = rows.select(pl.col("period").unique()).with_columns(label=period_label(settings.frequency))
    rows = rows.select("index", pl.col("period").replace_strict(dates["period"], dates["label"], return_dtype=pl.Date))
    grouped = rows.group_by("period").agg("index").sort("period")
    return {period: rows.to_numpy() for period, rows in zip(grouped["period"], grouped["index"], strict=True)}


def _points_shifts(
    partition: PartitionedRows, inputs: list[str], version: ModelVersion, champion: str, samples: dict[date, Integers]
) -> dict[date, _PointsShift]:
    """Empty for a model without contributions, and for a rating model, whose contributions are not log-odds."""
    training_means = version.reference.effects.get(champion)
    if not training_means or not samples or version.manifest.rating_scale:
        return {}
    design = version.preprocessor.transform(partition.rows_at(np.concatenate(list(samples.values())), inputs))
    contributions = version.models[champion].contributions(design)
    points_per_log_odds = -version.manifest.points.doubling / np.log(2)

    shifts = {}
    start = 0
    for period, rows in samples.items():
        end = start + len(rows)
        changes = {name: values[start:end].mean() - training_means[name] for name, values in contributions.items()}
        shifts[period] = _PointsShift({name: points_per_log_odds * change for name, change in changes.items()})
        start = end
    return shifts


def _stability(bins: Bins, values: pl.Series, thresholds: Monitoring, level: float, which_rows: str) -> dict[str, Any]:
    """The PSI of one column in one period, with its traffic light."""
    n = len(values)
    if n < thresholds.min_rows:
        return {"n": n, "status": "unknown", "reason": f"fewer than {thresholds.min_rows} {which_rows}"}
    stability = bins.compare(values)
    critical_value = stability.critical_value(level)
    gaps = values.null_count()
    training_gaps = bins.counts[-1]
    missing_share = gaps / n
    training_missing_share = training_gaps / stability.n_reference
    row: dict[str, Any] = {
        "n": n,
        "psi": stability.psi,
        "critical_value": critical_value,
        "missing_share": missing_share,
        "training_missing_share": training_missing_share,
    }

    findings = []
    is_large_change = abs(missing_share - training_missing_share) >= thresholds.missing_shift
    if is_large_change and two_proportion_p_value(gaps, n, training_gaps, stability.n_reference) < level:
        findings.append(f"{missing_share:.0%} of values are missing, against {training_missing_share:.0%} in training")
    if bins.categories is not None:
        new = values.filter(~values.is_in(list(bins.categories)))
        names = listing(value_counts(new)["value"], 5)
        row.update(new_category_share=len(new) / n, new_categories=names or None)
        if len(new) and len(new) / n >= thresholds.new_category_share:
            findings.append(f"{len(new) / n:.0%} of rows have a new category ({names})")

    if stability.psi >= thresholds.psi_amber and stability.psi > critical_value:
        status = "red" if stability.psi >= thresholds.psi_red else "amber"
    elif findings:
        status = "amber"
    else:
        status = "green"
        if stability.psi >= thresholds.psi_amber:
            findings.append("within what chance gives at this sample size")
    return {**row, "status": status, "reason": "; ".join(findings) or None}


def _drift_alert(row: dict[str, Any], severity: Severity) -> Alert:
    message = f"{row['feature']} has drifted from the training sample of version {row['model_version']}"
    message += f" (PSI {row['psi']:.2f} in {row['period']})"
    shift = row["points_shift"] or 0
    if abs(shift) >= _MIN_REPORTED_POINTS:
        message += f", which {'raises' if shift > 0 else 'lowers'} the mean score by {abs(shift):.1f} points"
    message += f": {row['reason']}." if row["reason"] else "."
    if not row["is_used"]:
        message += f" {row['model']} does not use it, so no PD changes."
    return Alert(
        kind=AlertKind.DRIFT,
        subject=row["feature"],
        severity=severity,
        message=message,
        action="Check that the data still mean the same; if the borrowers have changed, refit.",
    )
