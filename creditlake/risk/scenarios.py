"""Compute the risk tables: the book's loss and capital in the base case and under each scenario."""

from collections import defaultdict

import numpy as np
import polars as pl

from creditlake.config.risk import Risk, Scenario
from creditlake.data_lake.catalogue.risk import (
    ASSUMPTIONS,
    CAPITAL,
    EXPOSURES,
    NAME_CONCENTRATION,
    PORTFOLIO_LOSS,
    RISK_CONTRIBUTIONS,
    SCENARIO_SCORES,
    SEGMENT_RISK,
    TERM_STRUCTURE,
)
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import AlertKind, State
from creditlake.errors import ConfigError
from creditlake.methods.arrays import Floats
from creditlake.methods.pd_models.hazard import forward_hazard_ratio
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.methods.risk import basel
from creditlake.panel.side_files import version_on_date
from creditlake.risk.book import STATED, Book
from creditlake.risk.capital import capital_table, with_risk_weights
from creditlake.risk.exposures import assemble_book
from creditlake.risk.loss import BookLoss, borrower_correlation, name_concentration_table
from creditlake.risk.pd_lgd_covariance import BookLgd, check_lgd_correlation
from creditlake.risk.stress import shocked_pd
from creditlake.run.context import PortfolioRun
from creditlake.run.tables import TableRows
from creditlake.status.reporting import month_number

BASE = "base"


def risk_tables(run: PortfolioRun, state: State) -> TableRows:
    portfolio = run.settings.portfolio
    risk = portfolio.risk
    if risk is None or state.active_model is None:
        return {}
    version = run.registry.load(state.active_model.version)
    if None in version.manifest.grades.values():
        raise ConfigError(
            f"The classes of {run.name} stand for no PD, so it can have no `risk`. Make them a master_scale."
        )
    file = version_on_date(run, state, risk.file) if risk.file else None
    if file and file.received_on > run.as_of:
        message = f"No version of {file.path} had been received by {run.as_of}, so this replay has no risk tables."
        state.add_alert(AlertKind.CONFIGURATION, message, subject="exposures", severity="info", action="Run for today.")
        return {}
    book = assemble_book(run, state, risk, file.sha256 if file else None)
    check_lgd_correlation(run.name, risk, book)
    _set_horizon_start(run, state, risk, book)
    base_pd = book.borrowers["pd"].to_numpy()
    hazard_ratio = _one_year_hazard_ratio(run, state, book)
    correlation = _asset_correlation(risk, book, _with_hazard_ratio(base_pd, hazard_ratio)[book.borrower_of])

    tables: TableRows = {}
    by_scenario: dict[Table, list[pl.DataFrame]] = defaultdict(list)
    for name, scenario in {BASE: Scenario(lgd_add=0), **portfolio.scenarios}.items():
        exposures = book.exposures.with_columns(
            (pl.col("lgd") + scenario.lgd_add).clip(0, 1),
            pl.col("ead", "standardised_ead") * scenario.exposure_factor,
            asset_correlation=correlation,
        )
        pd = base_pd
        if scenario.shocks:
            pd = shocked_pd(run, state, version, state.active_model.model, book.borrowers, name)
        if scenario.factor_quantile:
            pd = basel.conditional_pd(pd, borrower_correlation(book, exposures), scenario.factor_quantile)
            if risk.pd_lgd_correlation:
                rise = BookLgd.of(book, exposures, risk.pd_lgd_correlation).rise_at(scenario.factor_quantile)
                exposures = exposures.with_columns((pl.col("lgd") + pl.Series(rise)).clip(0, 1))
        exposures = exposures.with_columns(
            pd=pd[book.borrower_of], pd_one_year=_with_hazard_ratio(pd, hazard_ratio)[book.borrower_of]
        )
        exposures = with_risk_weights(exposures, book.terms, portfolio.capital)
        loss = BookLoss.compute(book, exposures, pd, risk)

        results: TableRows = {
            PORTFOLIO_LOSS: loss.portfolio_loss_table(portfolio.horizon_months),
            CAPITAL: capital_table(loss.exposures, portfolio.capital),
            SEGMENT_RISK: loss.segment_risk_table(),
        }
        if name == BASE:
            tables[EXPOSURES] = _exposures_table(book, loss.exposures)
            tables[RISK_CONTRIBUTIONS] = loss.contributions_table()
            tables[NAME_CONCENTRATION] = name_concentration_table(loss.ead)
        else:
            results[SCENARIO_SCORES] = _scenario_scores(version.manifest, book, pd)
        for table, rows in results.items():
            by_scenario[table].append(table.conform(rows, scenario=name))

    for table, frames in by_scenario.items():
        tables[table] = pl.concat(frames)
    return {**tables, **book.tables, ASSUMPTIONS: book.assumptions}


def _set_horizon_start(run: PortfolioRun, state: State, risk: Risk, book: Book) -> None:
    """A PD runs from the date of its row. On request, take instead the PD from the as-of date, given survival to it."""
    part = state.tables.get(TERM_STRUCTURE.name)
    if part is None:
        if risk.pd_from == "as_of":
            raise ConfigError(f'{run.name} has no term structure, which risk.pd_from = "as_of" needs. Remove the key.')
        return
    age_months = month_number(pl.lit(run.as_of)) - month_number(pl.col("period"))
    ages = book.borrowers.select(age_months).to_series().to_numpy()
    if risk.pd_from == "period":
        basis = "each PD runs from its row's date, on average this many months ago; see risk.pd_from"
    else:
        basis = "each PD runs from the as-of date, on average this many months after its row's date"
        curves = book.borrowers.select("entity_id").join(
            run.lake.read_frame(part), "entity_id", maintain_order="left_right"
        )
        step_months = curves["horizon_months"][0]
        cumulative_pd = curves["pd"].to_numpy().reshape(book.borrowers.height, -1)
        ratio = forward_hazard_ratio(
            cumulative_pd, ages / step_months, run.settings.portfolio.horizon_months / step_months
        )
        book.borrowers = book.borrowers.with_columns(pd=_with_hazard_ratio(book.borrowers["pd"].to_numpy(), ratio))
    if len(ages):
        book.assume("start of the horizon", basis, book.exposures.height, float(ages.mean()))


def _log_survival(pd: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log1p(-pd)


def _with_hazard_ratio(pd: Floats, hazard_ratio: Floats) -> Floats:
    return -np.expm1(hazard_ratio * _log_survival(pd))


def _one_year_hazard_ratio(run: PortfolioRun, state: State, book: Book) -> Floats:
    """For each borrower, its cumulative hazard over one year divided by that over the portfolio's horizon."""
    months = run.settings.portfolio.horizon_months or 12
    at_constant_hazard = np.full(book.borrowers.height, 12 / months)
    if months == 12:
        return at_constant_hazard
    one_year = pl.DataFrame()
    if part := state.tables.get(TERM_STRUCTURE.name):
        one_year = run.lake.scan([part], pl.col("horizon_months") == 12, ["entity_id", "pd"])
    if one_year.is_empty():
        book.assume("one-year PD", f"from the PD over {months} months, at a constant hazard", book.exposures.height)
        return at_constant_hazard
    book.assume("one-year PD", "from the term structure", book.exposures.height)
    pds = book.borrowers.select("entity_id", "model_pd").join(one_year, "entity_id", "left", maintain_order="left")
    pds = pds.select(pl.col("pd", "model_pd").clip(PD_LIMIT, 1 - PD_LIMIT))
    return _log_survival(pds["pd"].to_numpy()) / _log_survival(pds["model_pd"].to_numpy())


def _asset_correlation(risk: Risk, book: Book, pd_one_year: Floats) -> Floats:
    """Every scenario uses the base case's correlation. The Basel formula would lower it as PDs rise under stress."""
    if risk.asset_correlation is None:
        book.assume("asset correlation", "the Basel formula of each asset class", len(pd_one_year))
        return basel.correlation(pd_one_year, book.terms)
    book.assume("asset correlation", STATED, len(pd_one_year), risk.asset_correlation)
    return np.full(len(pd_one_year), risk.asset_correlation)


def _exposures_table(book: Book, exposures: pl.DataFrame) -> pl.DataFrame:
    borrowers = book.borrowers.select("entity_id", "period")[book.borrower_of]
    rows = exposures.hstack(borrowers).with_row_index("exposure_number", offset=1)
    return rows.select(name for name in EXPOSURES.schema if name in rows.columns)


def _scenario_scores(manifest: Manifest, book: Book, pd: Floats) -> pl.DataFrame:
    base = book.borrowers.select("entity_id", base_pd="pd", base_grade="grade")
    return base.hstack(manifest.grade(pd).select("pd", "grade"))
