"""Find a table's id and period, and so whether it has one row for each loan or follows its borrowers over time."""

from datetime import date

import polars as pl

from creditlake.columns import ENTITY, KEY, LINE, PERIOD
from creditlake.config.base import Frequency
from creditlake.errors import DataError, InputError, listing
from creditlake.methods.preprocessing.column_transforms import MAX_LEVELS
from creditlake.sources.cells import Cells
from creditlake.sources.formats.base import with_periods
from creditlake.sources.parsing.dates import add_months, day_number_epoch
from creditlake.starter.draft import Draft
from creditlake.starter.survey import names
from creditlake.starter.survey.codes import are_whole_numbers
from creditlake.starter.survey.leaks import MIN_ROWS
from creditlake.starter.survey.table import Table
from creditlake.status.reporting import Reports, month_number, reporting_step

_MAX_FAULTY_SHARE = 0.02  # A key may be blank or repeated in this share of the rows, which are then quarantined.
_MIN_BORROWERS = 10
_MIN_ROWS_PER_BORROWER = 1.5
_MAX_ROWS_PER_BORROWER = 20
_MIN_REGULAR_SHARE = 0.6
_CONSECUTIVE_SHARE = 0.9
_MIN_DIGITS_OF_CODE = 8  # Different numbers that all have the same length, and at least this, are not amounts.
_MAX_YEARS_OF_UNNAMED_DATES = 25  # A longer range suggests dates of birth.


def find_keys(draft: Draft, table: Table, today: date) -> pl.DataFrame:
    """Set the draft's id and period where the user gave none and they are clear. Return ENTITY and PERIOD by row."""
    if draft.period:
        _require_dates(draft, table)
    is_id_given, is_period_given = bool(draft.id), bool(draft.period)
    may_have_period = draft.period != ""  # The user gives an empty name to say that no column is the period.
    identifiers = _identifiers(draft, table)
    unique = [name for name in identifiers if _is_unique(table.text(name))]
    repeating = [name for name in identifiers if name not in unique and _may_name_borrowers(table.text(name))]

    panel = _panel_keys(draft, table, unique, repeating) if may_have_period else None
    if panel:
        draft.id, draft.period = panel
    else:
        # A loan's number is better than its borrower's, who may come back. A few rows may have been exported twice.
        of_loans = [name for name in unique if names.is_of_loan(name)]
        nearly_unique = [name for name in repeating if _is_loan_id(name) and _is_nearly_unique(table.text(name))]
        draft.id = draft.id or next(iter(of_loans + unique + nearly_unique), None)
        if draft.period is None:
            draft.period = _period_of_loans(draft, table, today)
        draft.group = next((name for name in repeating if name not in (draft.id, *nearly_unique)), None)

    keys = pl.DataFrame(
        {
            ENTITY: table.text(draft.id) if draft.id else pl.int_range(table.height, eager=True).cast(pl.String),
            PERIOD: table.dates[draft.period] if draft.period else pl.repeat(None, table.height, eager=True),
        }
    ).cast({PERIOD: pl.Date})
    draft.step_months = reporting_step(Reports.of_keys(keys)) if panel and _is_regular(keys) else None
    draft.is_panel = panel is not None
    if draft.period:
        draft.frequency = _frequency(keys[PERIOD].drop_nulls(), draft.step_months)
        # A later file with a single date might not show whose day numbers it has, so the answer is written down.
        if not draft.dialect.date_order and (epoch := day_number_epoch(table.text(draft.period))):
            draft.dialect = draft.dialect.model_copy(update={"date_order": epoch})
            draft.remarks.append(f"Read {draft.period} as the day numbers of {'SAS' if epoch == 'sas' else 'Excel'}.")
    _describe(draft, keys, is_id_given, is_period_given)
    return keys


def is_identifier(table: Table, name: str) -> bool:
    """Return whether the column seems to identify rows or borrowers, judging by its name and its distinct values."""
    values = table.values[name].drop_nulls()
    distinct = values.n_unique()
    if distinct < 2 or table.holds_dates(name):
        return False
    is_numeric = values.dtype.is_numeric()
    if is_numeric and not are_whole_numbers(values):
        return False
    if names.identifies(name) or names.is_party(name):
        # A column such as account_num may count a borrower's accounts.
        may_be_count = is_numeric and names.is_quantity(name) and len(values) > _MAX_ROWS_PER_BORROWER * distinct
        is_of_borrowers = not names.is_of_lender(name) and distinct >= _MIN_BORROWERS and not may_be_count
        return distinct > MAX_LEVELS or distinct == len(values) or is_of_borrowers
    if distinct < len(values):
        return False
    if not is_numeric:
        return len(values) >= MIN_ROWS and not values.str.contains(r"[\s/@]").any()
    consecutive = int((values.sort().diff() == 1).sum())
    is_row_number = len(values) >= MIN_ROWS and consecutive > _CONSECUTIVE_SHARE * len(values)
    digits = values.abs().log10().floor()
    is_long_code = len(values) >= MIN_ROWS and digits.n_unique() == 1 and digits[0] >= _MIN_DIGITS_OF_CODE - 1
    return is_row_number or is_long_code or names.may_identify(name) or names.is_row_label(name)


def _identifiers(draft: Draft, table: Table) -> list[str]:
    """The columns that could be the id, the best first. An id is better than a ticker, and that than a name."""
    tests = (names.identifies, names.is_ticker, names.is_party, names.is_party_name)
    ranks = {}
    for name in table.types:
        is_label = table.types[name] == "text" and (names.is_ticker(name) or names.is_party_name(name))
        if name not in (draft.target, draft.period) and (is_label or is_identifier(table, name)):
            ranks[name] = next((rank for rank, test in enumerate(tests) if test(name)), len(tests))
    return sorted(ranks, key=ranks.__getitem__)


def _is_unique(ids: pl.Series) -> bool:
    return not ids.null_count() and ids.is_unique().all()


def _is_nearly_unique(ids: pl.Series) -> bool:
    return ids.n_unique() >= (1 - _MAX_FAULTY_SHARE) * len(ids)


def _is_loan_id(name: str) -> bool:
    return names.identifies(name) and (names.is_of_loan(name) or names.as_words(name) == "id")


def _may_name_borrowers(ids: pl.Series) -> bool:
    is_nearly_complete = ids.null_count() <= _MAX_FAULTY_SHARE * len(ids)
    is_part_of_name = bool({"first", "last", "given", "family", "middle"} & set(names.as_words(ids.name).split()))
    is_of_borrowers = not names.is_of_lender(ids.name) and not is_part_of_name
    return is_nearly_complete and is_of_borrowers and ids.n_unique() >= _MIN_BORROWERS


def _panel_keys(draft: Draft, table: Table, unique: list[str], repeating: list[str]) -> tuple[str, str] | None:
    """Return an id that repeats and a period that tells its rows apart, or None if the table is no panel."""
    has_loan_id = any(names.identifies(name) for name in unique)
    periods = (
        [draft.period] if draft.period else sorted(table.dates, key=lambda name: not names.is_reporting_date(name))
    )
    for entity in [draft.id] if draft.id else repeating:
        ids = table.text(entity)
        if ids.drop_nulls().is_unique().all() or (not draft.id and _is_nearly_unique(ids)):
            continue
        for period in periods:
            if period == draft.target or (not draft.period and _is_of_other_event(period)):
                continue
            keys = pl.DataFrame({ENTITY: ids, PERIOD: table.dates[period]}).drop_nulls()
            if keys.n_unique() < (1 - _MAX_FAULTY_SHARE) * table.height or keys.n_unique() == ids.n_unique():
                continue
            is_followed = table.height >= _MIN_ROWS_PER_BORROWER * ids.n_unique()
            is_reported = is_followed and (draft.is_rated or _is_regular(keys))
            # Beside an id of each loan, a customer who returns now and then does not make a panel.
            if draft.id or is_reported or not has_loan_id:
                return entity, period
    return None if draft.id or has_loan_id else _unnamed_panel_keys(draft, table, periods)


def _unnamed_panel_keys(draft: Draft, table: Table, periods: list[str]) -> tuple[str, str] | None:
    """Whatever its name, a column is the id if each of its values comes back at regular dates, and once at each."""
    for period in (name for name in periods if name == draft.period or names.is_reporting_date(name)):
        for entity in table.types:
            if entity == draft.target or table.holds_dates(entity) or table.values[entity].null_count():
                continue
            keys = pl.DataFrame({ENTITY: table.values[entity], PERIOD: table.dates[period]})
            if keys[ENTITY].dtype.is_numeric() and not are_whole_numbers(keys[ENTITY]):
                continue
            has_borrowers = _MIN_BORROWERS <= keys[ENTITY].n_unique() <= table.height / _MIN_ROWS_PER_BORROWER
            if has_borrowers and keys.n_unique() == table.height and _is_regular(keys):
                return entity, period
    return None


def _is_of_other_event(name: str) -> bool:
    return names.is_other_date(name) and not names.is_reporting_date(name)


def _is_regular(keys: pl.DataFrame) -> bool:
    """Whether most of the gaps between a borrower's rows have the same length."""
    months = month_number(pl.col(PERIOD)).diff().over(ENTITY)
    gaps = keys.drop_nulls().unique().sort(KEY).select(months).to_series().drop_nulls()
    if gaps.is_empty():
        return False
    usual = gaps.mode().min()
    return bool(usual and (gaps == usual).sum() >= _MIN_REGULAR_SHARE * len(gaps))


def _period_of_loans(draft: Draft, table: Table, today: date) -> str | None:
    """Return the column that dates each loan, if there is clearly one. Otherwise say why none is used."""
    columns = [name for name in table.types if table.holds_dates(name) and name not in (draft.target, draft.id)]
    varying = [name for name in columns if name not in table.dates or table.dates[name].dt.month_start().n_unique() > 1]
    tests = (names.is_decision_date, names.is_start_date, names.is_reporting_date)
    candidates = next((found for test in tests if (found := list(filter(test, varying)))), None)
    if candidates is None:
        candidates = [name for name in varying if not names.is_other_date(name) and _is_short_range(table, name)]
    # The same event may be given both as a day and as a quarter or a year.
    for step in (3, 12):
        if finer := [name for name in candidates if name not in table.dates or _is_finer(table.dates[name], step)]:
            candidates = finer
            break
    if not candidates:
        return None
    [name, *others] = candidates
    if others:
        draft.remarks.append(f"Set no period, because {listing(candidates)} could each be it. Choose with --period.")
    elif obstacle := _obstacle_to_period(draft, table, name, today):
        draft.remarks.append(f"Did not make {name} the period. {obstacle}")
    else:
        return name
    return None


def _is_finer(dates: pl.Series, step_months: int) -> bool:
    return (dates.drop_nulls().dt.month() % step_months).n_unique() > 1


def _is_short_range(table: Table, name: str) -> bool:
    years = table.dates[name].dt.year() if name in table.dates else None
    return years is None or bool((years - years.min() <= _MAX_YEARS_OF_UNNAMED_DATES).all())


def _obstacle_to_period(draft: Draft, table: Table, name: str, today: date) -> str | None:
    if name in table.unclear_dates:
        return table.unclear_dates[name]
    dates = table.dates[name]
    unusable = table.height - int((dates <= today).sum())
    if unusable > _MAX_FAULTY_SHARE * table.height:
        return (
            f"{unusable:,} rows have no date, or one in the future, and would get no score. To use it, give --period."
        )
    matured = pl.select(add_months(pl.lit(dates), draft.horizon_months) <= today).to_series().sum()
    if not draft.is_rated and matured < table.height / 2:
        return (
            f"Most rows are less than {draft.horizon_months} months old, so their outcomes would not count yet. "
            "To use it, give --period, and then check horizon_months."
        )
    return None


def _require_dates(draft: Draft, table: Table) -> None:
    """Read the period that the user has named, whatever its name suggests."""
    name = str(draft.period)
    cells = table.cells
    dates = with_periods(cells.frame, name, cells.file, draft.dialect)[PERIOD]
    if dates.count() < table.height / 2:
        sample = listing(cells.frame[name].drop_nulls().unique(maintain_order=True).head(3))
        raise InputError(f"{cells.file}: '{name}' holds no dates ({sample}). Name a column of dates, months or years.")
    table.dates[name] = dates


def _frequency(periods: pl.Series, step_months: int | None) -> Frequency:
    months = periods.dt.month().unique()
    if periods.dt.month_start().n_unique() == 1 and months[0] != 12:
        return "month"
    if len(months) == 1 or (step_months or 0) >= 12:
        return "year"
    if (months % 3).n_unique() == 1 or (step_months or 0) >= 3:
        return "quarter"
    return "month"


def _describe(draft: Draft, keys: pl.DataFrame, is_id_given: bool, is_period_given: bool) -> None:
    say = draft.remarks.append
    if draft.is_panel:
        step = f"every {draft.step_months} months" if draft.step_months != 1 else "every month"
        when = step if draft.step_months else "on irregular dates"
        say(f"The table is a panel: {keys.height:,} rows follow {keys[ENTITY].n_unique():,} borrowers, {when}.")
    elif draft.group:
        say(f"The table has several rows for some values of {draft.group}. Validation keeps such rows together.")
    else:
        say("The table has one row for each loan or borrower.")
    if draft.id is None:
        say("Found no id that differs in every row, so each row is identified by its row number.")
    elif not is_id_given:
        reason = f"it differs in {'every' if _is_unique(keys[ENTITY]) else 'nearly every'} row"
        if draft.is_panel:
            reason = f"it identifies each row together with {draft.period}"
        say(f"Guessed that {draft.id} is the id, because {reason}.")
    if draft.period:
        periods = keys[PERIOD]
        if not is_period_given:
            say(f"Guessed that {draft.period} is the period. To use no period, give --period ''.")
        say(f"The periods run from {periods.min()!s} to {periods.max()!s}, and are grouped by {draft.frequency}.")
        if periods.null_count():
            say(f"{periods.null_count():,} rows have no readable {draft.period}, and will be quarantined.")


def check_unique_keys(draft: Draft, file: Cells, is_id_given: bool) -> None:
    """Refuse repeats of a key that the user has named. A few repeats of a guessed key are left to the quality gate."""
    key = [file.require("the key", name) for name in (draft.id, draft.period) if name]
    duplicates = file.frame.drop_nulls(key).filter(pl.struct(key).is_duplicated())
    if duplicates.is_empty():
        return
    first_key = duplicates.head(1).select(key)
    lines = duplicates.join(first_key, on=key, how="semi")[LINE]
    example = f"{listing(key)} = {listing(first_key.row(0))} is on lines {listing(lines, 5)}"
    # Two agencies may well rate a firm on the same day.
    if is_id_given and not (draft.is_rated and draft.is_panel):
        remedy = "name another id" if draft.period else "give --period if a borrower has a row for each date"
        raise DataError(f"{file.file} has duplicate keys: {example}. Remove the repeats, or {remedy}.")
    draft.quarantines_duplicates = True
    draft.remarks.append(f"{duplicates.height:,} rows of {file.file} share a key, and will be quarantined: {example}.")
