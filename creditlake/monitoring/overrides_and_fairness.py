"""Monitor how scores are used: the outcomes of analysts' overrides, and decisions by protected group."""

import polars as pl

from creditlake.columns import DEFAULT, KEY, PERIOD
from creditlake.config.base import Frequency
from creditlake.data_lake.catalogue.table import Rows
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.data_lake.state import ModelId
from creditlake.panel.periods import period_label
from creditlake.panel.segments import Segments, segments_in, segments_of_panel
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.score_history import SCORE_KEY, ChunkScores, ScoreHistory, is_live, labels_of

_HAS_OUTCOME = pl.col(DEFAULT).is_not_null()
_OUTCOME_COUNTS = {"n": _HAS_OUTCOME.sum(), "defaults": pl.col(DEFAULT).sum()}


def override_outcomes_table(overrides: pl.DataFrame, panel: Panel, frequency: Frequency) -> pl.DataFrame:
    overrides = overrides.unique(SCORE_KEY, keep="last")
    periods = overrides["period"].unique()
    chunks = [chunk for chunk in panel.chunks if periods.is_between(*chunk.dates).any()] or panel.chunks[:1]
    rows = pl.concat(overrides.join(labels_of(chunk, [*KEY, DEFAULT]), SCORE_KEY) for chunk in chunks)
    dates = panel.dates.rename({PERIOD: "period"}).with_columns(label=period_label(frequency))
    direction = pl.col("notches").sign().replace_strict({-1: "upgrade", 0: "confirmation", 1: "downgrade"})
    return (
        rows.join(dates.with_columns(pl.sum("rows").over("label")), "period")
        .group_by(period="label", direction=direction)
        .agg(
            overrides=pl.len(),
            override_rate=pl.len() / pl.col("rows").first(),
            mean_final_pd=pl.col("final_pd").filter(_HAS_OUTCOME).sort().mean(),
            mean_pd=pl.col("pd").filter(_HAS_OUTCOME).sort().mean(),
            **_OUTCOME_COUNTS,
        )
        .sort("period", "direction")
    )


def protected_groups_table(settings: PortfolioSettings, history: ScoreHistory, champion: ModelId, memo: Memo) -> Rows:
    """Acceptance and error rates for each value of each protected column. A row's first decision counts."""
    panel = history.panel
    groups = segments_of_panel(panel, [name for name in settings.portfolio.protected if name in panel.columns])
    if not groups:
        return []
    results = memo.map(
        _count_decisions, [(history.near(chunk).with_labels(DEFAULT), champion, groups) for chunk in panel.chunks]
    )
    counts = gathered(results, "counts").group_by("segment_by", "segment").agg(pl.all().sort().sum())
    min_rows = settings.monitoring_thresholds.min_rows
    return pl.concat(_rates(counts.filter(segment_by=name).sort("segment"), min_rows) for name in groups)


def _count_decisions(scores: ChunkScores, champion: ModelId, groups: dict[str, Segments]) -> Outputs:
    """A row that has no live score counts with its score as a test row of the version in use."""
    first = scores.first(["pd", "decision"])
    latest = scores.latest(champion, ["sample", "pd", "decision"])
    is_first = first.select(is_live().fill_null(False)).to_series()
    decided = labels_of(scores.chunk, [DEFAULT]).with_columns(
        pl.when(is_first).then(first[name]).when(latest["sample"] == "test").then(latest[name]).alias(name)
        for name in ("pd", "decision")
    )
    is_accepted = pl.col("decision") == "accept"
    counts = [
        decided.with_columns(segment=segments)
        .drop_nulls("decision")
        .group_by("segment")
        .agg(
            decisions=pl.len(),
            accepted=is_accepted.sum(),
            refused_goods=(~is_accepted & (pl.col(DEFAULT) == 0)).sum(),
            accepted_defaults=(is_accepted & (pl.col(DEFAULT) == 1)).sum(),
            expected=pl.col("pd").filter(_HAS_OUTCOME).sort().sum(),
            **_OUTCOME_COUNTS,
        )
        .with_columns(segment_by=pl.lit(segments.name))
        for segments in segments_in(scores.chunk, groups)
    ]
    yield "counts", pl.concat(counts).sort("segment_by", "segment")


def _rates(counts: pl.DataFrame, min_rows: int) -> pl.DataFrame:
    def share(part: str, whole: pl.Expr) -> pl.Expr:
        return pl.when(whole > 0).then(pl.col(part) / whole)

    rate = share("accepted", pl.col("decisions"))
    highest_rate = rate.filter(pl.col("decisions") >= min_rows).max()
    return counts.select(
        "segment_by",
        "segment",
        "decisions",
        "n",
        "defaults",
        acceptance_rate=rate,
        acceptance_ratio=pl.when(highest_rate > 0).then(rate / highest_rate),
        good_error_rate=share("refused_goods", pl.col("n") - pl.col("defaults")),
        default_error_rate=share("accepted_defaults", pl.col("defaults")),
        mean_pd=share("expected", pl.col("n")),
    )
