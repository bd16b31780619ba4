"""The sections on PDs by horizon, and on portfolio loss and capital."""
# ruff: noqa: RUF001 (the Greek letter rho is meant)

from datetime import date

from creditlake.report import charts
from creditlake.report.blocks import Chart, Grid, KeyFigures, Section
from creditlake.report.queries import PERFORMING_SCORES, PortfolioTables, Row

_MAX_MONTHS_DRAWN = 6


def term_structure(tables: PortfolioTables) -> Section:
    percentiles = tables.rows(
        f"""with by_horizon as (
            select horizon_months, quantile_disc(pd, [0.9, 0.5, 0.1]) as pds from term_structure
            where portfolio = $portfolio and entity_id in (select entity_id from {PERFORMING_SCORES})
            group by horizon_months
        )
        select horizon_months, unnest(['90th percentile', 'Median', '10th percentile']) as series, unnest(pds) as pd
        from by_horizon order by horizon_months, pd desc"""
    )
    test_results = tables.rows(
        """select horizon_months, unnest(['Mean PD', 'Default rate']) as series,
            unnest([cumulative_pd, cumulative_default_rate]) as pd
        from term_structure_tests where (portfolio, model, model_version) = ($portfolio, $model, $tested_version)
        order by horizon_months, series desc"""
    )
    x = charts.ordinal_axis("horizon_months", "Horizon in months", labelAngle=0)
    y = charts.numeric_axis("pd", "Default within the horizon", format="~%")
    return Section.from_blocks(
        "Term structure",
        "",
        charts.lines(
            f"Cumulative PD of performing borrowers (version {tables.version})", percentiles, x, y, series="series"
        ),
        charts.lines(
            f"Cumulative PD and default rate on the test rows ({tables.tested_version_name})",
            test_results,
            x,
            y,
            series="series",
        ),
    )


def horizons(tables: PortfolioTables) -> Section:
    champion_cells = tables.rows(
        """select t, j, period, fit, p, rho, var95 from horizon_metrics
        where (portfolio, model, model_version) = ($portfolio, $model, $tested_version) and n is not null
        order by t, j"""
    )
    months = _months_to_draw([cell["period"] for cell in champion_cells])
    cells = [{**cell, "month": f"{cell['period']:%Y-%m}"} for cell in champion_cells if cell["period"] in months]
    # A mean is shown only if it covers every cell, so that the figures of a row can be compared.
    figures = ("auc", "accuracy", "precision", "recall", "f1", "tuned_f1")
    means = ", ".join(f'if(count("{name}") = count(*), avg("{name}"), null) as "{name}"' for name in figures)
    by_model = tables.rows(
        f"""select model, count(*) as cells, {means} from horizon_metrics
        where (portfolio, model_version) = ($portfolio, $tested_version) and auc is not null
        group by model order by model <> $model, model"""
    )

    source = f"the champion's PDs ({tables.tested_version_name})"
    if any(cell["fit"] == "by_date" for cell in cells):
        source = f"separate fits of the champion's model for each month and horizon ({tables.tested_version_name})"

    def by_horizon(title: str, y: charts.Spec) -> Chart:
        rows = [cell for cell in cells if cell[y["field"]] is not None]
        x = charts.ordinal_axis("j", "Horizon in months", order="ascending", labelAngle=0)
        return charts.lines(title, rows, x, y, series="month")

    return Section.from_blocks(
        "Held-out accounts by horizon",
        f"The charts describe {source}, with a line for each of up to {_MAX_MONTHS_DRAWN} scoring months. "
        "Here ρ measures how much PDs differ between borrowers. It is not a default correlation: a model that ranks "
        "borrowers better has a higher ρ, and therefore a higher value at risk (VaR). This VaR is not the book's loss. "
        "It counts defaults among as many borrowers as the setting behaviour.mixture_borrowers gives.",
        by_horizon("Mean PD (p)", charts.numeric_axis("p", "Default within the horizon", format="~%")),
        by_horizon(
            "Dispersion of the PDs (ρ), which is not a default correlation",
            charts.numeric_axis("rho", "ρ = var(PD) / (p(1 − p))"),
        ),
        by_horizon(
            "95% VaR of the beta mixture with this p and ρ",
            charts.numeric_axis("var95", "Number of defaults", format=",d"),
        ),
        Grid("Means over months and horizons, at a cut-off of 50% (tuned F1: at the learnt cut-off)", by_model),
    )


def _months_to_draw(periods: list[date]) -> list[date]:
    """Evenly spaced scoring months, including the first and the last."""
    months = sorted(set(periods))
    if len(months) <= _MAX_MONTHS_DRAWN:
        return months
    return [months[line * (len(months) - 1) // (_MAX_MONTHS_DRAWN - 1)] for line in range(_MAX_MONTHS_DRAWN)]


def loss_and_capital(tables: PortfolioTables) -> Section:
    scenarios = tables.rows(
        """from portfolio_loss where portfolio = $portfolio
        qualify confidence = max(confidence) over () order by scenario <> 'base', var"""
    )
    if not scenarios:
        return Section("Loss and capital")
    capital = tables.rows(
        """select scenario, replace(replace(approach, '_', ' '), 'irb', 'IRB') as approach, rwa,
            if(defaulted_ead > 0, defaulted_rwa, null) as of_which_defaulted_rwa, minimum_capital,
            conservation_buffer + countercyclical_buffer as buffers, total_capital
        from capital where portfolio = $portfolio order by scenario <> 'base', scenario, approach"""
    )
    by_grade = tables.rows(
        """select segment as grade, es_contribution from segment_risk
        join (select portfolio, grade as segment, grade_rank from master_scale where model_version = $version)
            using (portfolio, segment)
        where (portfolio, scenario, segment_by) = ($portfolio, 'base', 'grade') order by grade_rank"""
    )
    largest_contributors = tables.rows(
        """select entity_id as borrower, ead, expected_loss, es_contribution from risk_contributions
        where portfolio = $portfolio order by es_contribution desc, entity_id limit 7"""
    )
    assumptions = tables.rows("select subject, value, exposures, basis from assumptions where portfolio = $portfolio")
    base = scenarios[0]
    columns = ("scenario", "mean_pd", "expected_loss", "var", "expected_shortfall", "concentration_add_on")
    return Section.from_blocks(
        "Loss and capital",
        f"The performing book's loss over {base['horizon_months']} months comes from a one-factor model, with the PDs "
        f"of version {tables.version}. Value at risk (VaR) and expected shortfall are at a confidence level of "
        f"{100 * base['confidence']:g}%. Amounts are in the same unit as the exposures. These are estimates for "
        "management, and are not a regulatory return.",
        KeyFigures({name: base[name] for name in ("ead", "expected_loss", "var", "expected_shortfall")}),
        _performing_and_defaulted(base),
        Grid("Loss of the performing book, by scenario", [{name: row[name] for name in columns} for row in scenarios]),
        charts.columns(
            "Expected shortfall by grade",
            by_grade,
            label=charts.ordinal_axis("grade", labelAngle=0),
            value=charts.numeric_axis("es_contribution", "Contribution", format="~s"),
        ),
        Grid("Borrowers who contribute most to expected shortfall (ES)", largest_contributors),
        Grid("Capital for the whole book", capital, max_rows=60),
        Grid("Assumptions", assumptions, max_rows=30),
    )


def _performing_and_defaulted(loss: Row) -> Grid | None:
    if not loss["defaulted_borrowers"]:
        return None
    parts = {
        "Performing": (loss["borrowers"], loss["ead"], loss["expected_loss"]),
        "In default": (loss["defaulted_borrowers"], loss["defaulted_ead"], loss["defaulted_expected_loss"]),
        "Total": (loss["borrowers"] + loss["defaulted_borrowers"], loss["total_ead"], loss["total_expected_loss"]),
    }
    rows = [
        {"book": part, "borrowers": borrowers, "ead": ead, "expected_loss": expected_loss}
        for part, (borrowers, ead, expected_loss) in parts.items()
    ]
    return Grid("The whole book, with the borrowers in default that have not been written off", rows)
