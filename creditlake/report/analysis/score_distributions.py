"""The section on how far the scores of defaulted and good borrowers lie apart."""

from creditlake.report import charts
from creditlake.report.blocks import Section
from creditlake.report.models import IS_TESTED_VERSION
from creditlake.report.queries import PortfolioTables


def score_distributions(tables: PortfolioTables) -> Section:
    # A further point marks the end of the last bin.
    outline = tables.rows(
        f"""with bins as (from score_histograms where {IS_TESTED_VERSION} and model = $model)
        select outcome, lower_score as score, share from bins
        union all select outcome, max(upper_score), 0 from bins group by outcome
        order by outcome desc, score"""
    )
    boxes = tables.rows(
        f"""select model || ', ' || outcome as scores, outcome, n as rows,
            lower_whisker, lower_quartile, median, upper_quartile, upper_whisker
        from score_distributions where {IS_TESTED_VERSION} and n > 0 order by model <> $model, model, outcome desc"""
    )
    return Section.from_blocks(
        "Scores by outcome",
        f"These are the scores of the test rows of {tables.tested_version_name}. A higher score is safer. The less the "
        "two outcomes overlap, the better a model ranks. A box holds the middle half of the rows, and the line in it "
        "is the median.",
        charts.histograms(
            "Distribution of the champion's score",
            outline,
            x=charts.numeric_axis("score", zero=False, nice=False),
            y=charts.numeric_axis("share", "Share of the outcome's rows", format="%"),
        ),
        charts.box_plots(
            "Box plots of each model's score",
            boxes,
            label="scores",
            value=charts.numeric_axis("median", "Score", zero=False),
        ),
    )
