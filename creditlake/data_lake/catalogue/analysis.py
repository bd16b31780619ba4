"""Tables that describe the features of the training rows, and the scores of the test rows."""

from creditlake.data_lake.catalogue.fields import (
    ASINH_WARNING,
    BIN,
    FEATURE,
    MODEL,
    REASON,
    VERSION,
    count,
    number,
    table,
    text,
)
from creditlake.data_lake.catalogue.table import Column

_SAMPLED = "With more training rows than analysis.max_rows, it describes a random sample of that size."
_OUTCOME = text("outcome", "default for the rows that defaulted, or good for the others.")


def _box_plot(value: str) -> tuple[Column, ...]:
    """Return the columns of a box plot of this value."""
    null = "Null if n is zero."
    return (
        number("minimum", f"The lowest {value}. {null}"),
        number(
            "lower_whisker",
            f"The lowest {value} that is at most 1.5 interquartile ranges below the lower quartile. {null}",
        ),
        number("lower_quartile", f"The 25th percentile of the {value}. {null}"),
        number("median", f"The median of the {value}. {null}"),
        number("upper_quartile", f"The 75th percentile of the {value}. {null}"),
        number(
            "upper_whisker",
            f"The highest {value} that is at most 1.5 interquartile ranges above the upper quartile. {null}",
        ),
        number("maximum", f"The highest {value}. {null}"),
        count("outliers", f"The number of rows whose {value} is beyond the whiskers. {null}"),
    )


FEATURE_SCREENING = table(
    "feature_screening",
    "How strongly each feature on its own is related to default in the training rows: the likelihood-ratio test of "
    f"a logistic regression on that feature alone, and its correlation with default. {_SAMPLED}",
    "model_version feature",
    VERSION,
    FEATURE,
    count("n", "The number of training rows in the test."),
    count("defaults", "The number of those rows that defaulted."),
    number(
        "statistic",
        "The likelihood-ratio statistic, divided by its design effect if a borrower has several rows. "
        "Null if no test could be made.",
    ),
    number(
        "df",
        "The test's degrees of freedom: the number of the feature's terms, or fewer after a correction for a design "
        "effect. Null if no test could be made.",
    ),
    number("p_value", "The p-value of the test that the feature has no effect. Null if no test could be made."),
    number("pseudo_r2", "McFadden's pseudo-R² of the regression, from 0 to 1. Null if no test could be made."),
    number(
        "correlation",
        "Pearson's correlation of the capped value with default, from −1 to 1, in the rows that have a value. It is "
        "positive if higher values are riskier. Null for a category, or if either is constant in those rows.",
    ),
    count("expected_sign", "1 if higher values should be riskier, or −1 if they should be safer. Null if not stated."),
    text("reason", "Why a figure is null, or how the test was corrected. Null if there is nothing to explain."),
    optional="reason",
)

FEATURE_CORRELATIONS = table(
    "feature_correlations",
    f"The correlation between each two numeric features in the training rows. Each pair appears in both orders. "
    f"{_SAMPLED}",
    "model_version feature other_feature",
    VERSION,
    FEATURE,
    text("other_feature", "The name of the feature with which it is correlated."),
    count("n", "The number of training rows that have both values."),
    number(
        "correlation",
        "Pearson's correlation of the capped values in those rows, from −1 to 1. Null if it could not be computed.",
    ),
    REASON,
)

FEATURE_DISTRIBUTIONS = table(
    "feature_distributions",
    "The box plot of each numeric feature, for the training rows that defaulted and for the good ones. The values "
    f"are neither capped nor imputed. {_SAMPLED} {ASINH_WARNING}",
    "model_version feature outcome",
    VERSION,
    FEATURE,
    _OUTCOME,
    count("n", "The number of training rows with this outcome that have a value."),
    count("missing", "The number of training rows with this outcome that have no value."),
    *_box_plot("value"),
    REASON,
    optional="reason",
)

TWO_WAY_LOGITS = table(
    "two_way_logits",
    "The observed log-odds of default in the training rows, for each pair of features under analysis.pairs, and the "
    f"odds ratios of the first feature when the second is held fixed. A cell without rows is left out. {ASINH_WARNING}",
    "model_version feature given_feature bin_number? given_bin_number?",
    VERSION,
    text("feature", "The name of the pair's first feature, whose bins are compared."),
    text("given_feature", "The name of the pair's second feature, which is held fixed."),
    *BIN,
    count("given_bin_number", "The position of the second feature's bin among its bins, from 1."),
    text("given_bin", "The label of the second feature's bin: its range of values, or its category."),
    text("reference_bin", "The label of the first feature's bin with which the odds ratio compares."),
    number("n", "The number of training rows in the cell, which are those in both bins."),
    number("defaults", "The number of training rows in the cell that defaulted."),
    number("logit", "The cell's log-odds of default: ln((defaults + 0.5) / (n − defaults + 0.5))."),
    number("logit_lower", "The lower end of the 95% confidence interval of logit. Null if it could not be computed."),
    number("logit_upper", "The upper end of the 95% confidence interval of logit. Null if it could not be computed."),
    number(
        "odds_ratio",
        "The conditional odds ratio: the cell's odds of default, divided by those of the reference bin within the "
        "same given bin. Null if the latter has no rows.",
    ),
    number(
        "odds_ratio_lower",
        "The lower end of the odds ratio's 95% confidence interval. Null for the reference bin, or if it could not be "
        "computed.",
    ),
    number(
        "odds_ratio_upper",
        "The upper end of the odds ratio's 95% confidence interval. Null for the reference bin, or if it could not be "
        "computed.",
    ),
    text(
        "reason",
        "Why a figure is null. A pair that could not be tabulated has one row, with a reason and without bins. "
        "Null if there is nothing to explain.",
    ),
    optional="bin_number bin given_bin_number given_bin reference_bin odds_ratio_lower odds_ratio_upper reason",
)

SCORE_DISTRIBUTIONS = table(
    "score_distributions",
    "The box plot of each model's score, for the test rows that defaulted and for the good ones. The scores are the "
    "PDs in test_scores, converted to points.",
    "model model_version outcome",
    MODEL,
    VERSION,
    _OUTCOME,
    count("n", "The number of test rows with this outcome."),
    *_box_plot("score"),
    REASON,
    optional="reason",
)

SCORE_HISTOGRAMS = table(
    "score_histograms",
    "The histogram of each model's score, for the test rows that defaulted and for the good ones. Both outcomes have "
    "the same bins. An outcome without test rows is left out.",
    "model model_version outcome bin_number",
    MODEL,
    VERSION,
    _OUTCOME,
    count("bin_number", "The bin's position, from 1 for the lowest scores, which are the riskiest."),
    number("lower_score", "The lowest score in the bin, in points."),
    number("upper_score", "The score at which the next bin starts, in points."),
    count("n", "The number of test rows with this outcome whose score is in the bin."),
    number("share", "Those rows as a fraction of all test rows with this outcome."),
)
