"""Portfolios whose target is an ordered class, such as an agency's rating, rather than a default flag."""

from typing import Any, ClassVar

import polars as pl

from creditlake.columns import DEFAULT, KEY, LAST_NOTCH, NOTCH, PERIOD, TARGET
from creditlake.config.schema import MasterScale, Portfolio
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.errors import ConfigError, DataError, listing
from creditlake.methods.arrays import value_counts
from creditlake.methods.rating_scale import AGENCY_SCALE, NOTCH_UPPER_PD, NOTCHES, RatingScale
from creditlake.methods.training_data import Outcome
from creditlake.portfolios.base import NO_TERM_STRUCTURE, Labels, PortfolioKind, TermSteps, first_stated_setting
from creditlake.portfolios.corporate import Corporate
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.retail import Retail
from creditlake.sources.formats.rating_actions import DEFAULTS, NOTCH_OF, WITHDRAWALS, symbol
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, canonical, fold
from creditlake.status.from_ratings import DEFAULT_RATING
from creditlake.status.spells import apply_definition, no_spells, spells_from_rows

# If more than this share of the ratings is not on the scale, then the scale is wrong rather than a few cells.
_MAX_UNRECOGNISED_SHARE = 0.05
_INAPPLICABLE_SETTINGS = (
    "default_value",
    "good_value",
    "target_marks",
    "cutoff",
    "reject_inference",
    "long_run_default_rate",
    "calibration",
)


class Rated(PortfolioKind):
    """The base class of the kinds that learn from ratings."""

    learns_from: ClassVar[Outcome] = "rating"
    label = NOTCH
    models: ClassVar[list[str]] = ["ordinal"]
    options: ClassVar[dict[str, dict[str, Any]]] = {}
    master_scale = MasterScale(grades=NOTCHES, upper_pd=NOTCH_UPPER_PD)

    def check(self, portfolio: Portfolio) -> None:
        if key := first_stated_setting(portfolio, _INAPPLICABLE_SETTINGS):
            raise ConfigError(f"`{key}` does not apply to a model of ratings. Remove it.")
        if keys := portfolio.tuning.model_fields_set & {"metric", "oversample_to"}:
            raise ConfigError(f"`tuning.{min(keys)}` does not apply to a model of ratings. Remove it.")

    def term_structure_steps(self, portfolio: Portfolio) -> TermSteps:
        return NO_TERM_STRUCTURE

    def rating_scale(self, portfolio: Portfolio, master_scale: MasterScale) -> RatingScale:
        if portfolio.target_order is None:
            return AGENCY_SCALE
        # The classes have PDs only if they are the grades of the master scale.
        upper_pd = master_scale.upper_pd if portfolio.target_order == master_scale.grades else None
        return RatingScale(classes=portfolio.target_order, upper_pd=upper_pd)


class RatedRetail(Rated, Retail):
    """A retail portfolio whose target column holds ratings."""

    def check(self, portfolio: Portfolio) -> None:
        if portfolio.target is None:
            raise ConfigError("it names no target. Set `target` to the column of ratings.")
        Rated.check(self, portfolio)
        Retail.check(self, portfolio)

    def labels(self, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
        """Unlike a default, a rating is known as soon as its row is published."""
        rows = scored.read([name for name in scored.columns if name in (*KEY, TARGET, portfolio.borrower_column)])
        classes, unrecognised = classes_of(rows[TARGET], portfolio.target_order)

        subject = f"{listing(inputs.files, most=3)}: the target '{portfolio.target}'"
        examples = listing((f"'{value}' ({count:,})" for value, count in value_counts(unrecognised).rows()), most=8)
        if unrecognised.count() > _MAX_UNRECOGNISED_SHARE * rows[TARGET].count():
            raise DataError(
                f"{subject} has values that are not on its scale: {examples}. "
                "List its classes under target_order, the best first."
            )
        cautions = {}
        if examples:
            cautions["ratings"] = (
                f"{subject} has unknown ratings, whose rows count as unrated: {examples}. Correct them."
            )

        is_known = (pl.col(PERIOD) <= pl.lit(portfolio.outcomes_known_to, pl.Date)).fill_null(True)
        frame = rows.select(
            *KEY,
            pl.when(is_known).then(classes).alias(NOTCH),
            classes.alias(LAST_NOTCH),
            pl.lit(None, pl.Int32).alias(DEFAULT),
        )
        is_default = pl.when(classes.is_not_null()).then(symbol(pl.col(TARGET)).is_in(DEFAULTS))
        spells = spells_from_rows(rows, is_default, DEFAULT_RATING) if portfolio.target_order is None else no_spells()
        return Labels(
            frame,
            exclusions={"no official rating": frame[NOTCH].null_count()},
            cautions=cautions,
            spells=apply_definition(spells, rows, portfolio.default_definition),
        )


class RatedCorporate(RatedRetail, Corporate):
    """A corporate portfolio whose target column holds ratings."""


def classes_of(target: pl.Series, order: list[str] | None) -> tuple[pl.Series, pl.Series]:
    """Return each row's class number, from 1 for the best, and the values that are not on the scale.

    `order` lists the classes from the best. If it is None, the agencies' scale is used. Blank and withdrawn ratings
    get a null class, and are not among the values that are not on the scale.
    """
    values = target.drop_nulls().unique()
    if order is None:
        ranks = NOTCH_OF
        normalised = values.to_frame().select(symbol(pl.all())).to_series().to_list()
    else:
        ranks = {canonical(name): rank for rank, name in enumerate(order, start=1)}
        normalised = [canonical(value) for value in values]
    value_ranks = [ranks.get(name) for name in normalised]
    classes = target.replace_strict(values, value_ranks, default=None, return_dtype=pl.Int32)
    unrated_values = [value for value in values if fold(value) in MISSING_NUMBER or value.upper() in WITHDRAWALS]
    return classes, target.filter(classes.is_null() & ~target.is_in(unrated_values))
