"""Tables about ratings of countries, or of any borrowers with an ordered target, and what explains each rating."""

from creditlake.data_lake.catalogue.fields import (
    ASINH_WARNING,
    ENTITY,
    FEATURE,
    FINAL,
    MODEL,
    PD,
    PERIOD,
    SAMPLE,
    VERSION,
    count,
    day,
    flag,
    number,
    table,
    text,
)

_RATED_ROW = (ENTITY, PERIOD, MODEL, VERSION)

RATINGS = table(
    "ratings",
    "The champion's rating of every country or borrower in every period, beside the official rating.",
    "entity_id period",
    *_RATED_ROW,
    text("entity_name", "The name of the country or firm. Null if it is not known."),
    text("rating", "The rating, or class, that the model gives."),
    text("rating_best", "The best rating in the range that has about 80% probability."),
    text("rating_worst", "The worst rating in the range that has about 80% probability."),
    number(
        "range_probability",
        "The model's probability for the range from rating_best to rating_worst, as a fraction. "
        "It is not exactly 0.8, because the range holds whole classes.",
    ),
    PD,
    *FINAL,
    text(
        "official_rating",
        "The official rating in the period. For a country it is the second best of the agencies' ratings, or the only "
        "one. Null if there is none, or if the period is later than the last rating action on file.",
    ),
    count(
        "gap_notches",
        "The number of notches from official_rating to the model's rating. "
        "It is positive if the model's rating is worse. Null if official_rating is null.",
    ),
    flag(
        "is_rated",
        "Whether an official rating was in force in the period, or at the last rating action on file if that is "
        "earlier.",
    ),
    number("imputed_share", "The fraction of the version's input features that were missing in the row."),
    count("carried_values", "The number of the row's values that were carried forward from an earlier period."),
    flag(
        "extrapolation",
        "Whether the row lies outside the range of the training rows, so that its rating is less reliable.",
    ),
    text("extrapolation_reason", "How the row differs from the training rows. Null if extrapolation is false."),
    SAMPLE,
    flag(
        "in_default",
        "Whether a default rating stands: in the period or, for the latest period, on the as-of date. The pd is "
        "then 1, and `rating` is the model's view without the default.",
    ),
    number("model_pd", "The PD that the model alone gives, as a fraction. It differs from pd only in default."),
    flag("rating_withdrawn", "Whether the entity had an official rating in an earlier period and no longer has one."),
)

RATING_PROBABILITIES = table(
    "rating_probabilities",
    "The probability of each rating class, for each entity and period. Classes below one in a million have no row.",
    "entity_id period class",
    *_RATED_ROW,
    text("class", "The rating class: a notch such as BBB+, or a class of the portfolio's target."),
    count("class_rank", "The class's position on the rating scale, where 1 is the best."),
    text(
        "letter",
        "The notch without its + or -, such as BBB. On other scales it is the class itself. "
        "Sum the probabilities by this column to get the probability of a letter.",
    ),
    number("probability", "The model's probability that the official rating would be this class, as a fraction."),
)

RATING_CONTRIBUTIONS = table(
    "rating_contributions",
    "The effect of each indicator on each rating. "
    "The notches of one entity and period add up to its rating's rank (1 is the best), before rounding.",
    "entity_id period feature",
    *_RATED_ROW,
    text("feature", "The indicator's name, or `(typical)` for a row that has the training mean of every indicator."),
    number(
        "value",
        "The indicator's value before capping, or its imputed value, in the indicator's unit. "
        f"Null for a category, a dropped indicator and `(typical)`. {ASINH_WARNING}",
    ),
    flag("imputed", "Whether the indicator was missing, so that its value was imputed. Null for `(typical)`."),
    number(
        "notches",
        "The number of notches by which the indicator moves the rating. A positive number makes it worse. "
        "For `(typical)`, this is the rank from which the rating starts.",
    ),
)

RATING_PEERS = table(
    "rating_peers",
    "The peers of each entity: the five officially rated entities of the same period whose standardised inputs are "
    "nearest to its own.",
    "entity_id period peer_rank",
    *_RATED_ROW,
    count("peer_rank", "The peer's rank by distance, where 1 is the nearest."),
    text("peer_id", "The peer's entity_id."),
    text("peer_name", "The name of the peer country or firm. Null if it is not known."),
    text("peer_rating", "The peer's official rating in the period, or its last rating on file if the period is later."),
    number(
        "distance",
        "The root mean square difference between the entity's inputs and the peer's, in standard deviations.",
    ),
)

RATING_FAILURES = table(
    "rating_failures",
    "Ratings that moved by three notches or more within a year. "
    "On the agencies' scale, a move counts only if both ratings are better than CCC+.",
    "entity_id period rater",
    ENTITY,
    day("period", "The date of the later rating."),
    text("rater", "Whose rating moved: `official`, or the name of the model."),
    day("from_period", "The date of the earlier rating."),
    text("from_rating", "The rating before the move."),
    text("to_rating", "The rating after the move."),
    count("notches", "The size of the move, in notches. It is positive for a downgrade."),
)

RATING_VALIDATION = table(
    "rating_validation",
    "How well each model agrees with official ratings that it was not fitted on.",
    "model model_version validation",
    text(
        "model",
        "The model's name, or same_as_last_year for a baseline that repeats the official rating of a year before.",
    ),
    VERSION,
    text(
        "validation",
        "held_out_entities (whole entities were held out) or out_of_time (the latest periods were held out, and only "
        "rows that also have a rating a year before count, if any do).",
    ),
    count("n", "The number of held-out rows with an official rating. Null if the model could not be tested."),
    number("exact_notch", "The fraction of held-out rows whose model rating equals the official rating."),
    number("within_one_notch", "The fraction of held-out rows rated within one notch of the official rating."),
    number("within_two_notches", "The fraction of held-out rows rated within two notches of the official rating."),
    number(
        "exact_letter",
        "The fraction of held-out rows whose model rating has the official letter, ignoring + and -. "
        "On a scale other than the agencies', each class counts as a letter.",
    ),
    number("within_one_letter", "The fraction of held-out rows rated within one letter of the official rating."),
    number("within_two_letters", "The fraction of held-out rows rated within two letters of the official rating."),
    number(
        "mean_abs_notches", "The mean absolute difference between the model's rating and the official one, in notches."
    ),
    number(
        "range_coverage",
        "The fraction of held-out rows whose official rating lies in the model's 80% range. Null for the baseline.",
    ),
    number("range_notches", "The mean number of notches in the model's 80% range. Null for the baseline."),
    text("reason", "Why the model could not be tested, in which case all its figures are null. Otherwise null."),
    optional="range_coverage range_notches reason",
)

INDICATOR_CLASSES = table(
    "indicator_classes",
    "Summary statistics of each numeric indicator, by official rating letter and by six bands of its own values.",
    "feature classing class",
    FEATURE,
    text(
        "classing",
        "How the rows are grouped: rating (by official letter) or percentile (cut at the indicator's 10th, 25th, "
        "50th, 75th and 90th percentiles).",
    ),
    text("class", "The group: a rating letter, `unrated`, or a range of percentiles such as 10-25%."),
    count("class_rank", "The group's position, from 1 for the best letter or the lowest percentiles."),
    count("n", "The number of the group's rows that have a value for the indicator."),
    number("mean", f"The indicator's mean in the group, in its own unit. {ASINH_WARNING}"),
    number(
        "std",
        "The indicator's standard deviation in the group, in its own unit. Null if the group has one row. "
        f"{ASINH_WARNING}",
    ),
    number("minimum", f"The indicator's lowest value in the group, in its own unit. {ASINH_WARNING}"),
    number("median", f"The indicator's median in the group, in its own unit. {ASINH_WARNING}"),
    number("maximum", f"The indicator's highest value in the group, in its own unit. {ASINH_WARNING}"),
    number("rated_share", "The fraction of the group's rows that have an official rating."),
    number(
        "mean_rating_rank",
        "The mean rank of the official ratings in the group, where 1 is the best class. "
        "Null if no row has a known rating.",
    ),
)

INDICATOR_RATINGS = table(
    "indicator_ratings",
    "The cross-table of official rating letters by six bands of each numeric indicator's values. "
    "It counts the rated rows that have a value, and has a row for every band and letter in which any of them lies.",
    "feature band letter",
    FEATURE,
    text(
        "band",
        "The range of the indicator's percentiles among all rows, rated or not, such as 10-25%. Equal values all lie "
        "in the lowest band that they reach, so a band can hold more rows than its name says.",
    ),
    count("band_rank", "The band's position, from 1 for the lowest percentiles."),
    text("letter", "The official rating without its + or -, such as BBB. On other scales it is the class itself."),
    count("letter_rank", "The letter's position, from 1 for the best."),
    count("n", "The number of rows that have this letter and lie in this band. It may be 0."),
    count("entities", "The number of different countries or borrowers among those rows."),
    number("band_share", "The fraction of the band's rated rows that have this letter."),
    number("letter_share", "The fraction of the letter's rows that lie in this band."),
)

RESIDUAL_QUANTILES = table(
    "residual_quantiles",
    "The points of the normal QQ plot of logit_pd's residuals on the training rows. "
    "Of more than 200 residuals, at most 200 are listed, which include the smallest and the largest.",
    "model model_version residual_rank",
    MODEL,
    VERSION,
    count("residual_rank", "The residual's position among all residuals, where 1 is the smallest."),
    count("n", "The number of residuals, including those that are not listed."),
    number(
        "residual",
        "The log-odds of the official rating's PD, minus the fitted log-odds. "
        "It is positive if the official rating is worse than the model's.",
    ),
    number("standardised_residual", "The residual's distance from the mean residual, in standard deviations."),
    number(
        "normal_quantile",
        "The standardised residual that is expected at this rank if the residuals are normal: "
        "the normal quantile of (residual_rank - 3/8) / (n + 1/4).",
    ),
)

COVERAGE_TESTS = table(
    "coverage_tests",
    "Mann-Whitney tests of whether unrated entities differ from rated ones in each indicator. "
    "Each entity is taken at its latest period.",
    "feature",
    FEATURE,
    count("rated", "The number of officially rated entities that have a value for the indicator."),
    count("unrated", "The number of unrated entities that have a value for the indicator."),
    number("rated_median", f"The indicator's median among rated entities, in its own unit. {ASINH_WARNING}"),
    number("unrated_median", f"The indicator's median among unrated entities, in its own unit. {ASINH_WARNING}"),
    number(
        "probability_higher",
        "The probability that a random unrated entity has a higher value than a random rated one. "
        "0.5 means no difference.",
    ),
    number(
        "p_value",
        "The two-sided p-value of the Mann-Whitney test. A small value means that rated and unrated entities differ.",
    ),
)

PRINCIPAL_COMPONENTS = table(
    "principal_components",
    "The principal components of the numeric training features' correlation matrix. "
    "It lists the first component, and every other one with a variance above 1.",
    "model_version component feature",
    VERSION,
    count("component", "The component's number, where 1 has the largest variance."),
    number("variance", "The component's variance (its eigenvalue). One standardised feature has a variance of 1."),
    number("variance_share", "The fraction of the features' total variance that the component explains."),
    FEATURE,
    number("loading", "The feature's correlation with the component, from -1 to 1."),
)
