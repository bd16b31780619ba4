"""Examine a plain table of loans or borrowers, and fill in the draft of its portfolio."""

from datetime import date

import polars as pl

from creditlake.columns import ENTITY
from creditlake.errors import DataError, UsageError, listing
from creditlake.portfolios.rating_target import classes_of
from creditlake.portfolios.target_values import is_among
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, fold
from creditlake.starter.draft import Draft
from creditlake.starter.external_model import ExternalModel
from creditlake.starter.survey import names, panel_target, ratings, roles, shape, statuses
from creditlake.starter.survey.statuses import Statuses
from creditlake.starter.survey.table import Table


def examine(draft: Draft, files: list[Cells], today: date, external: ExternalModel | None = None) -> None:
    """Complete the draft from the content of its files, and add each guess to its remarks."""
    given_keys = [name for name in (draft.target, draft.id, draft.period) if name]
    table = Table.of(files, str(draft.path), draft.dialect, given_keys)
    cells = table.cells
    draft.add_reading_notes(files)
    draft.target = draft.target and cells.require("the target", draft.target)
    draft.id = draft.id and cells.require("the id", draft.id)
    draft.period = draft.period and cells.require("the period", draft.period)
    if draft.target:
        _recognise_ratings(draft, cells)
    if external:
        external.set_aside(draft, table)

    is_id_given = bool(draft.id)
    keys = shape.find_keys(draft, table, today)
    if draft.id:
        for file in files:
            shape.check_unique_keys(draft, file, is_id_given)

    is_open = pl.repeat(False, table.height, eager=True)
    if draft.is_rated and draft.target:
        outcome = _read_classes(draft, cells.frame[draft.target], cells.file)
    elif arrears := _arrears_as_target(draft, table):
        outcome = panel_target.use_arrears(draft, table, keys, arrears)
    else:
        outcome, is_open = _read_defaults(draft, table, keys)
    roles.assign_roles(draft, table, table.text(draft.group) if draft.group else keys[ENTITY], outcome, is_open)
    if external:
        external.examine(draft, table, outcome)
    if not draft.features and not draft.history:
        remedy = "To fit challengers, add" if external else "Add"
        draft.remarks.append(f"No column is left for the models. {remedy} columns that describe the borrowers.")


def _recognise_ratings(draft: Draft, cells: Cells) -> None:
    target = cells.frame[str(draft.target)]
    if not statuses.status_counts(target):
        raise DataError(f"{cells.file}: the target '{draft.target}' is empty. Name the column that marks defaults.")
    has_values = bool(draft.default_values or draft.good_values)
    if draft.is_rated and has_values:
        raise UsageError("A model of ratings has no defaults. Leave out --default-value and --good-value.")
    if draft.is_rated or has_values or not ratings.holds_ratings(target):
        return
    if draft.models:
        raise UsageError(
            f"{cells.file}: the target '{draft.target}' holds ratings. Add ordinal to --models to predict them, or say "
            "with --default-value which of them are defaults."
        )
    draft.models = ["ordinal"]
    draft.remarks.append(f"{draft.target} holds ratings, so the ordinal model is fitted to them.")


def _arrears_as_target(draft: Draft, table: Table) -> str | None:
    """A monthly history needs no target, because its arrears give the outcomes."""
    if draft.step_months != 1 or draft.default_values or draft.good_values:
        return None
    if draft.target is None:
        return panel_target.arrears_column(table)
    return draft.target if panel_target.holds_arrears(table.cells.frame[draft.target]) else None


def _read_defaults(draft: Draft, table: Table, keys: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Return each row's outcome, and whether it is a loan that is still running."""
    cells = table.cells
    if draft.target is None:
        likely = [name for name in cells.names if names.may_be_target(name)]
        hint = f"It may be {' or '.join(likely[:4])}. " if likely else ""
        raise UsageError(
            f"Say which column marks defaults, with --target COL. {hint}The columns are: {listing(cells.names, 40)}."
        )
    target = cells.frame[draft.target]
    found = None
    if (labels := cells.value_labels.get(draft.target)) and not (draft.default_values or draft.good_values):
        found = statuses.propose_from_labels(target, labels, cells.file)
    found = found or statuses.propose(target, draft.default_values, draft.good_values, cells.file)
    if not (found.default and found.good):
        blanks = " A blank cell is an unknown outcome; if it means a good borrower, write 0 in it."
        raise DataError(
            f"{cells.file}: the target '{draft.target}' has only one class: {found.describe(list(found.counts))}. A "
            "model needs defaults and good borrowers; check --target and --default-value, or supply more rows."
            f"{blanks if target.null_count() else ''}"
        )
    flags = pl.select(pl.when(_has_any_of(target, found.default)).then(1).when(_has_any_of(target, found.good)).then(0))
    outcome = flags.to_series()
    draft.default_values, draft.unknown_values = found.default, found.unknown
    if len(found.counts) > 2 or draft.good_values or fold(found.good[0]) in MISSING_NUMBER:
        draft.good_values = found.good
    if found.is_doubtful:
        draft.doubtful_values = found.counts
    if found.basis:
        draft.remarks.append(f"Guessed that {draft.target} = {listing(found.default)} means default: {found.basis}.")
    if draft.is_panel:
        outcome = panel_target.read_flags(draft, table, keys, found, outcome)
    if not draft.history and draft.target_marks == "row":
        _describe_outcomes(draft, found, outcome)
    return outcome, _has_any_of(target, found.open_loans)


def _has_any_of(target: pl.Series, values: list[str]) -> pl.Series:
    spellings = [value for value in target.drop_nulls().unique() if is_among(value, values)]
    return target.is_in(spellings).fill_null(False)


def _describe_outcomes(draft: Draft, found: Statuses, flags: pl.Series) -> None:
    say = draft.remarks.append
    defaults, known = int(flags.sum()), flags.count()
    if known == len(flags):
        say(f"Found {len(flags):,} rows and {defaults:,} defaults ({defaults / known:.1%}).")
    else:
        say(
            f"Found {len(flags):,} rows: {defaults:,} defaults, {known - defaults:,} good and {len(flags) - known:,} "
            f"unknown. The default rate of the known outcomes is {defaults / known:.1%}."
        )
    if len(found.counts) > 2:
        say(f"  default: {found.describe(found.default)}")
        say(f"  good: {found.describe(found.good)}")
        if found.unknown:
            say(f"  unknown, so scored but not learnt from: {found.describe(found.unknown)}")
    if found.is_doubtful:
        say("Check these meanings. To change them, give --default-value and --good-value, once for each value.")
    if found.open_loans:
        say(
            "The models learn from loans that have ended, so a PD covers the whole life of a loan. Among recent loans, "
            "only early defaults and early repayments have ended, which distorts the default rate. To learn only from "
            "vintages that have run off, set `period` and `outcomes_known_to`."
        )
        if (running := sum(found.counts[value] for value in found.open_loans)) > known:
            draft.doubtful_values = found.counts
            say(
                f"Most loans ({running:,}) are still running, so {defaults / known:.1%} may far overstate the "
                "default rate. To count the running loans as good, give --good-value for their status too."
            )
    if draft.period:
        say(f"Assumed that an outcome is known after {draft.horizon_months} months; check horizon_months.")


def _read_classes(draft: Draft, target: pl.Series, file: str) -> pl.Series:
    values = listing(target.drop_nulls().unique().sort())
    if draft.order is None and not ratings.is_agency_rating(target):
        order = ratings.class_order(target)
        if order is None:
            raise UsageError(
                f"{file}: the order of '{draft.target}' cannot be guessed from its values ({values}). "
                "Give its classes with --order, from best to worst."
            )
        draft.order = order
        draft.remarks.append(f"Guessed that the classes run from best to worst as: {listing(order, 50)}.")
    classes, _ = classes_of(target, draft.order)
    if not classes.count():
        raise UsageError(
            f"{file}: no value of '{draft.target}' is among the classes. Its values are {values}. "
            "Give those with --order."
        )
    scale = "the target's own scale" if draft.order else "the agencies' scale"
    draft.remarks.append(f"{classes.count():,} of {len(target):,} rows are rated, on {scale}.")
    return classes
