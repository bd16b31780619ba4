"""Compare two models on the same rows, and find the rows on which such a comparison is fair."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import stdtr

from creditlake.columns import BORROWER, DEFAULT, ENTITY, NOTCH, PERIOD
from creditlake.data_lake.catalogue.models import TEST_SCORES
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import added_rows_file
from creditlake.data_lake.registry import Manifest
from creditlake.methods.rating_scale import RatingScale
from creditlake.methods.validation.ranks_in_pieces import PairedRows, PairedSample
from creditlake.status.reporting import month_number

BORROWER_NUMBER = "borrower_number"
_MIN_RATED_ENTITIES = 10


@dataclass(frozen=True)
class Comparison:
    """A new model against an old one. If too few outcomes are known, `shortage` says so and the figures are None."""

    metric: str
    rows: int
    defaults: int | None = None
    old_value: float | None = None
    new_value: float | None = None
    gain: float = 0  # positive if the new model is better
    p_value: float | None = None  # one-sided, for the new model being better
    has_worse_brier: bool = False
    shortage: str | None = None

    def describe(self, new: str, old: str, p_value: float) -> str:
        metric = "an AUC" if self.metric == "auc" else "a mean error in notches"
        return (
            f"On {self.rows:,} rows that neither was trained on, {new} has {metric} of {self.new_value:.3f} "
            f"and {old} {self.old_value:.3f} (p = {p_value:.2g})."
        )


def compare(
    read_pairs: Callable[[], Iterable[pl.DataFrame]], scale: RatingScale | None, min_defaults: int
) -> Comparison:
    """`read_pairs` gives the rows in pieces, and may be called twice.

    They have a BORROWER_NUMBER, the outcome, and `pd` and `pd_new`. For ratings, they also have the entity_id,
    `rating` and `rating_new`.
    """
    return _compare_notches(pl.concat(read_pairs()), scale) if scale else _compare_auc(read_pairs, min_defaults)


def stored_test_scores(
    lake: Lake, portfolio: str, manifest: Manifest, where: pl.Expr, columns: list[str]
) -> pl.DataFrame | None:
    """The matching held-out scores of the refit that made a version's models, or None if it stored none."""
    whole = lake.root / added_rows_file(manifest.fitted_by or manifest.run_id, portfolio, TEST_SCORES.name)
    pieces = sorted(whole.parent.glob(f"{TEST_SCORES.name}.*parquet"))  # A large table is in numbered files.
    files = [piece.relative_to(lake.root).as_posix() for piece in pieces]
    return lake.scan(files, where, columns) if files else None


def unseen_rows(rows: pl.DataFrame, trained_to: pl.Series, horizon_months: int) -> pl.DataFrame:
    """The rows that tell a model nothing it has learnt. `trained_to` is the result of `last_trained` for them.

    A later row of a training borrower is left out while its outcome window overlaps that of a training row. Both then
    have the same outcome, which a model that recognises the borrower would only have to remember.
    """
    months_later = month_number(pl.col("period")) - month_number(pl.lit(trained_to))
    is_later = (pl.col("period") > trained_to) & (months_later >= horizon_months)
    return rows.filter(is_later.fill_null(True))


def last_trained(rows: pl.DataFrame, samples: pl.DataFrame) -> pl.Series:
    """For each row, the period of its borrower's last training row among a version's `samples`, if there is one."""
    key = BORROWER if BORROWER in rows.columns and BORROWER in samples.columns else "entity_id"
    training = samples.rename({ENTITY: "entity_id"}).filter(sample="train").group_by(key).agg(pl.col(PERIOD).max())
    return rows.select(key).join(training, key, "left", maintain_order="left")[PERIOD]


def _compare_auc(read_pairs: Callable[[], Iterable[pl.DataFrame]], min_defaults: int) -> Comparison:
    """DeLong's paired test, clustered by borrower."""

    def read_pieces() -> Iterator[PairedRows]:
        for pairs in read_pairs():
            yield PairedRows(*(pairs[name].to_numpy() for name in ("pd", "pd_new", DEFAULT, BORROWER_NUMBER)))

    sample = PairedSample.of(read_pieces)
    if min(sample.defaulter_count, sample.rows - sample.default_count) < min_defaults:
        shortage = f"fewer than {min_defaults} defaults, or others, are known"
        return Comparison("auc", sample.rows, defaults=sample.default_count, shortage=shortage)
    test = sample.test_auc()
    return Comparison(
        "auc",
        sample.rows,
        defaults=sample.default_count,
        old_value=test.old_auc,
        new_value=test.new_auc,
        gain=test.new_auc - test.old_auc,
        p_value=test.p_value,
        has_worse_brier=sample.brier_gain < 0,
    )


def _compare_notches(pairs: pl.DataFrame, scale: RatingScale) -> Comparison:
    """A paired t-test of the mean absolute error in notches, clustered by entity."""
    ranks = {name: rank for rank, name in enumerate(scale.classes, 1)}
    errors = (pl.col("rating", "rating_new").replace_strict(ranks, return_dtype=pl.Int64) - pl.col(NOTCH)).abs()
    by_entity = pairs.group_by("entity_id").agg(errors.sum(), n=pl.len()).sort("entity_id")
    if by_entity.height < _MIN_RATED_ENTITIES:
        shortage = f"fewer than {_MIN_RATED_ENTITIES} rated entities are known"
        return Comparison("mean_abs_notches", pairs.height, shortage=shortage)
    old_errors = by_entity["rating"].to_numpy()
    new_errors = by_entity["rating_new"].to_numpy()
    n = by_entity["n"].to_numpy()
    gains = old_errors - new_errors
    mean_gain = gains.sum() / n.sum()
    std_error = np.std(gains - mean_gain * n, ddof=1) * np.sqrt(len(n)) / n.sum()
    # Without any spread, the sign of the gain is certain, and no gain favours neither model.
    p_value = stdtr(len(n) - 1, -mean_gain / std_error) if std_error else (1 - np.sign(mean_gain)) / 2
    return Comparison(
        "mean_abs_notches",
        pairs.height,
        old_value=old_errors.sum() / n.sum(),
        new_value=new_errors.sum() / n.sum(),
        gain=mean_gain,
        p_value=float(p_value),
    )
