"""The sections on the models in use: how they compare, and what the champion depends on."""

from creditlake.report import charts
from creditlake.report.blocks import Chart, Grid, Section
from creditlake.report.queries import PortfolioTables, Row

_IS_CHAMPION = "(portfolio, model, model_version) = ($portfolio, $model, $version)"
IS_TESTED_VERSION = "(portfolio, model_version) = ($portfolio, $tested_version)"
_MAX_CHART_ROWS = 15
_Z_95 = 1.96  # A 95% confidence interval reaches this many standard errors to each side.


def leaderboard(tables: PortfolioTables) -> Section:
    ranking = tables.rows(
        f"""select model || if(model = $model, ' (champion)', '') as model, auc, auc_lower as lower, auc_upper as upper,
            auc_p_value as p_value, gini, ks, brier, n as rows, defaults
        from leaderboard where {IS_TESTED_VERSION} order by rank"""
    )
    # Every second point of a curve, and its last point, are enough to draw it.
    curves = tables.rows(
        f"""select model, goods_refused, defaults_refused,
            row_number() over (partition by model order by share_refused) as step
        from curves where {IS_TESTED_VERSION}
        qualify step % 2 = 1 or share_refused = 1 order by model <> $model, model, step"""
    )
    rating_agreement = tables.rows(
        f"""select replace(validation, '_', ' ') as validation, model, n as rows, exact_notch, within_one_notch,
            within_two_notches, within_one_letter, range_coverage
        from rating_validation where {IS_TESTED_VERSION} order by validation, within_two_notches desc"""
    )
    challengers = tables.rows(
        """select model as challenger, evidence, upgrades, downgrades from promotion_tests
        where portfolio = $portfolio order by not passes, model"""
    )
    intro = (
        f"These are the test results of {tables.tested_version_name}. The models are compared on rows that none of "
        f"them was fitted on ({tables.champion.get('validation')})."
    )
    if ranking:
        intro += (
            " Lower and Upper are the ends of the AUC's 95% confidence interval. The p-value tests whether a model's "
            "AUC differs from that of the model that was the champion when they were fitted."
        )
    return Section.from_blocks(
        "Leaderboard",
        intro,
        Grid("", ranking),
        Grid("", rating_agreement),
        charts.roc_curves(
            "ROC curves on the test rows",
            curves,
            x=charts.numeric_axis("goods_refused", "Good borrowers refused", format="%"),
            y=charts.numeric_axis("defaults_refused", "Defaulters refused", format="%"),
            series="model",
        ),
        charts.intervals(
            "Test AUC, with its 95% confidence interval",
            [row for row in ranking if row["auc"]],
            label="model",
            value=charts.numeric_axis("auc", zero=False),
        ),
        Grid(
            f"Whether each challenger of version {tables.version} meets the rule for promotion",
            challengers,
            collapsed=True,
        ),
    )


def champion_terms(tables: PortfolioTables) -> Section:
    """Return the section on the champion's scorecard points, coefficients or feature importances."""
    scorecard = tables.rows(
        f"""select feature, bin, n::bigint as rows, default_rate, points from scorecard
        where {_IS_CHAMPION} and (n > 0 or kind = 'base') order by kind <> 'base', feature, bin_number"""
    )
    coefficients = tables.rows(f"select term, estimate, std_error, p_value from coefficients where {_IS_CHAMPION}")
    # The names of the intercept and of thresholds are in brackets.
    slopes = [row for row in coefficients if not row["term"].startswith("(")]
    # Show the first of these charts that has any rows.
    chart = _points_chart(tables) or _coefficients_chart(slopes) or _importances_chart(tables)
    chart.wide = True

    if scorecard:
        intro = "A score is the base points plus the points of each of the borrower's bins. A higher score is safer."
    elif slopes:
        intro = (
            "For a numeric feature, the coefficient is the effect of one standard deviation. For a category, it is "
            "the effect of a level compared with the most common level."
        )
    else:
        intro = ""
    return Section.from_blocks(
        "Scorecard" if scorecard else "What drives the champion",
        intro,
        chart,
        Grid("Points of every bin", scorecard, max_rows=600, collapsed=True, full_table="scorecard"),
        Grid("All coefficients", coefficients, max_rows=300, collapsed=True, full_table="coefficients"),
    )


def _points_chart(tables: PortfolioTables) -> Chart:
    ranges = tables.rows(
        f"""select feature, max(points) - min(points) as points from scorecard where {_IS_CHAMPION} and kind <> 'base'
        group by feature order by 2 desc, 1 limit {_MAX_CHART_ROWS}"""
    )
    title = "Difference in points between each feature's best and worst bin"
    return charts.bars(title, ranges, label="feature", value=charts.numeric_axis("points"))


def _coefficients_chart(slopes: list[Row]) -> Chart:
    largest = sorted(slopes, key=lambda row: -abs(row["estimate"]))[:_MAX_CHART_ROWS]
    rows = []
    for row in largest:
        margin = _Z_95 * (row["std_error"] or 0)
        rows.append({**row, "lower": row["estimate"] - margin, "upper": row["estimate"] + margin})
    axis = charts.numeric_axis("estimate", "Coefficient (positive is riskier)")
    return charts.intervals("Largest coefficients, with 95% confidence intervals", rows, label="term", value=axis)


def _importances_chart(tables: PortfolioTables) -> Chart:
    importances = tables.rows(
        f"select feature, importance from importances where {_IS_CHAMPION} order by 2 desc, 1 limit {_MAX_CHART_ROWS}"
    )
    title = "Feature importance, as a share of the gain from all splits of the trees"
    return charts.bars(title, importances, label="feature", value=charts.numeric_axis("importance", format="~%"))
