"""The section on the features in the training rows: alone, against each other, and in pairs against default."""

from itertools import groupby
from operator import itemgetter

from creditlake.report import charts
from creditlake.report.blocks import Block, Chart, Grid, Note, Section
from creditlake.report.models import IS_TESTED_VERSION
from creditlake.report.queries import PortfolioTables, Row

_MAX_BARS = 15
_MAX_CORRELATED_FEATURES = 12
_MAX_BOX_PLOTS = 4
_MAX_GRID_ROWS = 200


def training_sample(tables: PortfolioTables) -> Section:
    screening = tables.rows(
        f"""select feature, n as rows, statistic, df, p_value, pseudo_r2, correlation,
            expected_sign * correlation > 0 as has_expected_sign
        from feature_screening where {IS_TESTED_VERSION}
        order by p_value nulls last, statistic desc, feature"""
    )
    strongest_first = [row["feature"] for row in screening]
    tested = [row for row in screening if row["pseudo_r2"] is not None][:_MAX_BARS]
    correlated = sorted((row for row in screening if row["correlation"]), key=lambda row: -abs(row["correlation"]))
    intro = f"These figures describe the training rows of {tables.tested_version_name}."
    if screening:
        intro += (
            " Each feature is tested on its own, so a strong feature may add nothing to a model that has a similar one."
        )
        if screening[0]["rows"] < tables.champion["train_rows"]:
            intro += f" Except in two-way tables, a random sample of {screening[0]['rows']:,} rows is used."
    return Section.from_blocks(
        "Features in the training rows",
        intro,
        charts.bars(
            "Fit of each feature on its own, the most significant first",
            [{name: row[name] for name in ("feature", "pseudo_r2")} for row in tested],
            label="feature",
            value=charts.numeric_axis("pseudo_r2", "McFadden's pseudo-R²"),
        ),
        charts.bars(
            "Largest correlations with default",
            [{name: row[name] for name in ("feature", "correlation")} for row in correlated[:_MAX_BARS]],
            label="feature",
            value=charts.numeric_axis("correlation", "Correlation (positive is riskier)"),
        ),
        *_box_plots(tables, strongest_first),
        _correlation_matrix(tables, strongest_first),
        *_two_way_tables(tables),
        Grid(
            "Likelihood-ratio test of each feature",
            [{name: value for name, value in row.items() if name != "rows"} for row in screening],
            max_rows=_MAX_GRID_ROWS,
            collapsed=True,
            full_table="feature_screening",
        ),
    )


def _box_plots(tables: PortfolioTables, strongest_first: list[str]) -> list[Chart]:
    """A feature that is a flag, or is nearly constant, has no box to show."""
    boxes = tables.rows(
        f"""select feature, outcome, n as rows, lower_whisker, lower_quartile, median, upper_quartile, upper_whisker
        from feature_distributions where {IS_TESTED_VERSION} and n > 0
        qualify bool_or(lower_quartile < median and median < upper_quartile) over (partition by feature)
        order by feature, outcome desc"""
    )
    by_feature = {feature: list(rows) for feature, rows in groupby(boxes, itemgetter("feature"))}
    axis = charts.numeric_axis("median", "Value, without outliers", zero=False)
    return [
        charts.box_plots(f"Box plots of {feature}", by_feature[feature], label="outcome", value=axis)
        for feature in [feature for feature in strongest_first if feature in by_feature][:_MAX_BOX_PLOTS]
    ]


def _correlation_matrix(tables: PortfolioTables, strongest_first: list[str]) -> Chart:
    """A target of ratings has no screening, so the features with the highest correlations are shown instead."""
    pairs = tables.rows(
        f"""select feature, other_feature, correlation from feature_correlations
        where {IS_TESTED_VERSION} and correlation is not null order by abs(correlation) desc, feature, other_feature"""
    )
    numeric = dict.fromkeys(row["feature"] for row in pairs)
    shown = [feature for feature in strongest_first or numeric if feature in numeric][:_MAX_CORRELATED_FEATURES]
    position = {feature: number for number, feature in enumerate(shown)}
    diagonal = [{"feature": feature, "other_feature": feature, "correlation": 1.0} for feature in shown]
    cells = [row for row in pairs + diagonal if row["feature"] in position and row["other_feature"] in position]
    cells.sort(key=lambda row: (position[row["feature"]], position[row["other_feature"]]))
    which = "the strongest" if strongest_first else "the most correlated"
    title = f"Correlations between {which if len(shown) < len(numeric) else 'the'} numeric features"
    x = charts.ordinal_axis("other_feature", labelAngle=-35, labelOverlap=False)
    return charts.correlation_matrix(title, cells, x, label="feature")


def _two_way_tables(tables: PortfolioTables) -> list[Block]:
    cells = tables.rows(
        f"""from two_way_logits where {IS_TESTED_VERSION}
        order by feature, given_feature, bin_number, given_bin_number"""
    )
    blocks: list[Block] = []
    for (feature, given), of_pair in groupby(cells, itemgetter("feature", "given_feature")):
        rows = list(of_pair)
        if rows[0]["bin"] is None:
            blocks.append(Note(f"There is no two-way table of {feature} and {given}: {rows[0]['reason']}."))
        else:
            blocks += _two_way_blocks(feature, given, rows)
    return blocks


def _two_way_blocks(feature: str, given: str, cells: list[Row]) -> list[Block]:
    logits = charts.lines(
        f"Log-odds of default by {feature}, with a line for each bin of {given}. Parallel lines mean no interaction.",
        [{name: row[name] for name in ("bin", "given_bin", "logit")} for row in cells],
        x=charts.ordinal_axis("bin", labelAngle=-25, labelOverlap=False),
        y=charts.numeric_axis("logit", "Empirical logit", zero=False),
        series="given_bin",
    )
    ratios = [
        {
            "given": row["given_bin"],
            "bin": row["bin"],
            "rows": int(row["n"]),
            "odds_ratio": row["odds_ratio"],
            "lower": row["odds_ratio_lower"],
            "upper": row["odds_ratio_upper"],
        }
        for row in sorted(cells, key=itemgetter("given_bin_number"))
        if row["bin"] != row["reference_bin"]
    ]
    title = f"Odds ratios of {feature} against {cells[0]['reference_bin']}, given {given}, with 95% intervals"
    return [logits, Grid(title, ratios, max_rows=12, full_table="two_way_logits")]
