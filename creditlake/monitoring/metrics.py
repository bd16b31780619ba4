"""Measure a model's PDs against defaults, and its ratings against official ratings."""

from collections.abc import Iterator, Sequence

import polars as pl

from creditlake.columns import DEFAULT, NOTCH
from creditlake.data_lake.partitions.parts import Part
from creditlake.methods.arrays import Floats, as_floats
from creditlake.methods.rating_scale import RatingScale
from creditlake.methods.validation.metrics import Metric, default_metrics, default_metrics_of_pieces
from creditlake.methods.validation.rating_agreement import agreement


def performance_metrics(
    rows: pl.DataFrame, pd: Floats, rated: pl.DataFrame | None, scale: RatingScale | None
) -> list[Metric]:
    """`rows` have the outcomes. `rated` and `scale` are given only for a rating model."""
    metrics = default_metrics(pd, rows[DEFAULT].cast(pl.Float64).to_numpy())
    if rated is None or scale is None:
        return metrics
    official = rows[NOTCH].drop_nulls().to_numpy() - 1
    shares = agreement(rated.filter(rows[NOTCH].is_not_null()), official, scale)
    return metrics + [Metric(name, value) for name, value in shares.items()]


def live_metrics(parts: Sequence[Part], scale: RatingScale | None) -> list[Metric]:
    """`parts` have the published scores of one model of one version, with their outcomes."""
    if scale and parts:
        rows = pl.concat(part.read() for part in parts)
        if rows["rating"].is_in(scale.classes).all(ignore_nulls=False):
            ranks = {name: rank for rank, name in enumerate(scale.classes)}
            rated = rows.select(pl.col("rating").replace_strict(ranks))
            return performance_metrics(rows, rows["pd"].to_numpy(), rated, scale)

    def read_pieces() -> Iterator[tuple[Floats, Floats]]:
        for part in parts:
            pd, default = part.read(["pd", DEFAULT])
            yield as_floats(pd), as_floats(default)

    return default_metrics_of_pieces(read_pieces)
