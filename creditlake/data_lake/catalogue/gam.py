"""The tables that give the additive model, `gam`, in points."""

from creditlake.data_lake.catalogue.fields import ASINH_WARNING, MODEL, VERSION, count, number, table, text
from creditlake.data_lake.catalogue.table import Column

_KINDS = (
    "range (of numbers), levels (a category), special (one number, which takes priority over any range), other "
    "(every category that has no bin of its own) or missing"
)


def _bin(prefix: str, feature: str, kinds: str = _KINDS) -> tuple[Column, ...]:
    """The columns that say which values of a feature a bin holds."""
    return (
        count(f"{prefix}bin_number", f"The bin's position among the bins of {feature}, from 1."),
        text(f"{prefix}bin", f"The label of the bin of {feature}: its range of values, or its category."),
        text(f"{prefix}kind", f"The kind of the bin of {feature}: {kinds}."),
        number(
            f"{prefix}lower",
            f"The lower bound of a range (exclusive), or the value of a special bin, in the unit of {feature}. "
            f"Null if there is no lower bound. {ASINH_WARNING}",
        ),
        number(
            f"{prefix}upper",
            f"The upper bound of a range (inclusive), or the value of a special bin, in the unit of {feature}. "
            f"Null if there is no upper bound. {ASINH_WARNING}",
        ),
        text(f"{prefix}levels", f"The categories in the bin, as a JSON list. Null unless {prefix}kind is `levels`."),
    )


def _figures(cell: str, when_null: str = "") -> tuple[Column, ...]:
    return (
        number("n", f"The number of training rows in the {cell}, weighted under reject inference.{when_null}"),
        number(
            "defaults",
            f"The number of training rows in the {cell} that defaulted, weighted under reject inference.{when_null}",
        ),
        number("log_odds", f"What the {cell} adds to the log-odds of default."),
        number("points", f"The points that the {cell} adds to the score, not rounded. More points are safer."),
    )


GAM_TERMS = table(
    "gam_terms",
    "The shapes and pairs of an additive model, in order of importance.",
    "model model_version rank",
    MODEL,
    VERSION,
    count("rank", "The term's position by mean_absolute_points, from 1 for the most important."),
    text("feature", "The feature of a shape, or the first feature of a pair."),
    text("second_feature", "The second feature of a pair. Null for a shape."),
    count(
        "expected_sign",
        "1 if the PD can never fall as the feature rises, and -1 if it can never rise. This also holds through the "
        "feature's pairs. Null for a pair, and for a feature without an expected sign.",
    ),
    number("mean_absolute_points", "The mean, over the training rows, of the term's points without their sign."),
    number("points_range", "The difference between the term's highest and lowest points."),
)

GAM_SHAPES = table(
    "gam_shapes",
    "The points for each bin of each feature of an additive model. A borrower's score is the base points, plus the "
    "points of its bins in this table, plus those of its cells in gam_pairs.",
    "model model_version feature bin_number",
    MODEL,
    VERSION,
    text("feature", "The feature's name, or `(base)` for the points that every borrower gets."),
    *_bin("", "the feature", f"base (every borrower), {_KINDS}"),
    *_figures("bin", " Null for the base points."),
    optional="lower upper n defaults",
)

GAM_PAIRS = table(
    "gam_pairs",
    "The points for each combination of two features' bins in an additive model. They are added to the points in "
    "gam_shapes. Each borrower is in exactly one cell of each pair.",
    "model model_version feature second_feature bin_number second_bin_number",
    MODEL,
    VERSION,
    text("feature", "The name of the pair's first feature."),
    *_bin("", "the first feature"),
    text("second_feature", "The name of the pair's second feature."),
    *_bin("second_", "the second feature"),
    *_figures("cell"),
    optional="lower upper second_lower second_upper",
)

GAM_TABLES = (GAM_TERMS, GAM_SHAPES, GAM_PAIRS)
