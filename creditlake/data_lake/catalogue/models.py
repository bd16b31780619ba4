"""Tables about the models: what they are, how they were fitted and how they compare."""

from creditlake.data_lake.catalogue.fields import (
    ASINH_WARNING,
    BIN,
    CUTOFF,
    DECISIONS,
    ENTITY,
    FEATURE,
    GRADE,
    MODEL,
    PD,
    PERIOD,
    RATING,
    REASON,
    SAMPLE,
    VERSION,
    count,
    day,
    flag,
    moment,
    number,
    table,
    text,
)

MODELS = table(
    "models",
    "The model registry: every model of every version, including those that could not be fitted.",
    "model model_version",
    MODEL,
    VERSION,
    text("model_type", "The model's type, such as logistic or external. It is the model's name unless you chose one."),
    text(
        "status",
        "champion (the portfolio's one model in use), challenger (another model of the version in use), candidate "
        "(its version awaits approval), rejected (its version never went live), retired (a model of an earlier "
        "version) or skipped (it could not be fitted).",
    ),
    moment("fitted_at", "When the version was fitted or recalibrated, in UTC."),
    day("as_of", "The as-of date of the run that fitted the model. A recalibration keeps the date of the fit."),
    text("estimator", "How the model was estimated, such as by maximum likelihood. Null for a skipped model."),
    text("validation", "How the rows were split into training rows and test rows."),
    count("train_rows", "The number of rows that the version was fitted on."),
    count("test_rows", "The number of held-out rows that the version's test figures come from."),
    text("reason", "Why the model was skipped. Null if it was fitted."),
    optional="reason",
)

LEADERBOARD = table(
    "leaderboard",
    "The PD models of each version, compared on the same test rows.",
    "model model_version",
    MODEL,
    VERSION,
    count("rank", "The model's rank by test AUC, where 1 is the best. The rank does not choose the champion."),
    flag("is_champion", "Whether the model was the champion (the model in use) when the version was fitted."),
    count("n", "The number of test rows."),
    count("defaults", "The number of test rows that defaulted."),
    number("mean_pd", "The mean PD of the test rows, as a fraction."),
    number(
        "auc",
        "The area under the ROC curve (AUC) on the test rows: 0.5 is chance and 1 is perfect. "
        "Null if all test rows have the same outcome.",
    ),
    number(
        "auc_lower",
        "The lower end of DeLong's 95% confidence interval for the AUC. "
        "Null if there are fewer than two defaults, or fewer than two other rows.",
    ),
    number(
        "auc_upper",
        "The upper end of DeLong's 95% confidence interval for the AUC. "
        "Null if there are fewer than two defaults, or fewer than two other rows.",
    ),
    number(
        "auc_p_value",
        "The two-sided p-value of DeLong's paired test that the model's AUC equals the champion's. "
        "Null for the champion, and if there are too few test rows.",
    ),
    number("gini", "The Gini coefficient, or accuracy ratio, on the test rows: 2 × AUC − 1. Null if the AUC is null."),
    number(
        "ks",
        "The Kolmogorov-Smirnov distance between the PDs of defaulted and other test rows, from 0 to 1. "
        "Null if all test rows have the same outcome.",
    ),
    number("brier", "The Brier score: the mean squared difference between PD and outcome (0 or 1). Lower is better."),
    number("log_loss", "The mean negative log-likelihood of the test rows' outcomes. Lower is better."),
    number(
        "hosmer_lemeshow",
        "The Hosmer-Lemeshow chi-square statistic on the test rows. "
        "It uses up to ten groups by PD, and keeps equal PDs in one group.",
    ),
    number(
        "hosmer_lemeshow_p_value",
        "The p-value of the Hosmer-Lemeshow test, with one degree of freedom for each group. "
        "A small value means that the PDs do not match the default rates.",
    ),
    CUTOFF,
    *DECISIONS,
    REASON,
    optional="reason",
)

METRICS = table(
    "metrics",
    "Each model's performance. Figures for the train and test samples are fixed at the fit. "
    "Figures for the live sample are updated as outcomes become known.",
    "model model_version sample metric",
    MODEL,
    VERSION,
    SAMPLE,
    text(
        "metric",
        "The metric's name: n, defaults, mean_pd, auc, gini, ks, brier, log_loss, a measure of agreement with "
        "official ratings, or a model's own statistic (see docs/models.md).",
    ),
    number("value", "The metric's value. Probabilities and shares are fractions. Null if it could not be computed."),
    text("reason", "Why the metric could not be computed. Null if it has a value."),
    optional="reason",
)

TEST_SCORES = table(
    "test_scores",
    "The held-out predictions from which every test figure is computed. "
    "Each comes from a fit that did not use the row.",
    "model model_version entity_id period",
    MODEL,
    VERSION,
    ENTITY,
    PERIOD,
    count("fold", "The cross-validation fold in which the row was held out, from 0. It is 0 for a single test sample."),
    PD,
    GRADE,
    *RATING,
    optional="rating rating_best rating_worst",
)

CURVES = table(
    "curves",
    "Up to 201 points of each model's ROC and CAP curves on the test rows. "
    "Plot defaults_refused against goods_refused for the ROC curve, and against share_refused for the CAP curve.",
    "",
    MODEL,
    VERSION,
    CUTOFF,
    number("share_refused", "The fraction of all test rows that are refused at the cut-off."),
    number("goods_refused", "The fraction of non-defaulted test rows that are refused at the cut-off."),
    number("defaults_refused", "The fraction of defaulted test rows that are refused at the cut-off."),
)

CUTOFFS = table(
    "cutoffs",
    "The decisions and errors that each possible cut-off would give on the test rows.",
    "model model_version rule cutoff",
    MODEL,
    VERSION,
    text(
        "rule",
        "How the cut-off was chosen: cost (from the cost ratio), acceptance (a target acceptance rate), roc (Youden's "
        "index), f1 (the highest F1 score) or default_rate (the training default rate), none of which uses the test "
        "rows; or grid (steps of 5% of the test rows accepted).",
    ),
    flag("in_use", "Whether this cut-off gives the model's decisions in the table scores."),
    CUTOFF,
    *DECISIONS,
)

MASTER_SCALE = table(
    "master_scale",
    "The grades of each model version, with the range of PDs that each grade covers.",
    "model_version grade",
    VERSION,
    text("grade", "The grade's name."),
    count("grade_rank", "The grade's position on the scale, where 1 is the safest."),
    number(
        "lower_pd", "The grade's lower PD bound (exclusive), as a fraction. Null if the target's classes have no PD."
    ),
    number(
        "upper_pd", "The grade's upper PD bound (inclusive), as a fraction. Null if the target's classes have no PD."
    ),
)

COEFFICIENTS = table(
    "coefficients",
    "The estimated coefficients of each model that has any.",
    "model model_version term",
    MODEL,
    VERSION,
    text(
        "term",
        "The model's term: a numeric feature, `feature = category`, `feature is missing`, a term derived from "
        "features (such as an interaction or a spline), the intercept, or a threshold between rating classes.",
    ),
    number(
        "estimate",
        "The coefficient, in log-odds, for one standard deviation of a capped feature or for a category against the "
        "reference category. A positive slope means more risk. "
        "The genetic model's coefficients are for features scaled from 0 to 1, before calibration.",
    ),
    number("std_error", "The standard error of the estimate, in log-odds. Null if the method gives none."),
    number("p_value", "The two-sided p-value of the test that the coefficient is zero. Null if the method gives none."),
    text("reason", "Why the coefficient has no standard error or p-value. Null if it has them."),
)

POOLED_COEFFICIENTS = table(
    "pooled_coefficients",
    "How each coefficient was pooled over several imputed samples by Rubin's rules. "
    "Only models that were fitted with multiple imputation are listed.",
    "model model_version term",
    MODEL,
    VERSION,
    text("term", "The model's term, named as in the table coefficients."),
    count("draws", "The number of imputed samples on which the model was fitted."),
    number("estimate", "The pooled coefficient, in log-odds: the mean of the estimates from the imputed samples."),
    number("std_error", "The pooled standard error, in log-odds. It combines within_variance and between_variance."),
    number("within_variance", "The estimate's squared standard error, averaged over the imputed samples."),
    number("between_variance", "The variance of the estimate from one imputed sample to another."),
    number("missing_information", "The fraction of the pooled variance that is due to missing values."),
    number("df", "The degrees of freedom of the pooled coefficient's t-test."),
)

SCORECARD = table(
    "scorecard",
    "The points for each bin of each feature. A borrower's score is the base points plus the points of its bins.",
    "model model_version feature bin_number",
    MODEL,
    VERSION,
    text("feature", "The feature's name, or `(base)` for the points that every borrower gets."),
    *BIN,
    text(
        "kind",
        "The kind of bin: base (every borrower), range (of numbers), levels (a group of categories), special (one "
        "number, which takes priority over any range), other (rare and new categories) or missing.",
    ),
    number(
        "lower",
        "The lower bound of a range (exclusive), or the value of a special bin, in the feature's unit. "
        f"Null if there is no lower bound. {ASINH_WARNING}",
    ),
    number(
        "upper",
        "The upper bound of a range (inclusive), or the value of a special bin, in the feature's unit. "
        f"Null if there is no upper bound. {ASINH_WARNING}",
    ),
    text("levels", "The categories in the bin, as a JSON list. Null unless kind is `levels`."),
    number("n", "The number of training rows in the bin, weighted under reject inference. Null for the base points."),
    number(
        "defaults",
        "The number of training rows in the bin that defaulted, weighted under reject inference. "
        "Null for the base points.",
    ),
    number(
        "default_rate",
        "The fraction of the bin's training rows that defaulted. "
        "Null for the base points, and for a bin without training rows.",
    ),
    number("woe", "The bin's smoothed weight of evidence, in log-odds. Higher is safer. Null for the base points."),
    number("information_value", "The bin's contribution to the feature's information value. Null for the base points."),
    number("log_odds", "What the bin adds to the log-odds of default."),
    number("points", "The points that the bin adds to the score, whole with `points.whole`. More points are safer."),
    optional="lower upper n defaults default_rate woe information_value",
)

INFORMATION_VALUES = table(
    "information_values",
    "The information value of each feature that was considered for the scorecard.",
    "model model_version feature",
    MODEL,
    VERSION,
    FEATURE,
    number(
        "information_value",
        "The feature's information value on the training rows, with the scorecard's bins. "
        "A higher value means that the feature separates defaults better.",
    ),
    text("reason", "Why the feature was left off the scorecard. Null if it is on the scorecard."),
)

FEATURES = table(
    "features",
    "How each model version prepares each feature, or why it dropped a feature or a term.",
    "model_version feature status",
    VERSION,
    text("feature", "The name of the feature, or of a dropped term such as `feature = category`."),
    text("status", "used (offered to the models, whose own selection may still omit it) or dropped."),
    text("reason", "Why the feature was dropped. Null if it is used."),
    number("missing_share", "The fraction of training rows in which the feature is missing. Null if it was dropped."),
    number(
        "lower_cap",
        "Smaller values are raised to this cap, which is in the feature's unit (see note). "
        "Null for a category or a dropped feature.",
    ),
    number(
        "upper_cap",
        "Larger values are lowered to this cap, which is in the feature's unit (see note). "
        "Null for a category or a dropped feature.",
    ),
    number(
        "mean",
        "The mean of the capped training values, in the feature's unit (see note). "
        "It is subtracted to standardise the feature. Null for a category or a dropped feature.",
    ),
    number(
        "std",
        "The standard deviation of the capped training values, in the feature's unit (see note). "
        "It is the divisor that standardises the feature. Null for a category or a dropped feature.",
    ),
    text(
        "reference_level",
        "The commonest category, which has no coefficient and against which the others are measured. "
        "Null for a numeric or a dropped feature.",
    ),
    text(
        "note",
        "The true formula and unit of a feature whose name could mislead, such as an `ln_*` feature that holds asinh "
        "(inverse hyperbolic sine) values rather than logarithms. Null for other features.",
    ),
    optional="reason lower_cap upper_cap mean std reference_level note",
)

EMPIRICAL_LOGITS = table(
    "empirical_logits",
    "The observed log-odds of default in the training rows, by decile or category of each feature. "
    f"They show whether a feature's effect is close to a straight line. {ASINH_WARNING}",
    "model_version feature bin_number",
    VERSION,
    FEATURE,
    *BIN,
    number("n", "The number of training rows in the bin."),
    number("defaults", "The number of training rows in the bin that defaulted."),
    number("logit", "The bin's log-odds of default: ln((defaults + 0.5) / (n − defaults + 0.5))."),
    number("odds_ratio", "The bin's odds of default, divided by those of the feature's bin with the most rows."),
)

SELECTION_STEPS = table(
    "selection_steps",
    "Each step of a model's variable selection.",
    "model model_version step",
    MODEL,
    VERSION,
    count("step", "The step's number, which gives the order of the steps."),
    text(
        "action",
        "start, add, drop, reject (the term was tried and not kept) or skip (the term was not tried). "
        "Features that the screening rejects come before the start.",
    ),
    text("term", "The feature, interaction or spline that the step concerns. Null for the start."),
    count("terms", "The number of coefficients in the model after the step, not counting the intercept or thresholds."),
    number(
        "criterion",
        "The selection criterion after the step, such as the AIC or BIC. Lower is better. "
        "For likelihood_ratio it is −2 × log-likelihood. Null if the step used no criterion.",
    ),
    number("p_value", "The p-value of the test that the term's coefficients are zero. Null if the step made no test."),
    text("reason", "Why the step was taken. Null if there is nothing to add to the criterion or the p-value."),
    optional="criterion p_value reason",
)

MODEL_TESTS = table(
    "model_tests",
    "Statistical tests of each model's fit, terms and assumptions, on the training rows.",
    "model model_version test term?",
    MODEL,
    VERSION,
    text(
        "test", "The test's name, such as likelihood_ratio, wald or hosmer_lemeshow. docs/models.md explains each one."
    ),
    text("term", "The term or feature that is tested. Null for a test of the whole model."),
    number("statistic", "The test statistic. Null if it could not be computed."),
    number("df", "The test's degrees of freedom, or those of the numerator for an F-test. Null if it has none."),
    number("df2", "The degrees of freedom of the denominator of an F-test. Null for other tests."),
    number("p_value", "The test's p-value. Null if it could not be computed."),
    REASON,
    optional="term df df2 reason",
)

TUNING = table(
    "tuning",
    "The settings (hyperparameters) that were compared by cross-validation on the training rows.",
    "model model_version settings",
    MODEL,
    VERSION,
    text("settings", "The settings that were tried, as JSON."),
    number("log_loss", "The log loss of the cross-validated PDs, after calibration. Null for a rating model."),
    number("f1", "The F1 score of the cross-validated PDs, at their best cut-off. Null for a rating model."),
    number(
        "mean_abs_error", "The mean absolute error of the cross-validated ratings, in notches. Null for a PD model."
    ),
    flag("chosen", "Whether the published model uses these settings."),
    optional="log_loss f1 mean_abs_error",
)

LOSS_CURVES = table(
    "loss_curves",
    "The loss of the neural network after each epoch of its training.",
    "model model_version epoch",
    MODEL,
    VERSION,
    count("epoch", "The number of passes through the training rows, from 1."),
    number("train_loss", "The log loss on the four fifths of the training rows that the network learns from."),
    number(
        "validation_loss", "The log loss on the fifth of the training rows that is held out to decide when to stop."
    ),
    flag("chosen", "Whether the model keeps the weights of this epoch, which has the lowest validation_loss."),
    count("batch_size", "The number of rows from which the network computes each update of its weights."),
)

IMPORTANCES = table(
    "importances",
    "The importance of each feature in the tree-based models. A feature that no tree uses has no row.",
    "model model_version feature",
    MODEL,
    VERSION,
    FEATURE,
    number(
        "importance", "The feature's fraction of the total gain from all splits. A model's importances add up to 1."
    ),
)

TREE_RULES = table(
    "tree_rules",
    "The leaves of the pruned classification tree, each written as a rule.",
    "model model_version rule",
    MODEL,
    VERSION,
    text("rule", f"The conditions on the features that lead to the leaf. {ASINH_WARNING}"),
    number("n", "The number of training rows in the leaf, weighted under reject inference."),
    number("defaults", "The number of training rows in the leaf that defaulted, weighted under reject inference."),
    number("log_odds", "The leaf's calibrated log-odds of default, before any shift to a long-run default rate."),
)
