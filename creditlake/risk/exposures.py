"""Assemble the book from the panel or from a file of exposures, and give each exposure its borrower's PD."""

from typing import get_args

import polars as pl

from creditlake import progress
from creditlake.columns import ENTITY_NUMBER, KEY, LAST_NOTCH, PERIOD, REFUSED, RESERVED
from creditlake.config.risk import AssetClass, Risk
from creditlake.data_lake.catalogue.results import CURRENT_SCORES
from creditlake.data_lake.partitions.chunks import NO_ROW
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.data_lake.state import State
from creditlake.errors import ConfigError, DataError, listing, suggestion
from creditlake.panel.segments import segment_labels
from creditlake.panel.side_files import SideTable
from creditlake.portfolios.rating_target import classes_of
from creditlake.risk.book import Book
from creditlake.risk.exposure_defaults import fill_gaps
from creditlake.run.context import PortfolioRun
from creditlake.scoring.score_history import PUBLISHED_NAMES
from creditlake.status.history import CLOSED, IN_DEFAULT_STATUS, REFUSED_STATUS, UNKNOWN
from creditlake.status.reporting import latest_month, month_number

_TEXT_FIELDS = ("asset_class", "external_rating", "cancellable")
_NUMBER_FIELDS = ("exposure", "undrawn", "limit", "lgd", "ccf", "maturity_years", "sales", "loan_to_value")
_MAX_LOAN_TO_VALUE = 10  # A larger value is taken to be a percentage.
_FRESH_DEFAULT_MONTHS = 6  # A default this recent is not yet written off, however old the borrower's last row is.


def assemble_book(run: PortfolioRun, state: State, risk: Risk, file_sha256: str | None) -> Book:
    """`file_sha256` names the version of the exposures file, if there is one."""
    panel = run.panel(state)
    labels = _latest_rows(panel)
    columns = ["entity_id", "pd", "final_pd", "final_grade", "status", "default_since"]
    scores = run.lake.read_frame(state.tables[CURRENT_SCORES.name], columns)
    scores = scores.rename({"pd": "model_pd", "final_pd": "pd", "final_grade": "grade"})
    in_default = (pl.col("status") == IN_DEFAULT_STATUS) & (pl.col("pd") == 1)
    latest = labels.join(scores, "entity_id", maintain_order="left").with_columns(in_default=in_default)
    if risk.file:
        book = _from_file(run, panel, risk, SideTable.read(run.settings, run.lake, risk.file, file_sha256), latest)
    else:
        book_month = state.complete_month or latest_month(panel.dates, state.step_months)
        book = _from_panel(run, state, risk, latest, book_month)
    book.exposures = book.exposures.with_columns(book.borrowers["in_default"].gather(book.borrower_of))
    basis = "a PD of 1; shown apart from the performing book, and without provisions in the standardised approach"
    book.assume("already defaulted", basis, int(book.exposures["in_default"].sum()))

    notch = _external_notch(book, risk, target_is_own_scale=bool(run.settings.portfolio.target_order))
    book.exposures = book.exposures.with_columns(notch=pl.lit(notch, pl.Float64))
    fill_gaps(run, state, risk, book)
    _check_exposures(risk, book)
    progress.advance(book.exposures.height)
    undrawn = pl.coalesce("undrawn", (pl.col("limit") - pl.col("drawn")).clip(0), 0.0)
    book.exposures = (
        book.exposures.with_columns(drawn=pl.col("exposure").clip(0))
        .with_columns(undrawn=undrawn)
        .with_columns(
            ead=pl.col("drawn") + pl.col("ccf") * pl.col("undrawn"),
            standardised_ead=pl.col("drawn") + pl.col("standardised_ccf") * pl.col("undrawn"),
        )
    )
    return book


def _latest_rows(panel: Panel) -> pl.DataFrame:
    """Each borrower's latest row, with its position `row`. `loan_row` is that of its latest one not refused."""
    columns = [*KEY, ENTITY_NUMBER, *(name for name in (REFUSED, LAST_NOTCH) if name in panel.columns)]
    rows = panel.rows_at(panel.latest_rows, columns).rename(PUBLISHED_NAMES).with_columns(row=panel.latest_rows)
    if REFUSED not in columns or not rows[REFUSED].any():
        return rows.with_columns(loan_row="row")
    accepted = pl.Series(panel.first_and_last_rows(~pl.col(REFUSED))[1]).gather(rows[ENTITY_NUMBER])
    return rows.with_columns(loan_row=pl.when(accepted == NO_ROW).then("row").otherwise(accepted))


def _named_columns(risk: Risk) -> dict[str, str]:
    """For each field of an exposure that the settings map, the column that holds it."""
    return {field: column for field in (*_NUMBER_FIELDS, *_TEXT_FIELDS) if (column := getattr(risk, field))}


def _from_panel(run: PortfolioRun, state: State, risk: Risk, latest: pl.DataFrame, book_month: int) -> Book:
    """Each borrower's latest accepted row is its exposure. `book_month` is the latest month reported in full."""
    segment_columns = run.settings.portfolio.segments
    accepted = latest.filter(pl.col("status") != REFUSED_STATUS)
    is_default = pl.col("status") == IN_DEFAULT_STATUS
    default_month = month_number(pl.col("default_since"))
    months_in_default = month_number(pl.lit(run.as_of)) - default_month
    present = accepted.filter(pl.col("status") != CLOSED)
    if book_months := run.settings.book_months:
        has_recent_row = (month_number(pl.col("period")) + book_months > book_month).fill_null(True)
        present = present.filter((pl.col("status") != UNKNOWN) | has_recent_row)
        # Firms stop filing long before a procedure opens, so the age of the last row does not date the default.
        is_fresh = (default_month >= book_month) | (months_in_default < min(_FRESH_DEFAULT_MONTHS, book_months))
        is_kept = ~is_default | has_recent_row | is_fresh
        borrowers = present.filter(is_kept)
        written_off = f"left out: in default, and no row in the latest {book_months} months"
        if recent := present.filter(~is_kept, months_in_default < 12).height:
            written_off += (
                f"; {recent:,} of them defaulted in the last 12 months; to include them, raise risk.book_months or "
                "list the exposures in risk.file"
            )
    else:  # A flagged borrower's rows stop at the default, although the debt remains during the workout.
        borrowers = present.filter(~is_default | (months_in_default < risk.workout_months))
        written_off = f"left out: in default for at least risk.workout_months ({risk.workout_months})"

    named = _named_columns(risk)
    rows = run.panel(state).rows_at(borrowers["loan_row"].to_numpy(), panel_columns(run, state, risk))
    book = Book(
        borrowers=borrowers,
        exposures=_with_all_fields(rows.select(borrower=pl.int_range(pl.len()), **named)),
        segments=pl.DataFrame({name: segment_labels(rows[name]) for name in segment_columns}),
        origin=pl.format("borrower {}", pl.lit(borrowers["entity_id"])),
    )
    book.assume("refused applicants", "left out: they got no loan", latest.height - accepted.height)
    basis = "the exposure is that of the latest loan, and the PD is that of the later application"
    book.assume("refused after a loan", basis, borrowers.filter(pl.col("loan_row") != pl.col("row")).height)
    book.assume("left the book", "left out: no longer reported", accepted.height - present.height)
    book.assume("written off", written_off, present.height - borrowers.height)
    results = [delivery.gate_result for delivery in state.deliveries if delivery.is_still_in_source]
    quarantined = sum(result.quarantined_rows for result in results if result)
    book.assume("quarantined rows", "left out: they have no score", quarantined)
    return book


def panel_columns(run: PortfolioRun, state: State, risk: Risk) -> list[str]:
    """The panel's columns that describe an exposure or its segment. Raise ConfigError if a name is wrong."""
    named = _named_columns(risk)
    available = run.panel(state).schema
    for field, column in named.items():
        setting = f"portfolios.{run.name}.risk.{field}"
        if column not in available:
            hint = suggestion(column, [name for name in available if name not in RESERVED])
            raise ConfigError(f"{setting} names '{column}', which the data lack. {hint}")
        if field in _NUMBER_FIELDS and not available[column].is_numeric():
            raise ConfigError(f"{setting} names '{column}', which holds text. Name a column of numbers.")
    needed = (PERIOD, *named.values(), *run.settings.portfolio.segments)  # The first keeps the number of rows.
    return [name for name in available if name in needed]


def file_columns(risk: Risk, table: SideTable) -> dict[str, pl.Series]:
    """Read the columns of an exposures file, by the field of an exposure that each holds."""
    named = _named_columns(risk)
    if risk.defaults.exposure is None:
        named = {"exposure": "exposure", **named}
    return {
        field: table.numbers(column) if field in _NUMBER_FIELDS else table.text(column)
        for field, column in named.items()
    }


def _from_file(run: PortfolioRun, panel: Panel, risk: Risk, table: SideTable, latest: pl.DataFrame) -> Book:
    """Each line of the file is an exposure, and a borrower may have several."""
    file = table.file
    columns = file_columns(risk, table)
    ids = table.entity_ids().alias("entity_id")
    unscored = ids.filter(~ids.is_in(latest["entity_id"].implode()).fill_null(False)).fill_null("(blank)")
    if len(unscored):
        raise DataError(
            f"{file.path} has {len(unscored):,} exposures to borrowers without a score: "
            f"{listing(unscored.unique(maintain_order=True), 5)}. Correct the ids, or supply those borrowers' data."
        )
    borrowers = latest.join(ids.to_frame(), "entity_id", "semi", maintain_order="left")
    positions = ids.to_frame().join(borrowers.with_row_index("borrower"), "entity_id", "left", maintain_order="left")
    segments = pl.DataFrame()
    if segment_columns := run.settings.portfolio.segments:
        rows = panel.rows_at(positions["loan_row"].to_numpy(), segment_columns)
        segments = pl.DataFrame({column.name: segment_labels(column) for column in rows})

    book = Book(
        borrowers=borrowers,
        exposures=_with_all_fields(positions.select("borrower", **columns)),
        segments=segments,
        origin=pl.format("{} line {}", pl.lit(file.path), pl.lit(table.lines)),
    )
    book.assume("exposures file", f"{file.path}, SHA-256 {table.sha256}", len(ids))
    return book


def _with_all_fields(exposures: pl.DataFrame) -> pl.DataFrame:
    types = dict.fromkeys(_NUMBER_FIELDS, pl.Float64) | dict.fromkeys(_TEXT_FIELDS, pl.String)
    return exposures.with_columns(
        (pl.col(name) if name in exposures.columns else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in types.items()
    )


def _external_notch(book: Book, risk: Risk, *, target_is_own_scale: bool) -> pl.Series | None:
    """Each exposure's agency rating, for the standardised approach: from its own column, or else from the target."""
    if risk.external_rating:
        notch, unknown = classes_of(book.exposures["external_rating"].cast(pl.String), None)
        symbols = listing(unknown.drop_nulls().unique().sort(), 5)
        book.assume("external_rating", f"unrated, for the unknown symbols {symbols}", unknown.count())
        return notch
    if LAST_NOTCH in book.borrowers.columns and not target_is_own_scale:
        return book.borrowers[LAST_NOTCH].gather(book.borrower_of)
    return None


def _check_exposures(risk: Risk, book: Book) -> None:
    """Refuse a wrong input, because a total that left it out would be too low."""
    is_negative = pl.col("exposure") < 0
    classes = get_args(AssetClass)
    _refuse(book, "exposure", pl.col("exposure").is_null(), "is blank", "or state risk.defaults.exposure")
    if risk.negative_exposure == "refuse":
        _refuse(book, "exposure", is_negative, "is negative", 'or set risk.negative_exposure = "zero"')
    _refuse(book, "lgd", ~pl.col("lgd").is_between(0, 1), "is not from 0 to 1", "writing 45% as 0.45")
    _refuse(book, "ccf", ~pl.col("ccf").is_between(0, 1), "is not from 0 to 1", "writing 75% as 0.75")
    is_unclear = ~pl.col("cancellable").is_in(["0", "1"])
    _refuse(book, "cancellable", is_unclear, "is neither yes nor no", "or leave it blank")
    _refuse(book, "undrawn", pl.col("undrawn") < 0, "is negative", "or name the limit under risk.limit")
    _refuse(book, "limit", pl.col("limit") < 0, "is negative", "or leave it blank")
    is_not_fraction = ~pl.col("loan_to_value").is_between(0, _MAX_LOAN_TO_VALUE)
    _refuse(book, "loan_to_value", is_not_fraction, "is not a fraction", "writing 80% as 0.8")
    _refuse(book, "maturity_years", pl.col("maturity_years") < 0, "is negative", "or leave it blank")
    _refuse(book, "asset_class", ~pl.col("asset_class").is_in(classes), "is unknown", f"using {listing(classes)}")
    book.assume("negative exposure", "counted as nothing drawn", book.exposures.filter(is_negative).height, 0)


def _refuse(book: Book, field: str, is_wrong: pl.Expr, fault: str, remedy: str) -> None:
    wrong = book.exposures.select(origin=book.origin, value=field, is_wrong=is_wrong).filter("is_wrong")
    if wrong.is_empty():
        return
    examples = [origin if value is None else f"{origin} ({value})" for origin, value, _ in wrong.head(3).rows()]
    raise DataError(f"The {field} {fault} for {wrong.height:,} exposures: {listing(examples)}. Correct them, {remedy}.")
