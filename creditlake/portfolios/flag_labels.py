"""Find the outcomes and the default spells of a portfolio whose target column flags defaults.

The flags are counted chunk by chunk. Only the borrowers that have a flag are followed through their whole history.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial

import polars as pl

from creditlake.columns import DEFAULT, ENTITY, ENTITY_NUMBER, IN_DEFAULT, PERIOD, REFUSED, TARGET
from creditlake.config.schema import Portfolio
from creditlake.data_lake.partitions.chunks import NO_ROW, Chunk, PartitionedRows
from creditlake.data_lake.partitions.memo import Outputs, gathered
from creditlake.errors import ConfigError, DataError, listing, suggestion
from creditlake.portfolios.base import ChunkLabeller, Labels
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.maturity import Maturity, has_matured, unknown_outcomes
from creditlake.portfolios.target_values import check_classes, default_flags, is_refused, refusal_column
from creditlake.sources.cells import user_columns
from creditlake.sources.parsing.dates import add_months
from creditlake.status.early_flags import early_defaults
from creditlake.status.facilities import apply_definition_to_history
from creditlake.status.from_flags import ESTIMATED, FlaggedSpells, spells_from_flags
from creditlake.status.reporting import exits, month_number
from creditlake.status.spells import place_in_spells

_NULL_REASON = "the applicant was refused, or the target is blank or not a listed value"
_FLAG = "_flag"


def labels_from_flags(inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
    flags = _Flags.read(inputs, scored, portfolio)
    matured = flags.counts.filter(has_matured(flags.maturity.last_period)).drop_nulls(TARGET)
    values = matured.group_by(value=TARGET).agg(count=pl.sum("rows")).sort("count", "value", descending=[True, False])
    check_classes(values, portfolio, listing(inputs.files, most=3))

    labels = Labels(
        flags.labeller,
        unknown_outcomes(flags.counts, flags.maturity, _NULL_REASON),
        changes_on=flags.maturity.changes_on,
    )
    if portfolio.reject_inference:  # A refusal does not show that a loan is open.
        labels.open_loans = inputs.reports_of(flags.rows, ~flags.is_refusal, scored.last_period or date.max)
    _add_spells(labels, flags)
    is_frequent = inputs.step_months is not None and inputs.step_months < portfolio.horizon_months
    if not is_frequent and portfolio.target_marks != "entity":  # Otherwise the end of its rows shows a default.
        _add_early_spells(labels, flags)
    return labels


@dataclass(frozen=True)
class _Flags:
    inputs: Inputs
    portfolio: Portfolio
    rows: PartitionedRows  # the input rows, with _FLAG and REFUSED
    is_scored: pl.Expr  # The rows before first_period only show that their borrower was there.
    counts: pl.DataFrame  # the number of scored `rows` of each PERIOD, TARGET, `flag` and REFUSED
    flagged: pl.DataFrame  # the ENTITY_NUMBER and PERIOD of the scored rows with a flag of 1
    maturity: Maturity

    @classmethod
    def read(cls, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> "_Flags":
        column = refusal_column(portfolio)
        if column and column not in inputs.rows.columns:
            hint = suggestion(column, user_columns(inputs.rows.no_rows()))
            raise ConfigError(f"reject_inference names the column '{column}', which the data lack. {hint}")
        results = inputs.memo.map(_read_flags, [(chunk, portfolio) for chunk in inputs.rows.chunks])
        counts = gathered(results, "counts")
        if column and portfolio.reject_inference and not counts[REFUSED].any():
            values = inputs.rows.read([column]).to_series().cast(pl.String).drop_nulls().unique().sort()
            raise DataError(
                f"The column '{portfolio.reject_inference.column}' never marks a refusal; its values are "
                f"{listing(values, most=6)}. Set refused_value to the value that marks refused applicants."
            )
        is_scored = (pl.col(PERIOD) >= (scored.chunks[0].first.period or date.min)).fill_null(True)
        counts = counts.filter(is_scored)
        return cls(
            inputs,
            portfolio,
            inputs.rows.with_added(dict.fromkeys([_FLAG, REFUSED], result["flags"]) for result in results),
            is_scored,
            counts,
            gathered(results, "flagged").filter(is_scored),
            Maturity.on(inputs.as_of, counts[PERIOD], portfolio),
        )

    @property
    def is_refusal(self) -> pl.Expr:
        return pl.col(REFUSED) & self.is_scored

    @cached_property
    def last_reports(self) -> pl.DataFrame | None:
        """If the flag marks the whole entity, the `last_period` of each flagged one that never reports again."""
        if self.portfolio.target is None or self.portfolio.target_marks != "entity":
            return None
        last_rows = self.inputs.reports.last_rows.join(self.flagged, ENTITY_NUMBER, "semi", maintain_order="left")
        return self.without_later_reports(last_rows).select(ENTITY_NUMBER, last_period=PERIOD)

    def without_later_reports(self, entities: pl.DataFrame) -> pl.DataFrame:
        ids = self.rows.entities.gather(entities[ENTITY_NUMBER])
        return entities.filter(~ids.is_in(self.inputs.reported_later[ENTITY].implode()))

    def labeller(self, chunk: Chunk) -> ChunkLabeller:
        first, last = chunk.first.period or date.min, chunk.last.period or date.min
        last_matured = min(self.maturity.last_period, last) if self.maturity.last_period >= first else date.min
        last_reports = self.last_reports
        if last_reports is not None:
            horizon_end = add_months(pl.lit(last), self.portfolio.horizon_months)
            last_reports = last_reports.filter(pl.col("last_period").is_between(first, horizon_end))
        return partial(_label_chunk, chunk, self.portfolio, last_matured, last_reports)

    def outcomes(self, rows: pl.DataFrame) -> pl.Series:
        return _outcomes(rows, self.portfolio, self.maturity.last_period, self.last_reports)


def _flags_of(chunk: Chunk, portfolio: Portfolio) -> pl.DataFrame:
    rows = chunk.read(list(dict.fromkeys([ENTITY_NUMBER, PERIOD, TARGET, refusal_column(portfolio) or TARGET])))
    rows = rows.select(ENTITY_NUMBER, PERIOD, TARGET, is_refused(rows, portfolio))
    # A refused applicant got no loan and so has no outcome, whatever the target column says.
    rows = rows.with_columns(pl.when(~pl.col(REFUSED)).then(TARGET))
    return rows.with_columns(default_flags(rows[TARGET], portfolio).alias(_FLAG))


def _read_flags(chunk: Chunk, portfolio: Portfolio) -> Outputs:
    rows = _flags_of(chunk, portfolio)
    yield "flags", rows.select(pl.col(_FLAG).cast(pl.Int8), REFUSED)
    yield "flagged", rows.filter(pl.col(_FLAG) == 1).select(ENTITY_NUMBER, PERIOD)
    counts = rows.group_by(PERIOD, TARGET, REFUSED, flag=_FLAG).agg(rows=pl.len().cast(pl.Int64))
    yield "counts", counts.sort(pl.all())


def _label_chunk(
    chunk: Chunk, portfolio: Portfolio, last_matured: date, last_reports: pl.DataFrame | None
) -> pl.DataFrame:
    rows = _flags_of(chunk, portfolio)
    return rows.select(_outcomes(rows, portfolio, last_matured, last_reports), REFUSED)


def _outcomes(
    rows: pl.DataFrame, portfolio: Portfolio, last_matured: date, last_reports: pl.DataFrame | None
) -> pl.Series:
    flag = pl.col(_FLAG)
    if last_reports is not None:
        # A marked entity's default is taken to come just after its last report. A skipped filing is not the last.
        rows = rows.join(last_reports, ENTITY_NUMBER, "left", maintain_order="left")
        is_within_horizon = pl.col("last_period") < add_months(pl.col(PERIOD), portfolio.horizon_months)
        flag = flag * is_within_horizon.fill_null(False)
    return rows.select(pl.when(has_matured(last_matured)).then(flag).cast(pl.Int32).alias(DEFAULT)).to_series()


def _add_spells(labels: Labels, flags: _Flags) -> None:
    inputs = flags.inputs
    portfolio = flags.portfolio
    definition = portfolio.default_definition
    step = inputs.step_months
    gone = flags.flagged.clear()
    if step and step < portfolio.horizon_months:
        # A flagged borrower who has left the data has defaulted already, even if the horizon has not passed.
        gone = exits(inputs.reports, step, None)
        if portfolio.target_marks == "entity":  # Such a mark has no horizon, so a gap in the rows shows no default.
            gone = flags.without_later_reports(gone)
    has_gone = pl.col(ENTITY_NUMBER).is_in(gone[ENTITY_NUMBER].implode())
    defaulters = flags.flagged.filter(has_matured(flags.maturity.last_period) | has_gone)[ENTITY_NUMBER]

    def with_outcomes(rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.with_columns(flags.outcomes(rows), is_scored=flags.is_scored)
        is_last = pl.col(PERIOD) == pl.lit(last_periods).gather(pl.col(ENTITY_NUMBER))
        label = pl.when("is_scored").then(DEFAULT).cast(pl.Int8)
        shows_default = pl.col("is_scored") & (pl.col(_FLAG) == 1) & is_last
        # A refusal neither dates a default nor ends it.
        return rows.filter(~flags.is_refusal).select(
            ENTITY_NUMBER, PERIOD, pl.when(shows_default).then(1).otherwise(label).alias(DEFAULT), label=label
        )

    last_periods = flags.rows.last_periods_of(gone[ENTITY_NUMBER])
    histories = flags.rows.frames_of(defaulters, [ENTITY_NUMBER, PERIOD, _FLAG, REFUSED])
    # A quarantined row still shows that the borrower was there.
    held_back = inputs.held_back.select(ENTITY_NUMBER, PERIOD)
    frames = (frame for part in (map(with_outcomes, histories), [held_back]) for frame in part)
    with inputs.spill.by_entity(frames, flags.rows.height_of(defaulters)) as groups:
        numbered = _WithNumbersAsIds(groups)
        flagged = spells_from_flags(
            numbered, portfolio.horizon_months, step, definition.later_rows, _latest_month(flags), flags.rows.entities
        )
        if definition.later_rows == "auto" and not flagged.later_rows_are_cures:
            _warn_of_later_rows(labels, flagged, numbered)
    spells = flags.rows.with_ids(flagged.spells)
    labels.spells = apply_definition_to_history(spells, flags.rows, definition, ~pl.col(REFUSED))
    labels.new_row_ends_default = flagged.later_rows_are_cures and not definition.outlasts_its_cause


@dataclass(frozen=True)
class _WithNumbersAsIds:
    """Sorting and joining are much faster on numbers than on text."""

    groups: Iterable[pl.DataFrame]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (rows.rename({ENTITY_NUMBER: ENTITY}) for rows in self.groups)


def _latest_month(flags: _Flags) -> int | None:
    """The latest month with a row other than a refusal."""
    refusals = flags.counts.filter(REFUSED).group_by(PERIOD).agg(refusals=pl.sum("rows"))
    dates = flags.inputs.reports.dates.join(refusals, PERIOD, "left")
    loans = dates.filter(pl.col("rows") > pl.col("refusals").fill_null(0))
    return loans.select(month_number(pl.col(PERIOD)).max()).item()


def _warn_of_later_rows(labels: Labels, flagged: FlaggedSpells, groups: Iterable[pl.DataFrame]) -> None:
    labelled = (rows.drop_nulls("label") for rows in groups)
    count = sum(int(place_in_spells(rows, flagged.spells)[IN_DEFAULT].sum()) for rows in labelled)
    if not count:
        return
    caution = (
        f"{count:,} rows with an outcome come after a default of the same borrower. They are taken to be in "
        'default, and train no model. Confirm it with default_definition.later_rows = "in_default", or set '
        '"cured" if these borrowers are performing again. If the target marks every row of a borrower that '
        'ever defaults, set target_marks = "entity".'
    )
    if estimated := flagged.spells.filter(basis=ESTIMATED).height:
        caution += (
            f" {estimated:,} borrowers are flagged from their first row, so their defaults are dated in the "
            "middle of its horizon. For exact dates and outcomes, end each borrower's rows at its default."
        )
    labels.cautions["rows after a default"] = caution


def _add_early_spells(labels: Labels, flags: _Flags) -> None:
    inputs = flags.inputs
    is_matured = has_matured(flags.maturity.last_period)
    counts = flags.counts.filter(~pl.col(REFUSED)).drop_nulls(PERIOD).with_columns(matured=is_matured)
    pending = flags.flagged.filter(~is_matured)
    if pending.is_empty():
        return
    last_rows = flags.rows.first_and_last_rows(~pl.col(REFUSED))[1][pending[ENTITY_NUMBER].to_numpy()]
    assert (last_rows != NO_ROW).all()
    pending = pending.select(
        pl.col(ENTITY_NUMBER).alias(ENTITY), PERIOD, last_row=flags.rows.rows_at(last_rows, [PERIOD])[PERIOD]
    )
    has_hindsight = inputs.received_later or not inputs.reported_later.is_empty()
    early = early_defaults(counts, pending, flags.portfolio, inputs.as_of, has_hindsight=has_hindsight)
    labels.changes_on = min(labels.changes_on, early.changes_on)
    if not early.spells.is_empty():
        definition = flags.portfolio.default_definition
        spells = flags.rows.with_ids(early.spells)
        labels.early_spells = apply_definition_to_history(spells, flags.rows, definition, ~pl.col(REFUSED))
    if early.doubtful:
        labels.cautions["flags within the horizon"] = (
            f"{early.doubtful:,} borrowers are flagged as defaults on rows whose horizon has not passed. The file does "
            "not show that this was known on the as-of date, so these flags give nobody a PD of 1. If the defaults "
            "have happened, leave the target of the other such rows blank until their horizon has passed, and run "
            "with an as-of date that is not earlier than the file."
        )
