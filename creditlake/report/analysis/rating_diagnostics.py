"""The section on how the indicators relate to the official ratings, and on how well the linear rating models fit."""

from creditlake.report import charts
from creditlake.report.blocks import Chart, Grid, Section
from creditlake.report.queries import PortfolioTables

_CROSS_TABLES = 3
_OF_TESTED_VERSION = "portfolio = $portfolio and model_version = $tested_version"


def rating_diagnostics(tables: PortfolioTables) -> Section:
    if not tables.row("select 1 from indicator_ratings where portfolio = $portfolio limit 1"):
        return Section("Rating diagnostics")
    tests = tables.rows(
        f"""select model, test, term, statistic, df, df2, p_value, reason as note from model_tests
        where {_OF_TESTED_VERSION} order by model, term is not null, test, p_value, term"""
    )
    return Section.from_blocks(
        "Rating diagnostics",
        "Each grid divides the rated rows by one indicator's percentiles among all rows, rated or not, and gives the "
        "percentage of each band that has each official letter. These are the indicators whose bands follow the "
        "letters most closely; the table indicator_ratings has all of them. The tests and the residuals are those of "
        "the training rows.",
        *_cross_tables(tables),
        _qq_plot(tables),
        Grid("Tests of the linear models", tests, max_rows=100, collapsed=True, full_table="model_tests"),
    )


def _cross_tables(tables: PortfolioTables) -> list[Chart]:
    # The strength is the share of the letters' variance that lies between the bands.
    cells = tables.rows(
        f"""with cells as (from indicator_ratings where portfolio = $portfolio),
        strongest as (
            select feature, sum(n * (band_mean - mean) ** 2) / sum(n * (letter_rank - mean) ** 2) as strength
            from (
                select *, sum(band_share * letter_rank) over (partition by feature, band) as band_mean,
                    sum(n * letter_rank) over by_feature / sum(n) over by_feature as mean
                from cells window by_feature as (partition by feature)
            )
            group by feature having count(distinct letter) > 1
            order by round(strength, 9) desc, feature limit {_CROSS_TABLES}
        )
        select feature, band, letter, n as rows, entities, band_share as share from cells join strongest using (feature)
        order by round(strength, 9) desc, feature, band_rank, letter_rank"""
    )
    return [
        charts.matrix(
            f"Official letter by percentile of {feature}",
            [cell for cell in cells if cell["feature"] == feature],
            x=charts.ordinal_axis("letter", "Official letter", labelAngle=0),
            y=charts.ordinal_axis("band", "Percentiles"),
        )
        for feature in dict.fromkeys(cell["feature"] for cell in cells)
    ]


def _qq_plot(tables: PortfolioTables) -> Chart:
    quantiles = tables.rows(
        f"""select model, normal_quantile, standardised_residual from residual_quantiles
        where {_OF_TESTED_VERSION} order by model, residual_rank"""
    )
    x = charts.numeric_axis("normal_quantile", "Quantile of the normal distribution")
    y = charts.numeric_axis("standardised_residual", "Residual, in standard deviations")
    chart = charts.points("QQ plot: normal residuals would lie on the line", quantiles, x, y, series="model")
    line = {
        "mark": {"type": "line", "color": "grey", "strokeWidth": 1},
        "encoding": {"x": x, "y": {**y, "field": "normal_quantile"}},
    }
    chart.spec = {"layer": [line, {**chart.spec, "mark": {**chart.spec["mark"], "size": 18}}]}
    return chart
