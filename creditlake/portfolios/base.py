"""The interface between the pipeline's stages and each kind of portfolio."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any, ClassVar, NamedTuple

import polars as pl

from creditlake.columns import DEFAULT, EXCLUSION_REASON, IN_DEFAULT, KEY
from creditlake.config.base import Frequency, ValidationMethod
from creditlake.config.risk import AssetClass
from creditlake.config.schema import MasterScale, Portfolio
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.partitions.chunks import Chunk, PartitionedRows
from creditlake.methods.rating_scale import RatingScale
from creditlake.methods.training_data import Outcome
from creditlake.portfolios.inputs import Inputs
from creditlake.sources.formats.base import Role
from creditlake.status.history import UNKNOWN_SCHEMA
from creditlake.status.reporting import Reports
from creditlake.status.spells import no_spells

# In a stress test, the tables that `features` is given also hold the macro series without shocks, under this name.
UNSHOCKED_MACRO = "unshocked macro"

# A function, with all its arguments, that returns the outcome columns of one chunk's rows in order.
ChunkLabeller = partial[pl.DataFrame]


@dataclass
class Features:
    """A portfolio's features, with an account of what was left out."""

    frame: pl.DataFrame  # one row for each entity and period
    optional_columns: list[str] = field(default_factory=list)  # Models use these only if they are listed.
    exclusions: dict[str, int] = field(default_factory=dict)  # the number of rows left out, by reason
    skipped: dict[str, str] = field(default_factory=dict)  # by feature, why it could not be computed
    from_workspace_sql: list[str] = field(default_factory=list)  # the features that the workspace's own SQL added
    hidden_from_sql: list[str] = field(default_factory=list)  # That SQL may define these, but cannot read them.
    cautions: dict[str, str] = field(default_factory=dict)  # messages for alerts, by subject
    dropped_if_empty: list[str] = field(default_factory=list)  # features that are left out if no row has a value
    unknown_countries: list[str] = field(default_factory=list)  # names for which no macro series can be found


@dataclass
class Labels:
    """The outcomes that a portfolio's models learn from, and the defaults behind them."""

    # The outcome columns are DEFAULT and any others of the kind. A kind gives them for all rows, with the KEY columns,
    # or chunk by chunk. A chunk's rows may also have an EXCLUSION_REASON, which is then counted.
    outcomes: pl.DataFrame | Callable[[Chunk], ChunkLabeller]
    exclusions: dict[str, int] = field(default_factory=dict)  # the number of rows without an outcome, by reason
    cautions: dict[str, str] = field(default_factory=dict)  # messages for alerts, by subject
    tables: dict[Table, pl.DataFrame] = field(default_factory=dict)  # rows to publish, by table
    spells: pl.DataFrame = field(default_factory=no_spells)  # see creditlake.status.spells
    early_spells: pl.DataFrame = field(default_factory=no_spells)  # These set statuses, but change no outcome.
    unknown: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=UNKNOWN_SCHEMA))  # statuses in doubt
    new_row_ends_default: bool = False  # whether a later row that is not in default by itself shows a cure
    changes_on: date = date.max  # the first date on which the labels may change without any new row
    open_loans: Reports | None = None  # the rows that show a loan to be open, if some reported rows do not

    @property
    def frame(self) -> pl.DataFrame:
        assert isinstance(self.outcomes, pl.DataFrame), "the outcomes are given chunk by chunk"
        return self.outcomes

    def load(self, scored: PartitionedRows) -> None:
        """Compute the outcomes of all chunks, and keep them in one frame."""
        if callable(labeller := self.outcomes):
            rows = pl.concat(chunk.read(KEY).hstack(labeller(chunk)()) for chunk in scored.chunks)
            self.exclusions |= counted_exclusions(rows)
            self.outcomes = rows.drop(EXCLUSION_REASON, strict=False)


def counted_exclusions(outcomes: pl.DataFrame) -> dict[str, int]:
    reasons = outcomes.get_column(EXCLUSION_REASON, default=pl.Series(dtype=pl.String))
    return dict(sorted(reasons.drop_nulls().value_counts().rows()))


@dataclass
class RepairedRows:
    """One file's typed rows after the kind has repaired them."""

    frame: pl.DataFrame
    # Columns that give a message for each row that could not be repaired. The shipped suite quarantines those rows.
    breaks: list[pl.Series] = field(default_factory=list)
    repairs: pl.DataFrame = field(default_factory=pl.DataFrame)  # with the columns row, item, reported and rebuilt
    checks: list[dict[str, object]] = field(default_factory=list)  # rows for the table account_checks


class TermSteps(NamedTuple):
    """The steps of a term structure."""

    months: int  # the length of one step
    number: int


NO_TERM_STRUCTURE = TermSteps(months=0, number=0)


class PortfolioKind(ABC):
    """The settings and the methods that differ from one kind of portfolio to another."""

    roles: ClassVar[tuple[Role, ...]]  # the kinds of input that are required; the first one gives the rows to score
    optional_roles: ClassVar[tuple[Role, ...]] = ()
    reads_accounts: ClassVar[bool] = False  # whether sources may be in a provider's format for company accounts
    has_histories: ClassVar[bool] = False  # whether the rows give each account's status in every month
    learns_from: ClassVar[Outcome] = "default"
    label: ClassVar[str] = DEFAULT  # a row is used for training only if this column is not null

    # Defaults for settings that creditlake.toml may omit.
    models: ClassVar[list[str]] = ["logistic", "lda"]
    options: ClassVar[dict[str, dict[str, Any]]] = {}  # by model
    cost_ratio: ClassVar[float] = 5  # the cost of accepting a default, relative to that of refusing a good borrower
    frequency: ClassVar[Frequency] = "year"
    cap_percentiles: ClassVar[tuple[float, float]] = (1, 99)
    validation: ClassVar[ValidationMethod] = "auto"
    master_scale: ClassVar[MasterScale] = MasterScale(
        grades=[f"R{rank:02d}" for rank in range(1, 13)],
        upper_pd=[0.001, 0.0025, 0.005, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.55, 1],
    )
    gap_indicators: ClassVar[str] = "auto"  # when models get indicator variables for missing values
    asset_class: ClassVar[AssetClass] = "other_retail"
    book_months: ClassVar[int | None] = None  # a borrower whose latest row is older than this has left the portfolio
    macro_lag_months: ClassVar[int | None] = 9  # the publication lag of macro series; None means the portfolio's lag

    # Facts about the kind's rows and columns.
    # A row's features come from its own entity's rows of this many earlier months. None means that any row may count.
    look_back_months: ClassVar[int | None] = None
    drift_rows: ClassVar[pl.Expr] = ~pl.col(IN_DEFAULT)  # selects the rows on which drift is measured
    period_level_features: ClassVar[tuple[str, ...]] = ()  # features that are the same for all rows of a period
    numeric: ClassVar[tuple[str, ...]] = ()  # columns that are always read as numbers
    amounts: ClassVar[tuple[str, ...]] = ()  # the numeric columns that are multiplied by a source's `unit`
    textual: ClassVar[tuple[str, ...]] = ()  # columns that are always read as text
    # The true formula and unit of each feature whose name could mislead. These are published in features.note.
    feature_notes: ClassVar[dict[str, str]] = {}

    @abstractmethod
    def check(self, portfolio: Portfolio) -> None:
        """Raise ConfigError if a setting that this kind needs is missing, or if one that it would ignore is given."""

    def expected_signs(self) -> dict[str, int]:
        """Return, by feature, 1 if a higher value is expected to be riskier and -1 if it is expected to be safer."""
        return {}

    def rating_scale(self, portfolio: Portfolio, master_scale: MasterScale) -> RatingScale | None:
        """Return the classes of an ordered target, or None if the portfolio learns from defaults."""
        return None

    def term_structure_steps(self, portfolio: Portfolio) -> TermSteps:
        """Return the length and the number of the term structure's steps. Both are zero if the kind has none."""
        return NO_TERM_STRUCTURE

    def is_scorable(self, portfolio: Portfolio) -> pl.Expr:
        """Return an expression that is false for rows that serve only to give the outcomes of earlier rows."""
        return pl.lit(True)

    def scores_borrowers_in_default(self, portfolio: Portfolio) -> bool:
        """Return whether the model also scores a borrower who is in default, instead of giving it a PD of 1."""
        return False

    def series_codes(self, name: str) -> list[str]:
        """Return the codes of the macro series that a stress scenario changes when it shocks `name`."""
        return [name]

    def entity_id_for(self, name: str, portfolio: Portfolio) -> str:
        """Return the entity id for a name in another file, such as the overrides file."""
        return name

    def entity_names(self, panel: pl.DataFrame) -> pl.Series:
        """Return the name of each row's firm or country, or null where it is not known."""
        return pl.Series([None] * panel.height, dtype=pl.String)

    def leave_out(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Return a file's rows, with a reason in the EXCLUSION_REASON column for those that this kind cannot use."""
        return cells

    def learn_repair_rules(self, typed: pl.DataFrame, rounding: pl.Series | None) -> list[str]:
        """Return the rules that `repair` will be given for this source.

        They are learnt once, from the source's first load, so that a row's result does not depend on the other rows
        in its file.
        """
        return []

    def repair(self, typed: pl.DataFrame, rounding: pl.Series | None, repair_rules: list[str]) -> RepairedRows:
        """Return a file's rows after repairs. `rounding` is the unit to which each row is rounded, if it is known."""
        return RepairedRows(typed)

    @abstractmethod
    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        """Return the features made from `tables`, which holds the clean rows by role.

        This must work without the target column, because `creditlake score` calls it too.
        """

    def in_default(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> list[pl.Series]:
        """Return the IN_DEFAULT column if the rows alone show it. A file that is scored outside a run needs it."""
        return []

    @abstractmethod
    def labels(self, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
        """Return the outcomes, as known on the as-of date, of the input rows that are `scored`."""

    def published_tables(self, panel: PartitionedRows, features: Features) -> dict[Table, pl.DataFrame]:
        """Return the rows of the kind's own published tables that need no model, by table."""
        return {}


def first_stated_setting(portfolio: Portfolio, keys: tuple[str, ...]) -> str | None:
    """Return the first of `keys` that creditlake.toml states for the portfolio, or None if it states none of them."""
    return next((key for key in keys if key in portfolio.model_fields_set), None)
