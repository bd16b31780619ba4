"""Describe each indicator by rating and by percentile, and compare rated entities with unrated ones."""

from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, LAST_NOTCH, NOTCH
from creditlake.data_lake.catalogue.ratings import COVERAGE_TESTS, INDICATOR_CLASSES, INDICATOR_RATINGS
from creditlake.methods.rating_scale import RatingScale
from creditlake.run.tables import TableRows

_PERCENTILES = (10, 25, 50, 75, 90)
_BAND_LABELS = [f"{low}-{high}%" for low, high in pairwise((0, *_PERCENTILES, 100))]
_MIN_ENTITIES = 3


def indicator_tables(panel: pl.DataFrame, features: list[str], scale: RatingScale) -> TableRows:
    indicators = [name for name in features if panel[name].dtype.is_numeric() and panel[name].count()]
    rated_letter = pl.col(NOTCH).replace_strict(dict(enumerate(scale.letter_of.tolist(), 1)), default=None)
    # An entity whose rating is merely out of date is counted neither under a letter nor as unrated.
    letter = pl.when(pl.col(LAST_NOTCH).is_null()).then(len(scale.letters)).otherwise(rated_letter)

    classes = []
    cross_tables = []
    for name in indicators:
        rows = panel.drop_nulls(name).select(ENTITY, NOTCH, LAST_NOTCH, value=name)
        band = np.searchsorted(np.percentile(rows["value"], _PERCENTILES), rows["value"])
        by_rating = _describe_classes(rows.with_columns(class_index=letter), [*scale.letters, "unrated"])
        by_percentile = _describe_classes(rows.with_columns(class_index=band), _BAND_LABELS)
        classes.append(by_rating.with_columns(feature=pl.lit(name), classing=pl.lit("rating")))
        classes.append(by_percentile.with_columns(feature=pl.lit(name), classing=pl.lit("percentile")))
        cells = rows.select(ENTITY, band=band, letter=rated_letter).drop_nulls("letter")
        cross_tables.append(_cross_table(cells, scale.letters).with_columns(feature=pl.lit(name)))

    latest = panel.filter(pl.col(ENTITY).is_last_distinct())
    tests = [_coverage_test(latest.drop_nulls(name), name) for name in indicators]
    return {
        INDICATOR_CLASSES: pl.concat(classes) if classes else [],
        INDICATOR_RATINGS: pl.concat(cross_tables) if cross_tables else [],
        COVERAGE_TESTS: [test for test in tests if test],
    }


def _describe_classes(rows: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    value = pl.col("value").sort()  # Sorting makes the sums independent of the order of the rows.
    figures = (
        rows.drop_nulls("class_index")
        .group_by("class_index")
        .agg(
            n=pl.len(),
            mean=value.mean(),
            std=value.std(),
            minimum=value.min(),
            median=value.median(),
            maximum=value.max(),
            rated_share=pl.col(LAST_NOTCH).is_not_null().mean(),
            mean_rating_rank=pl.col(NOTCH).mean(),
        )
        .sort("class_index")
    )
    return figures.with_columns(
        pl.Series("class", labels).gather(figures["class_index"]),
        class_rank=pl.col("class_index").cast(pl.Int64) + 1,
    ).drop("class_index")


def _cross_table(rows: pl.DataFrame, letters: list[str]) -> pl.DataFrame:
    """Count the rows by the indices in their columns `band` and `letter`."""
    counts = rows.group_by("band", "letter").agg(n=pl.len(), entities=pl.col(ENTITY).n_unique())
    grid = counts.select("band").unique().join(counts.select("letter").unique(), how="cross")
    cells = grid.join(counts, ["band", "letter"], "left").fill_null(0).sort("band", "letter")
    return cells.with_columns(
        pl.Series("band", _BAND_LABELS).gather(cells["band"]),
        pl.Series("letter", letters).gather(cells["letter"]),
        band_rank=pl.col("band") + 1,
        letter_rank=pl.col("letter") + 1,
        band_share=pl.col("n") / pl.col("n").sum().over("band"),
        letter_share=pl.col("n") / pl.col("n").sum().over("letter"),
    )


def _coverage_test(rows: pl.DataFrame, indicator: str) -> dict[str, Any] | None:
    """The Mann-Whitney test of whether the indicator differs between rated and unrated entities."""
    from scipy.stats import mannwhitneyu

    is_rated = rows[LAST_NOTCH].is_not_null()
    rated = rows[indicator].filter(is_rated)
    unrated = rows[indicator].filter(~is_rated)
    if min(len(rated), len(unrated)) < _MIN_ENTITIES or rows[indicator].n_unique() == 1:
        return None
    test = mannwhitneyu(unrated.to_numpy(), rated.to_numpy())
    return {
        "feature": indicator,
        "rated": len(rated),
        "unrated": len(unrated),
        "rated_median": rated.median(),
        "unrated_median": unrated.median(),
        "probability_higher": test.statistic / (len(rated) * len(unrated)),
        "p_value": test.pvalue,
    }
