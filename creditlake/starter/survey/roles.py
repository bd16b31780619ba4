"""Decide which of a table's other columns the models may use, and give the reason for each that they may not."""

import re
from collections import Counter

import numpy as np
import polars as pl

from creditlake.config.schema import Missing
from creditlake.errors import listing
from creditlake.methods.arrays import value_counts
from creditlake.methods.preprocessing.column_transforms import MAX_LEVELS
from creditlake.starter.draft import Column, Draft
from creditlake.starter.survey import codes, leaks, names
from creditlake.starter.survey.combinations import MAX_COLUMNS, leaking_combinations
from creditlake.starter.survey.ratings import is_agency_rating
from creditlake.starter.survey.shape import is_identifier
from creditlake.starter.survey.table import Table

_MAX_SCREENED_ROWS = 50_000
_FEW_CATEGORIES = 25
_MAX_DISTINCT_SHARE = 0.5
_MAX_WORDS_IN_CATEGORY = 6
_MIN_SHARE_WITH_OWN_VALUE = 0.8  # Text that differs between this share of the borrowers identifies them.
_E_MAIL_OR_WEB_ADDRESS = r"^\S+@\S+\.\w+$|^(https?://|www\.)"
_MIN_MONTHS_IN_WIDE_HISTORY = 4


def assign_roles(draft: Draft, table: Table, borrowers: pl.Series, outcome: pl.Series, is_open: pl.Series) -> None:
    """Fill in the draft's columns.

    `outcome` is each row's default flag or rating class, or null if it is unknown. `is_open` marks the loans that
    are still running, if the target gives the final status of the others.
    """
    key_roles = {draft.target: "target", draft.id: "id", draft.period: "period"}
    if draft.history:
        key_roles |= {draft.target: "", draft.history.status: "status"}
    draft.columns = [Column(name, _type(table, name), role=key_roles.get(name) or "feature") for name in table.types]
    is_loan_tape = bool(is_open.any()) or names.is_decision_date(draft.period or "")
    # A borrower's several loans make a panel too, but its dates are those of the loans, and not of their balances.
    draft.has_dated_values = draft.is_rated or bool(draft.step_months) or (draft.is_panel and not is_loan_tape)
    for column in draft.features:
        if reason := _reason_from_content(draft, table, column.name, borrowers):
            column.exclude(reason)
        else:
            _screen_name(draft, column, is_loan_tape=is_loan_tape)
    if draft.is_rated:
        _screen_against_ratings(draft, table, outcome)
    else:
        _screen_against_defaults(draft, table, borrowers, outcome, is_open)
    for column in draft.features:
        _note_if_unusable(column, table.values[column.name])
    for column in draft.features:
        if column.type == "number":
            _screen_codes(column, table.values[column.name], table.cells.value_labels.get(column.name, {}))
    _remark_on_features(draft)


def _type(table: Table, name: str) -> str:
    if table.holds_dates(name):
        return "date"
    if table.types[name] == "text" and table.values[name].n_unique() <= MAX_LEVELS:
        return "category"
    return table.types[name]


def _reason_from_content(draft: Draft, table: Table, name: str, borrowers: pl.Series) -> str | None:
    """Return what the column is, if it is not a fact that a model could learn from."""
    values = table.values[name].drop_nulls()
    distinct = values.n_unique()
    is_text = not values.dtype.is_numeric()
    if name == draft.target:
        return "the account's state in the same month, which follows from its arrears"
    if table.holds_dates(name):
        return "a column of dates"
    if is_text and (names.is_party_name(name) or names.is_ticker(name)):
        return "a ticker" if names.is_ticker(name) else "a name"
    if is_text and len(values) and values.str.contains(_E_MAIL_OR_WEB_ADDRESS).sum() > len(values) / 2:
        return "an e-mail or web address"
    if name == draft.group or is_identifier(table, name):
        return "an identifier"
    if names.is_contact(name) and distinct > 2 and (is_text or _may_be_contact_numbers(values)):
        return "part of an address or a contact detail"
    if not is_text or distinct < 2:
        return None
    is_mostly_distinct = distinct > _MAX_DISTINCT_SHARE * len(values)
    is_varied = distinct > _FEW_CATEGORIES / 3 and values.is_unique().sum() >= distinct / 3
    has_many_values = distinct > _FEW_CATEGORIES or is_mostly_distinct or is_varied
    is_long = values.str.count_matches(r"\S+").sum() > _MAX_WORDS_IN_CATEGORY * len(values)
    if has_many_values and (is_long or names.is_free_text(name)):
        return "a name or free text"
    if has_many_values and len(values) >= leaks.MIN_ROWS and _names_each_borrower(table.values[name], borrowers):
        return "an identifier"
    rows_in_common_levels = value_counts(values)["count"].head(MAX_LEVELS).sum()
    if (is_mostly_distinct and len(values) >= leaks.MIN_ROWS) or rows_in_common_levels < len(values) / 2:
        return f"text with too many different values ({distinct:,})"
    return None


def _may_be_contact_numbers(values: pl.Series) -> bool:
    """Postcodes and telephone numbers have three digits or more, unlike the years spent at an address."""
    return codes.are_whole_numbers(values) and (values >= 100).sum() > len(values) / 2


def _names_each_borrower(column: pl.Series, borrowers: pl.Series) -> bool:
    pairs = pl.DataFrame({"value": column, "borrower": borrowers}).drop_nulls().unique()
    return pairs["value"].n_unique() > _MIN_SHARE_WITH_OWN_VALUE * pairs.height


def _screen_name(draft: Draft, column: Column, *, is_loan_tape: bool) -> None:
    name = column.name
    if names.follows_default(name):
        column.exclude_as_leak("its name suggests that it is known only after a default")
    elif not draft.has_dated_values:
        may_be_later = names.may_follow_origination(name) or names.counts_arrears(name)
        if names.follows_origination(name) or (may_be_later and is_loan_tape):
            column.exclude_as_leak("its name suggests that it is known only after origination")
        elif may_be_later:
            column.doubt_as_leak("its name suggests that it may be known only after origination")


def _screen_against_ratings(draft: Draft, table: Table, classes: pl.Series) -> None:
    for column in draft.features:
        values = table.values[column.name]
        if table.types[column.name] == "text" and is_agency_rating(values):
            column.exclude_as_leak("it also holds ratings")
        elif reason := leaks.leak_of_rating(values, classes):
            column.exclude_as_leak(reason)


def _screen_against_defaults(
    draft: Draft, table: Table, borrowers: pl.Series, outcome: pl.Series, is_open: pl.Series
) -> None:
    known = np.random.default_rng(0).permutation(outcome.is_not_null().arg_true().to_numpy())[:_MAX_SCREENED_ROWS]
    rows, default = table.values[known], outcome.gather(known)
    # A model can recognise a borrower, so all of a borrower's rows go into the same half.
    numbers = borrowers.gather(known).rank("dense").fill_null(0).to_numpy()
    halves = pl.Series(np.random.default_rng(0).permutation(numbers.max(initial=0) + 1)[numbers] % 2)

    candidates = draft.features
    for column in candidates:
        if reason := leaks.leak_of_default(rows[column.name], default, halves):
            column.exclude_as_leak(reason)
        elif not draft.has_dated_values and leaks.tells_open_from_ended(
            table.values[column.name], is_open, outcome == 0
        ):
            column.exclude_as_leak("it shows whether the loan has ended")
        elif reason := leaks.leak_of_repayment(rows[column.name], default):
            column.doubt_as_leak(reason)
    if not draft.features and len(candidates) > 1:  # Then the sample is more likely to be very easy than all leaks.
        for column in candidates:
            column.keep()
            column.doubt_as_leak("it gives the outcome away, but so does every other column")
        return

    columns = {column.name: column for column in draft.features if column.type != "empty"}
    if len(columns) > MAX_COLUMNS:
        draft.remarks.append(f"Looked for leaking combinations only among the first {MAX_COLUMNS} features.")
    for members, auc, suspects in leaking_combinations(rows.select(list(columns)), default, halves):
        for name in members:
            others = listing(other for other in members if other != name)
            together = f"together with {others}" if others else "on its own"
            reason = f"it predicts the outcome {together} (AUC {auc:.2f})"
            if name in suspects:
                columns[name].exclude_as_leak(reason)
            # The data cannot prove which of the columns was recorded late, so the user is asked about each.
            columns[name].doubt_as_leak(reason)


def _note_if_unusable(column: Column, values: pl.Series) -> None:
    """Each refit leaves these out by itself. They are not excluded, because later rows may make them usable."""
    missing_share = values.null_count() / len(values)
    if column.type == "empty":
        column.leave_out("it holds no value")
    elif missing_share >= Missing().max_share:
        column.leave_out(f"{missing_share:.0%} of its values are missing")
    elif values.n_unique() == 1 or (values.dtype.is_numeric() and values.min() == values.max()):
        column.leave_out("it is constant")


def _screen_codes(column: Column, values: pl.Series, labels: dict[str, str]) -> None:
    """`labels` are those that an SPSS or Stata file gives to the column's values."""
    if 2 < values.drop_nulls().n_unique() <= len(labels):
        column.make_categorical("its values have labels")
        return
    if codes.are_named_as_codes(values):
        column.make_categorical("its name suggests codes and not amounts")
        return
    column.special_codes = codes.special_codes(values)
    is_special = values.is_in(column.special_codes)
    ordinary = values.filter(~is_special)
    extent = f"from {ordinary.to_numpy().min():.10g} to {ordinary.to_numpy().max():.10g}"
    if column.special_codes:
        listed = listing(f"{code:.10g}" for code in column.special_codes)
        column.doubts["special codes"] = (
            f"likely special codes: {listed}, in {is_special.sum():,} of the rows; the other values run {extent}"
        )
    if codes.may_be_category_codes(ordinary) and len(column.special_codes) < 2:
        column.doubts["category codes"] = (
            f"its {ordinary.n_unique()} whole numbers, {extent}, may be codes of categories"
        )


def _remark_on_features(draft: Draft) -> None:
    features = [column.name for column in draft.features]
    if sensitive := list(filter(names.is_protected, features)):
        draft.remarks.append(
            f"Kept {listing(sensitive)}. If the law forbids you to use a column, list it under `protected`."
        )
    stems = Counter(match[1] for name in features if (match := re.fullmatch(r"(.*\D)\d{1,6}", name)))
    series = [stem for stem, count in stems.items() if count >= _MIN_MONTHS_IN_WIDE_HISTORY]
    if (
        not draft.is_panel
        and len(series) > 1
        and any(re.search("(?i)pay|bal|bill|dpd|status", stem) for stem in series)
    ):
        draft.remarks.append(
            f"{listing(f'{stem}*' for stem in series)} look like an account history with a column for each month. "
            'They are used as they are. For trends and roll rates, see format = "wide_history" in docs/risk.md.'
        )
