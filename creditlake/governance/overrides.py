"""Read analysts' overrides, decide which are in force, and keep the record of those that were."""

from contextlib import suppress
from datetime import date

import polars as pl

from creditlake.data_lake.catalogue.results import CURRENT_SCORES, OVERRIDE_RECORD, OVERRIDES
from creditlake.data_lake.partitions.chunks import NO_ROW
from creditlake.data_lake.partitions.parts import Part
from creditlake.data_lake.state import Alert, AlertKind, State
from creditlake.errors import NoRowsError, listing
from creditlake.panel.side_files import SideTable, version_on_date
from creditlake.run.context import PortfolioRun
from creditlake.scoring.score_history import SCORE_KEY
from creditlake.scoring.statuses import borrowers_with_pd_of_one

_START_NAMES = ("start", "from", "valid_from", "start_date")
_EXPIRY_NAMES = ("expiry", "expires", "expiry_date", "valid_to", "until")
_OVERRIDE_COLUMNS = ("final_grade", "override_reason", "author")


def read_overrides(run: PortfolioRun, state: State, grades: list[str]) -> pl.DataFrame:
    """Return the table `overrides`, in which each line of the file has its status. Raise alerts for unapplied ones."""
    file = run.settings.portfolio.overrides
    if file is None:
        return OVERRIDES.empty()
    version = version_on_date(run, state, file)
    try:
        table = SideTable.read(run.settings, run.lake, file, version.sha256)
    except NoRowsError:  # The last override has been removed from the file.
        return OVERRIDES.empty()
    panel = run.panel(state)
    scored = panel.entities.filter(panel.first_and_last[1] != NO_ROW)
    in_default = borrowers_with_pd_of_one(run.settings, run.lake, state)
    lines = _with_status(_checked_lines(table, grades), scored, in_default, run.as_of, version.received_on)
    state.alerts += _unapplied_alerts(lines)
    return lines


def overrides_in_force(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.filter(status="active").select("entity_id", "final_grade", "override_reason")


def check_overrides(run: PortfolioRun) -> None:
    """Raise the error that a run would raise if the overrides file cannot be read or lacks a column."""
    if file := run.settings.portfolio.overrides:
        with suppress(NoRowsError):
            _checked_lines(SideTable.read(run.settings, run.lake, file), grades=[])


def _checked_lines(table: SideTable, grades: list[str]) -> pl.DataFrame:
    """The file's lines, each with the first problem that makes it unusable."""
    written_grade = table.text("grade", "rating", "final_grade")
    normalised = written_grade.str.replace_all("[−–]", "-").str.to_lowercase()
    grade_by_spelling = {grade.lower(): grade for grade in grades}
    has_start = table.has(*_START_NAMES)
    lines = pl.DataFrame(
        {
            "line": table.lines,
            "entity_id": table.entity_ids(),
            "final_grade": normalised.replace_strict(grade_by_spelling, default=None, return_dtype=pl.String),
            "override_reason": table.text("reason"),
            "author": table.text("author"),
            "expiry": table.dates(*_EXPIRY_NAMES),
        }
    ).with_columns(start=table.dates(*_START_NAMES) if has_start else pl.lit(None, pl.Date))
    gives_start = table.text(*_START_NAMES).is_not_null() if has_start else False
    problems = {
        "it names no entity": pl.col("entity_id").is_null(),
        f"its grade is none of {listing(grades, 25)}": pl.col("final_grade").is_null(),
        "it gives no reason": pl.col("override_reason").is_null(),
        "it names no author": pl.col("author").is_null(),
        "its expiry is not a date": pl.col("expiry").is_null(),
        "its start is not a date": pl.col("start").is_null() & gives_start,
        "it expires before it starts": pl.col("expiry") < pl.col("start"),
    }
    return lines.with_columns(
        pl.col("final_grade").fill_null(written_grade),
        problem=_first_that_holds(problems),
        file=pl.lit(table.file.path),
        sha256=pl.lit(table.sha256),
    )


def _with_status(
    lines: pl.DataFrame, scored: pl.Series, in_default: pl.Series, as_of: date, received_on: date
) -> pl.DataFrame:
    """A line without a start holds from the day on which its file was received, and so never in an earlier replay."""
    statuses = {
        "rejected": pl.col("problem").is_not_null(),
        "expired": pl.col("expiry") < as_of,
        "pending": pl.col("start").fill_null(received_on) > as_of,
        "unmatched": ~pl.col("entity_id").is_in(scored.implode()),
        "in_default": pl.col("entity_id").is_in(in_default.implode()),
    }
    status = pl.col("status")
    is_superseded = (status == "active") & ~pl.struct("entity_id", "status").is_last_distinct()
    return lines.with_columns(status=_first_that_holds(statuses).fill_null("active")).with_columns(
        status=pl.when(is_superseded).then(pl.lit("superseded")).otherwise(status),
        problem=pl.when(status == "unmatched")
        .then(pl.format("'{}' has no score", "entity_id"))
        .when(status == "in_default")
        .then(pl.format("'{}' is in default", "entity_id"))
        .otherwise("problem"),
    )


def _first_that_holds(conditions: dict[str, pl.Expr]) -> pl.Expr:
    return pl.coalesce(pl.when(holds).then(pl.lit(label)) for label, holds in conditions.items())


def override_record(
    run: PortfolioRun, state: State, lines: pl.DataFrame, current: Part, grades: list[str]
) -> pl.DataFrame:
    """The earlier record, and the overrides that are in force for the first time. `current` is current_scores."""
    ranks = {grade: rank for rank, grade in enumerate(grades)}
    authors = lines.filter(status="active").select("entity_id", "author")
    overridden = (
        current.read(where=pl.col("override_reason").is_not_null()) if authors.height else CURRENT_SCORES.empty()
    )
    in_force = overridden.join(authors, "entity_id", maintain_order="left").select(
        *SCORE_KEY,
        *_OVERRIDE_COLUMNS,
        "model",
        "model_version",
        "pd",
        "grade",
        "final_pd",
        notches=pl.col("final_grade").replace_strict(ranks) - pl.col("grade").replace_strict(ranks),
    )
    record = OVERRIDE_RECORD.conform(in_force, as_of=run.as_of)
    if earlier := state.tables.get(OVERRIDE_RECORD.name):
        record = pl.concat([run.lake.read_frame(earlier), record], how="diagonal")
    return record.unique([*SCORE_KEY, "final_grade"], keep="first", maintain_order=True)


def _unapplied_alerts(lines: pl.DataFrame) -> list[Alert]:
    unapplied = lines.drop_nulls("problem")
    if unapplied.is_empty():
        return []
    examples = "; ".join(f"line {line}: {problem}" for line, problem in unapplied["line", "problem"].head(3).rows())
    message = (
        f"{unapplied['file'][0]} has {unapplied.height:,} overrides that are not applied ({examples}). Correct them."
    )
    return [Alert(kind=AlertKind.OVERRIDE, subject="file", severity="critical", message=message)]
