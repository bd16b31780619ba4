"""Write the commented configuration of a plain table of loans or borrowers."""

from pathlib import Path

from creditlake.errors import listing
from creditlake.starter import CHALLENGER_SCORES, SHARED_SETTINGS
from creditlake.starter.draft import Column, Draft, History, setting, toml, toml_key, toml_words


def render(draft: Draft, folder: Path) -> str:
    """Return the text of creditlake.toml for a workspace in this folder."""
    excluded = "".join(_list_item(column.name, column.reason) for column in draft.columns if column.is_excluded)
    excluded += "".join(_doubtful_item(column, column.doubts.get("leak")) for column in draft.features)
    categorical = "".join(_list_item(column.name, column.reason) for column in draft.columns if column.is_categorical)
    categorical += "".join(_doubtful_item(column, column.doubts.get("category codes")) for column in draft.features)
    frequency = draft.frequency if draft.period else None
    duplicate_keys = "quarantine" if draft.quarantines_duplicates else None
    return f"""\
# Written by `creditlake init`. Check the guessed values. docs/configuration.md explains every key.

[{draft.table}]
kind = "{"behavioural" if draft.history else "retail"}"
{setting("id", draft.id, '"customer_id"', "This column identifies the borrower. Without it, the row number does.")}
{setting("period", draft.period, '"date"', "This column has each row's date. Without it, the file is one period.")}
{setting("frequency", frequency, '"month"', "The length of a period can be month, quarter or year.")}
{_outcome_settings(draft)}
models = {toml(draft.models_for_table)}  # The first model is the champion.
# expected_signs = {{ arrears = 1, income = -1 }}  # 1 if a higher value is riskier, and -1 if it is safer.
refit_every_days = 90
{CHALLENGER_SCORES}
# List the numeric columns that hold codes of categories, and not amounts.
categorical = [
{categorical}]
# No model may use these columns. List identifiers, and anything that is known only after the outcome.
exclude = [
{excluded}]
protected = []  # List the columns that the law forbids you to use in lending decisions, such as sex.

[{draft.table}.sources.book]
{draft.source_settings(folder)}
{_history_tables(draft, draft.history) if draft.history else ""}{_validation_table(draft)}{_codes_table(draft)}\
# A row that breaks a rule is quarantined, and gets no score. Add severity = "warn" to a rule to keep such a row,
# or severity = "stop" to stop the portfolio's run.
[{draft.table}.rules]
# age = {{ min = 18, max = 100, required = true }}

[{draft.table}.gate]
max_quarantined_share = 0.05  # If a larger share of the rows is quarantined, the portfolio's run stops.
{setting("duplicate_keys", duplicate_keys, '"quarantine"', "Otherwise, rows with the same key stop the run.")}

{SHARED_SETTINGS}"""


def _comment(text: str) -> str:
    """The text may quote the user's cells, and a comment in TOML allows no control characters."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _list_item(name: str, reason: str) -> str:
    return f"    {toml(name)},  {_comment(f'{reason[:1].upper()}{reason[1:]}.')}\n"


def _doubtful_item(column: Column, evidence: str | None) -> str:
    return f"    # {toml(column.name)},  {_comment(f'Doubtful: {evidence}.')}\n" if evidence else ""


def _outcome_settings(draft: Draft) -> str:
    if draft.history:
        return f"horizon_months = {draft.horizon_months}  # The models predict a default within this many months."
    lines = [f"target = {toml(draft.target)}"]
    if draft.is_rated:
        comment = "List the classes from best to worst. Without this, the rating agencies' scale is used."
        return "\n".join([*lines, setting("target_order", draft.order, '["A", "B", "C"]', comment)])
    lines.append(f"default_value = {toml_words(draft.default_values)}  # A row with this target is a default.")
    if draft.good_values:
        examples = f", such as {listing(draft.unknown_values, 5)}," if draft.unknown_values else ""
        lines.append(
            f"good_value = {toml_words(draft.good_values)}  {_comment(f'Any other value{examples} is unknown.')}"
        )
    if draft.target_marks == "entity":
        lines.append(
            'target_marks = "entity"  # The target marks the whole borrower. The default follows its last row.'
        )
    lines.append(
        f"horizon_months = {draft.horizon_months}  "
        "# If the rows have dates, a row's outcome is used only after this many months."
    )
    if draft.unknown_values and draft.period:
        lines.append("# outcomes_known_to = 2020-12-31  # Later rows are scored, but no model learns from them.")
    return "\n".join(lines)


def _history_tables(draft: Draft, history: History) -> str:
    columns = {"status": history.status, **history.amounts}
    text = _table(f"{draft.table}.behaviour", "These columns give the features of the history.", columns)
    if history.statuses:
        comment = "Each status stands for this many months in arrears. A row with another status is quarantined."
        text += _table(f"{draft.table}.behaviour.statuses", comment, history.statuses)
    if history.definition:
        comment = "An account is in default when its status has reached this number."
        text += _table(f"{draft.table}.default_definition", comment, history.definition)
    return text


def _validation_table(draft: Draft) -> str:
    if draft.group is None:
        return ""
    comment = "Rows with the same value in this column are never on both sides of a random split."
    return _table(f"{draft.table}.validation", comment, {"group": draft.group})


def _codes_table(draft: Draft) -> str:
    lines = []
    for column in draft.features:
        codes = [int(code) if code.is_integer() else code for code in column.special_codes]
        line = f"{toml_key(column.name)} = {toml(codes)}"
        if column.are_codes_missing:
            lines.append(f"{line}\n")
        elif "special codes" in column.doubts:
            lines.append(f"# {line}  # Doubtful: if these are codes, remove the first # of this line.\n")
    if not lines:
        return ""
    return f"# The models take these numbers for missing values.\n[{draft.table}.missing.codes]\n{''.join(lines)}\n"


def _table(name: str, comment: str, keys: dict[str, str] | dict[str, int]) -> str:
    lines = "".join(f"{toml_key(key)} = {toml(value)}\n" for key, value in keys.items())
    return f"# {comment}\n[{name}]\n{lines}\n"
