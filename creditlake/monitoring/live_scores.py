"""Judge each model by its first scores of the rows that were in neither its training nor its test sample."""

import polars as pl

from creditlake.columns import DEFAULT, NOTCH, PERIOD
from creditlake.data_lake.catalogue.models import METRICS
from creditlake.data_lake.catalogue.monitoring import CALIBRATION
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered, parts_named
from creditlake.data_lake.partitions.parts import Part
from creditlake.monitoring.calibration import live_calibration
from creditlake.monitoring.metrics import live_metrics
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.scoring.score_history import ChunkScores, ScoreHistory, is_live, labels_of

_TEXT_COLUMNS = dict.fromkeys(["model", "sample", "grade"], pl.Categorical)  # That needs a quarter of the memory.


def live_tables(settings: PortfolioSettings, history: ScoreHistory, memo: Memo) -> TableRows:
    calls = [
        ([history.near(chunk).with_labels(DEFAULT, NOTCH) for chunk in partition], settings)
        for partition in history.panel.partitions
    ]
    results = memo.map(_live_in_partition, calls, local_threads=1)
    models = gathered(results, "models").unique().sort("model", "model_version")
    # A metric such as the AUC is no sum over periods, so each version's outcomes are kept for it.
    with_outcomes = [
        (model, version, parts_named(results, f"{model} {version}"), settings) for model, version in models.rows()
    ]
    metrics = memo.map(_metrics_of_version, with_outcomes, local_threads=1)
    return {
        CALIBRATION: gathered(results, "calibration").sort("model", maintain_order=True),
        METRICS: gathered(metrics, "metrics") if metrics else [],
    }


def _live_in_partition(chunks: list[ChunkScores], settings: PortfolioSettings) -> Outputs:
    is_rated = settings.rating_scale is not None
    labels = [PERIOD, DEFAULT, *([NOTCH] if is_rated else [])]
    has_outcomes = is_rated or any(labels_of(scores.chunk, [DEFAULT])[DEFAULT].count() for scores in chunks)
    columns = ["pd", "grade", *(["rating"] if is_rated else [])] if has_outcomes else []
    models = [pl.DataFrame(schema={"model": pl.String, "model_version": pl.Int64})]
    calibration = [CALIBRATION.empty()]
    for model in sorted({name for scores in chunks for name in scores.live_models()}):  # One at a time, to save memory.
        live = pl.concat(
            labels_of(scores.chunk, labels)
            .hstack(scores.first(columns, model))
            .filter(is_live())
            .cast({name: dtype for name, dtype in _TEXT_COLUMNS.items() if has_outcomes or name != "grade"})
            for scores in chunks
        )
        versions = live["model_version"].unique().sort().to_frame()
        models.append(versions.select(pl.lit(model).alias("model"), "model_version").head(versions.height))
        if not has_outcomes:
            continue
        calibration.append(CALIBRATION.conform(live_calibration(settings, live)))
        judged = live if is_rated else live.drop_nulls(DEFAULT)
        for (version,), rows in judged.partition_by("model_version", as_dict=True).items():
            yield (
                f"{model} {version}",
                rows.select(name for name in ("pd", DEFAULT, "rating", NOTCH) if name in rows.columns),
            )
    yield "models", pl.concat(models)
    yield "calibration", pl.concat(calibration)


def _metrics_of_version(model: str, version: int, parts: list[Part], settings: PortfolioSettings) -> Outputs:
    metrics = [metric._asdict() for metric in live_metrics(parts, settings.rating_scale)]
    yield "metrics", METRICS.conform(metrics, model=model, model_version=version, sample="live")
