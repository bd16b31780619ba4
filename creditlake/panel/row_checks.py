"""Give one file's columns their types, and choose and run its expectations. Runs and `creditlake score` share this."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl
import polars.selectors as cs

from creditlake.columns import (
    ENTITY,
    EVENT_DATE,
    IDENTITY_FAILURES,
    KEY,
    KNOWN_ON,
    KNOWN_VALUES,
    LINE,
    PERIOD,
    ROUNDING,
    TARGET,
)
from creditlake.config.risk import Behaviour
from creditlake.config.sources import Source
from creditlake.data_lake.lake import Lake
from creditlake.errors import ConfigError, suggestion
from creditlake.expectations import derived
from creditlake.expectations.first_load_profile import Baseline, ColumnType, Profile
from creditlake.expectations.gate import Finding, run_checks
from creditlake.expectations.suites import Check, shipped_suite, user_suite
from creditlake.methods.arrays import count_gaps, distinct_values
from creditlake.portfolios.base import RepairedRows
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.cells import Cells, match_column_names
from creditlake.sources.formats.base import OBSERVATIONS, Role
from creditlake.sources.parsing.column_types import TypedColumns, convert, infer
from creditlake.sources.parsing.missing_and_boolean import canonical, fold_name, is_yes_or_no, without_missing_words
from creditlake.sources.parsing.numbers import NumberColumn

Engine = Callable[[pl.DataFrame, dict[str, pl.Series], list[Check]], list[Finding]]
AROUND_PERCENTAGES = "% \u00a0\u202f"


def stored_baseline(lake: Lake, baselines: dict[str, str], source: str) -> Baseline:
    """The profile of a source's first load, or an empty one if the source is new."""
    if source not in baselines:
        return Baseline()
    return Baseline.model_validate_json(lake.text(baselines[source]))


def column_profiles(settings: PortfolioSettings, lake: Lake, baselines: dict[str, str]) -> dict[str, Profile]:
    """The borrowers' columns over all their sources. Where two sources share a column, the first one counts."""
    profiles: dict[str, Profile] = {}
    for source in baselines:
        if settings.role_of(source) == OBSERVATIONS:
            for name, profile in stored_baseline(lake, baselines, source).columns.items():
                if name not in settings.key_columns:  # It may have been an input before it became the target.
                    profiles.setdefault(name, profile)
    return profiles


@dataclass(frozen=True)
class RowChecker:
    """The types and expectations for the rows of one source."""

    settings: PortfolioSettings
    source: str
    baseline: Baseline
    source_settings: Source

    @property
    def _role(self) -> Role:
        return self.settings.role_of(self.source)

    def user_checks(self) -> list[Check]:
        """Those of `<portfolio>.<source>.json` and, for a source of borrowers, those of `<portfolio>.json`."""
        stems = [f"{self.settings.name}.{self.source}"]
        if self._role == OBSERVATIONS:
            stems.append(self.settings.name)
        files = [self.settings.workspace.root / "expectations" / f"{stem}.json" for stem in stems]
        return [check for file in files if file.is_file() for check in user_suite(file)]

    def aligned(self, cells: Cells) -> Cells:
        """The cells with their columns spelt as the configuration and the first load spell them."""
        portfolio = self.settings.portfolio
        names = [
            *self.settings.key_columns,
            *self.baseline.columns,
            *self.settings.kind.numeric,
            *self.settings.kind.textual,
            *portfolio.exclude,
            *portfolio.protected,
            *portfolio.categorical,
            *portfolio.numeric,
            *self.settings.rules,
            *self.settings.external_columns,
            *(portfolio.features or ()),
            *portfolio.extra_features,
        ]
        return replace(cells, frame=match_column_names(cells.frame, names))

    def types(self, cells: Cells) -> dict[str, ColumnType]:
        """The columns that are converted, each with its type."""
        names = set(cells.names) - set(self.settings.key_columns)
        profiles = self.baseline.columns
        return {name: profile.type for name, profile in profiles.items() if name in names and profile.type != "empty"}

    def type_and_repair(self, cells: Cells, numbers: TypedColumns | None = None) -> tuple[TypedColumns, RepairedRows]:
        """Convert the cells and apply the kind's repairs. Columns that say what is still wrong are added to `cells`.

        Give `numbers` if the columns of that type have been converted already.
        """
        types = self.types(cells)
        if numbers is None:
            typed = self.convert(cells, types)
        else:
            others = self.convert(cells, {name: type for name, type in types.items() if type != "number"})
            typed = TypedColumns.gather([numbers, others], types)
        if self._role != OBSERVATIONS:
            return typed, RepairedRows(typed.frame)
        repaired = self.repair(typed.frame, self.rounding(cells))
        cells.frame = cells.frame.with_columns(repaired.breaks)
        return replace(typed, frame=repaired.frame), repaired

    def repair(self, values: pl.DataFrame, rounding: pl.Series | None) -> RepairedRows:
        return self.settings.kind.repair(values, rounding, self.baseline.repair_rules)

    def rounding(self, cells: Cells) -> pl.Series | None:
        return cells.frame[ROUNDING] * self.source_settings.unit if ROUNDING in cells.frame.columns else None

    def convert(self, cells: Cells, types: dict[str, ColumnType], *, alone: bool = False) -> TypedColumns:
        behaviour = self.settings.portfolio.behaviour
        if behaviour.statuses and behaviour.status in types:
            cells = replace(
                cells, frame=cells.frame.with_columns(_as_arrears(cells.frame[behaviour.status], behaviour))
            )
        # These columns are divided by 100 later, so 2.5% must be read as 2.5.
        percents = cs.string() & cs.by_name(self.settings.percent_columns, require_all=False)
        cells = replace(cells, frame=cells.frame.with_columns(percents.str.strip_chars(AROUND_PERCENTAGES)))
        typed = self.read_values(cells, types, alone)
        amounts = [name for name in self.settings.kind.amounts if name in types]
        return replace(typed, frame=typed.frame.with_columns(pl.col(amounts) * self.source_settings.unit))

    def read_values(self, cells: Cells, types: dict[str, ColumnType], alone: bool) -> TypedColumns:
        spellings = {name: profile.categories or [] for name, profile in self.baseline.columns.items()}
        return convert(cells, types, self.source_settings, spellings, alone=alone)

    def key_checks(self) -> list[Check]:
        portfolio = self.settings.portfolio
        is_dated = bool(portfolio.period) or self.source_settings.format != "table"
        return list(derived.key_checks([*(KEY if is_dated else [ENTITY]), *self._role.key], portfolio))

    def checks(self, cells: Cells, typed: TypedColumns, periods: int | None = None) -> list[Check]:
        """The derived, shipped and user expectations. For a batch, give the number of `periods` in its file."""
        portfolio = self.settings.portfolio.model_copy(update={"rules": self.settings.rules})
        if periods is None:
            periods = cells.frame[PERIOD].drop_nulls().n_unique()
        profiles = {name: profile for name, profile in self.baseline.columns.items() if name in typed.frame.columns}
        checks = [
            *self.key_checks(),
            *derived.column_checks(
                self.baseline.model_copy(update={"columns": profiles}), portfolio, cells.frame.height
            ),
            *derived.row_count_check(self.baseline, max(1, periods)),
            *self._shipped_checks(cells, profiles),
        ]
        return [_with_file_spellings(check, typed.frame) for check in checks] + self.user_checks()

    def _shipped_checks(self, cells: Cells, profiles: dict[str, Profile]) -> list[Check]:
        """A shipped suite names columns by their usual names. Only its checks on columns that the file has apply."""
        is_borrowers = self._role == OBSERVATIONS
        columns = [name for name, profile in profiles.items() if profile.type == "number" or not is_borrowers]
        columns += [KNOWN_VALUES, *(name for name in IDENTITY_FAILURES.values() if name in cells.frame.columns)]
        spellings = {fold_name(name): name for name in columns}
        return [
            check.with_changes({column: spellings[fold_name(column)] for column in check.columns})
            for check in shipped_suite(self.settings.portfolio.kind if is_borrowers else self._role.name)
            if all(fold_name(column) in spellings for column in check.columns)
        ]

    def run(self, cells: Cells, typed: TypedColumns, checks: list[Check], engine: Engine = run_checks) -> list[Finding]:
        portfolio = self.settings.portfolio
        unused = self.settings.unused_columns
        inputs = [name for name in typed.frame.columns if name not in unused]
        known_values = pl.lit(len(inputs) - count_gaps(typed.frame[inputs]) if inputs else 0).alias(KNOWN_VALUES)
        if inputs and set(inputs) <= set(self.settings.external_columns):  # A blank there has a PD of its own.
            known_values = pl.lit(len(inputs)).alias(KNOWN_VALUES)
        rows = cells.frame.with_columns(*typed.frame, known_values)
        # A user's suite sees the period as a date and a numeric target as numbers. A column of a macro source that
        # has the same name, such as `year`, keeps its own type.
        untyped = set(cells.frame.columns) - set(self._role.types)
        if portfolio.period and portfolio.period in untyped:
            rows = rows.with_columns(pl.col(PERIOD).alias(portfolio.period))
        target = portfolio.target
        is_seen = any(check.file or target in check.columns for check in checks)
        if is_seen and target and target in untyped and infer(cells.frame[target]) == "number":
            rows = rows.with_columns(NumberColumn(cells.frame[target]).read(".").values)
        present = set(rows.columns)
        for check in checks:
            if absent := [name for name in check.columns if name not in present]:
                raise ConfigError(
                    f"{check.file} expects a column '{absent[0]}', which {cells.file} lacks. "
                    f"{suggestion(str(absent[0]), cells.names)}"
                )
        return engine(rows, typed.unreadable, checks)


def _as_arrears(statuses: pl.Series, behaviour: Behaviour) -> pl.Series:
    """Put each status's number in its place. Any other status is made unreadable, even if it is a number itself."""
    numbers = {canonical(status): f"{number:g}" for status, number in behaviour.statuses.items()}
    distinct = without_missing_words(statuses.unique()).drop_nulls()
    texts = [numbers.get(canonical(status), f"{status} (unlisted)") for status in distinct]
    return statuses.replace_strict(distinct, pl.Series(texts, dtype=pl.String), default=None)


def applies_to(check: Check, cells: Cells) -> bool:
    """False for an expectation of the user's on a column that the file lacks."""
    return not check.file or set(check.columns) <= set(cells.names)


def clean_rows(cells: Cells, typed: TypedColumns) -> pl.DataFrame:
    """The typed values, with each row's key, line and outcome."""
    added = [name for name in (*KEY, LINE, KNOWN_ON, TARGET, EVENT_DATE) if name in cells.frame.columns]
    return cells.frame.select(added).hstack(typed.frame)


def _with_file_spellings(check: Check, typed: pl.DataFrame) -> Check:
    """Make a configured category match whatever its case, as categories do everywhere else."""
    if "value_set" not in check.kwargs:
        return check
    configured = check.kwargs["value_set"]
    in_file = distinct_values(typed[check.kwargs["column"]]).difference(configured)
    yes_or_no = bool(in_file) and is_yes_or_no(configured)
    allowed = {canonical(value, yes_or_no) for value in configured} if in_file else set()
    spellings = [value for value in in_file if canonical(value, yes_or_no) in allowed]
    return check.with_changes({}, value_set=sorted({*configured, *spellings}))
