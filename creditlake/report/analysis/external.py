"""The section on models made elsewhere: their PDs against the defaults, by their own grades."""

from creditlake.report import charts
from creditlake.report.blocks import Chart, Grid, Note, Section
from creditlake.report.queries import PortfolioTables

_MAX_GRADES = 60


def external_models(tables: PortfolioTables) -> Section:
    results = tables.rows(
        """select model, period, grade, grade_rank, n as rows, defaults, mean_pd, default_rate, p_value, status
        from external_backtests where portfolio = $portfolio and (period is null or grade = '(all)')
        order by period desc, grade_rank, grade"""
    )
    models = tables.rows(
        """select model, estimator from models semi join external_backtests using (portfolio, model, model_version)
        where portfolio = $portfolio order by status <> 'champion', model"""
    )
    blocks: list[Chart | Grid | Note] = []
    for model in models:
        name = model["model"]
        rows = [{**row, "model": None, "grade_rank": None} for row in results if row["model"] == name]
        rates = [
            {"grade": row["grade"], "series": series, "rate": row[column]}
            for row in results
            if row["model"] == name and row["grade_rank"]
            for series, column in (("Mean PD", "mean_pd"), ("Default rate", "default_rate"))
        ]
        chart = charts.points(
            f"Mean PD and default rate by grade ({name})",
            rates,
            x=charts.ordinal_axis("grade", labelAngle=0),
            y=charts.numeric_axis("rate", "Rate", format="~%"),
            series="series",
        )
        chart.wide = True
        by_grade = [row for row in rows if row["period"] is None]
        by_period = [{**row, "grade": None} for row in rows if row["period"]]
        blocks += [
            Note(f"The model '{name}' is {model['estimator']}."),
            chart,
            Grid(f"Results by grade ({name})", by_grade, _MAX_GRADES, collapsed=True, full_table="external_backtests"),
            Grid(f"Results by period ({name})", by_period, collapsed=True, full_table="external_backtests"),
        ]
    intro = (
        "PDs that are published as given are tested here on every row with a known outcome. PDs that creditlake has "
        "calibrated are tested on the rows outside training. A small p-value means that the PDs were too low."
    )
    return Section.from_blocks("External models", intro, *blocks)
