"""Every published table and column. The schema, the DuckDB comments and docs/tables.md derive from this."""

from creditlake.data_lake.table import Column, Table


def text(name: str, meaning: str) -> Column:
    return Column(name, "VARCHAR", meaning)


def count(name: str, meaning: str) -> Column:
    return Column(name, "BIGINT", meaning)


def number(name: str, meaning: str) -> Column:
    return Column(name, "DOUBLE", meaning)


def day(name: str, meaning: str) -> Column:
    return Column(name, "DATE", meaning)


def moment(name: str, meaning: str) -> Column:
    return Column(name, "TIMESTAMP", meaning)


def flag(name: str, meaning: str) -> Column:
    return Column(name, "BOOLEAN", meaning)


COMMON = (
    text("run_id", "The run that produced the row."),
    text("portfolio", "The portfolio's name in creditlake.toml."),
)


def table(name: str, meaning: str, grain: str, *columns: Column, follows_configuration: bool = False) -> Table:
    return Table(name, meaning, tuple(grain.split()), (*COMMON, *columns), follows_configuration)


AS_OF = day("as_of", "The date that the run was made for.")
ENTITY = text("entity_id", "The borrower's id, its row number where the file has none, or an ISO country code.")
PERIOD = day("period", "The date that the row describes; for undated rows, the portfolio's first as-of date.")
BUCKET = day("period", "The month, quarter or year, named by the latest date that its rows have.")
MODEL = text("model", "The model's name.")
VERSION = count("model_version", "Counts the portfolio's refits from 1; the models of one refit share it.")
PD = number("pd", "Probability of default within the horizon, as a fraction.")
GRADE = text("grade", "The PD's grade on the version's master scale.")
SAMPLE = text("sample", "train: fitted on; test: held out at the fit; live: neither.")
REASON = text("reason", "Why a figure is null.")
SOURCE = text("source", "The source's name in creditlake.toml.")
FILE = text("file", "The input: a file, relative to the workspace if it lies inside, an address or a query.")
SHA256 = text("sha256", "The hash of the file's content, and its name under raw/.")
LINE = count("line", "The line of the file, or the row of the sheet, on which the row starts.")
RECEIVED = day("received_on", "The as-of date of the run that first saw this version of the file.")
COLUMN = text("column_name", "The column concerned, if there is one.")
EXPECTATION = text("expectation", "The Great Expectations type.")
RATIO = text("ratio", "The ratio's name.")
P_VALUE = number("p_value", "The test's p-value.")
SCORE_COLUMNS = (
    AS_OF,
    ENTITY,
    PERIOD,
    MODEL,
    VERSION,
    PD,
    number("score", "Points; higher is safer."),
    GRADE,
    SAMPLE,
    count("imputed_inputs", "How many of the model's inputs the row lacked."),
)

_TABLES = (
    table(
        "runs",
        "Every run of every portfolio.",
        "run_id",
        AS_OF,
        text("status", "completed or failed."),
        moment("started_at", "UTC."),
        moment("finished_at", "UTC; null if the run was interrupted."),
        text("message", "What the run did, or why it failed."),
        count("rows", "Rows known on the as-of date that passed the gate and can be scored."),
        count("quarantined_rows", "Rows of the files' latest versions that the gate held back."),
        count("new_scores", "Rows added to scores."),
        flag("refitted", "Whether the run fitted a new version."),
        text("configuration", "creditlake.toml as the run read it."),
        text("versions", "The versions of Python, creditlake and its libraries, as JSON."),
    ),
    table(
        "scores",
        "The record of every score. Rows are only added: for a new version, a new row or changed inputs.",
        "run_id entity_id period model",
        *SCORE_COLUMNS,
    ),
    table(
        "current_scores",
        "The champion's score for each entity's latest period.",
        "entity_id",
        *SCORE_COLUMNS,
        follows_configuration=True,
    ),
    table(
        "country_ratings",
        "The champion's rating for every country and year, beside the agencies'.",
        "entity_id period",
        ENTITY,
        text("country", "The country's name."),
        PERIOD,
        MODEL,
        VERSION,
        PD,
        text("model_rating", "The PD on the agencies' 19 notches."),
        text(
            "official_rating",
            "The agencies' second best at the year's end; null after the last action on file.",
        ),
        count("gap_notches", "Positive where the model is the more pessimistic."),
        flag("agency_rated", "Whether a rating was in force then, or at the last action on file if earlier."),
        count("carried_values", "How many macro values come from an earlier year."),
        SAMPLE,
    ),
    table(
        "ratios",
        "Each firm's ratios, trends and Altman scores. One that is not meaningful or lacks an item has no row.",
        "entity_id period ratio",
        ENTITY,
        PERIOD,
        RATIO,
        number("value", "Before any capping or imputation."),
    ),
    table(
        "sector_ratios",
        "The ratios of each sector's added statements.",
        "sector year ratio",
        text("sector", "The sector, or `(all)`."),
        count("year", "The year in which the statements closed."),
        RATIO,
        number("value", "The ratio of the totals."),
        count("firms", "Statements added: those that have every item of the ratio."),
    ),
    table(
        "ratio_catalogue",
        "Every ratio, and whether the source allows it.",
        "ratio",
        RATIO,
        text("family", "One of the catalogue's three, or trend, score or own."),
        text("formula", "Its SQL."),
        count("expected_sign", "1 if higher is riskier, -1 if safer, null if either may be."),
        text("status", "computed or skipped."),
        text("reason", "Why it was skipped."),
    ),
    table(
        "procedures",
        "The legal procedures that firms had entered by the as-of date.",
        "procedure",
        text("procedure", "As the file spells it."),
        count("procedure_class", "1 to 4; null if it is unknown."),
        text("class_name", "insolvency, winding up, reorganisation, register or unknown."),
        flag("is_default", "Whether it counts as a default."),
        count("firms", "Firms in it."),
    ),
    table(
        "outcomes",
        "The outcomes that have matured, as they stand after restatements.",
        "entity_id period",
        ENTITY,
        PERIOD,
        count("defaulted", "1 for a default within the horizon, else 0."),
    ),
    table(
        "models",
        "The registry.",
        "model model_version",
        MODEL,
        VERSION,
        text("status", "champion (one a portfolio), challenger, retired or skipped."),
        moment("fitted_at", "UTC."),
        AS_OF,
        text("estimator", "How it was estimated."),
        text("validation", "How test rows were kept apart."),
        count("train_rows", "Rows that it was fitted on."),
        count("test_rows", "Rows that its test figures come from."),
        text("reason", "Why it was skipped."),
    ),
    table(
        "coefficients",
        "Log-odds for one standard deviation of a capped number, or for a level against the reference.",
        "model model_version term",
        MODEL,
        VERSION,
        text("term", "A feature, `feature = level`, `feature is missing`, the intercept or a threshold."),
        number("estimate", "Positive means riskier."),
        number("std_error", "The estimate's standard error."),
        P_VALUE,
        REASON,
    ),
    table(
        "features",
        "What each version learnt about a column, or why it left a column or a term out.",
        "model_version feature status",
        VERSION,
        text("feature", "The column or term."),
        text("status", "used or dropped."),
        text("reason", "Why it was dropped."),
        number("missing_share", "In the training rows."),
        number("lower_cap", "Smaller values are raised to this."),
        number("upper_cap", "Larger values are lowered to this."),
        number("mean", "Of the capped training values; subtracted before the coefficient applies."),
        number("std", "Of the capped training values; the divisor."),
        text("reference_level", "For a category, the level that has no coefficient."),
    ),
    table(
        "master_scale",
        "The grades of each version.",
        "model_version grade",
        VERSION,
        GRADE,
        count("grade_rank", "1 is the safest."),
        number("lower_pd", "Exclusive."),
        number("upper_pd", "Inclusive."),
    ),
    table(
        "test_scores",
        "The held-out predictions behind every test figure, each from a fit that never saw the row.",
        "model model_version entity_id period",
        MODEL,
        VERSION,
        ENTITY,
        PERIOD,
        count("fold", "From 0; always 0 with a single test sample."),
        PD,
        GRADE,
    ),
    table(
        "metrics",
        "Performance. Train and test figures are fixed at the fit; live ones follow the outcomes.",
        "model model_version sample metric",
        MODEL,
        VERSION,
        SAMPLE,
        text("metric", "n, defaults, mean_pd, auc, gini, ks, brier, log_loss, or one of docs/methods.md."),
        number("value", "The figure."),
        REASON,
    ),
    table(
        "calibration",
        "Defaults against PD on rows that the model was not fitted on, once their outcomes are known.",
        "model model_version sample period grade",
        MODEL,
        VERSION,
        SAMPLE,
        BUCKET,
        GRADE,
        count("n", "Rows."),
        count("defaults", "Defaults among them."),
        number("mean_pd", "Their mean PD, as it was first published."),
        number("default_rate", "defaults / n."),
        number("p_value", "Jeffreys test; small when the PD is too low."),
        text("status", "green, amber or red."),
    ),
    table(
        "drift",
        "Stability of the champion's score and features against its training rows.",
        "period feature",
        MODEL,
        VERSION,
        BUCKET,
        text("feature", "A feature, or `score`; a feature of that name shows as `score (feature)`."),
        count("n", "Rows in the period."),
        number("psi", "Population stability index."),
        number("critical_value", "What chance alone may give at these sample sizes."),
        text("status", "green, amber, red or unknown."),
        text("reason", "Why the PSI is null, or why a high one is green."),
    ),
    table(
        "mcar_tests",
        "Little's test on each version's capped numeric training columns.",
        "model_version",
        VERSION,
        number("statistic", "Little's d²."),
        count("df", "Degrees of freedom."),
        P_VALUE,
        count("patterns", "Distinct patterns of gaps."),
        count("n", "Rows tested."),
        text("reason", "Why there is no test, or what limits it."),
    ),
    table(
        "imputations",
        "Gaps filled in the rows that a run scored.",
        "run_id column_name method",
        VERSION,
        COLUMN,
        text("method", "nearest_neighbours, last_known_value, missing_level, rare_level or reference_level."),
        count("count", "Cells."),
    ),
    table(
        "adjustments",
        "Known values that the model saw in another form, in the rows that a run scored.",
        "run_id column_name method",
        VERSION,
        COLUMN,
        text("method", "capped, pooled (a rare category), or rare_level or reference_level for a new one."),
        count("count", "Cells."),
    ),
    table(
        "inputs",
        "Every version of every file that the portfolio stands on.",
        "run_id source file",
        SOURCE,
        FILE,
        SHA256,
        count("size_bytes", "As received."),
        RECEIVED,
        text("status", "current, superseded (by a later version), or copy (of another file, and not counted)."),
        count("rows", "Rows known on the as-of date that passed the gate."),
        count("quarantined_rows", "Rows held back."),
        text("notes", "What the reader skipped or had to assume."),
    ),
    table(
        "data_quality",
        "The result of each expectation on each file version's rows that were known on the as-of date.",
        "",
        SOURCE,
        FILE,
        SHA256,
        text("suite", "shipped, derived or user."),
        EXPECTATION,
        COLUMN,
        text("severity", "warn, quarantine or stop."),
        flag("success", "Whether the expectation was met."),
        count("checked_rows", "Rows that it was run on."),
        count("unexpected_count", "Rows that broke it; null for an expectation on the whole file."),
        text("description", "What was expected, and what was seen."),
    ),
    table(
        "quarantine",
        "Rows that the gate held back, once for each expectation that they broke.",
        "",
        SOURCE,
        FILE,
        SHA256,
        LINE,
        ENTITY,
        PERIOD,
        EXPECTATION,
        COLUMN,
        text("value", "The cell, as the file has it."),
        text("reason", "What was expected."),
        text("row", "The whole row as JSON."),
    ),
    table(
        "account_checks",
        "Each accounting sum whose total a file has.",
        "",
        SOURCE,
        FILE,
        SHA256,
        text("identity", "assets, funding or income."),
        text("formula", "The sum."),
        count("checked_rows", "Statements that have all its figures."),
        count("repaired_rows", "Those whose total was rebuilt."),
        count("broken_rows", "Those that fail it and were quarantined."),
        text("reason", "Why it could not be checked."),
    ),
    table(
        "repairs",
        "Subtotals that were rebuilt from their items, because the statement then adds up.",
        "",
        SOURCE,
        FILE,
        SHA256,
        LINE,
        ENTITY,
        PERIOD,
        text("item", "The subtotal."),
        number("reported", "As the file has it."),
        number("rebuilt", "As the ratios use it."),
    ),
    table(
        "exclusions",
        "Sound rows that are not used, such as forecasts, aggregates and outcomes that have not matured.",
        "",
        SOURCE,
        FILE,
        text("reason", "What was left out."),
        count("count", "Rows."),
    ),
    table(
        "restatements",
        "Each version of each row that a later file changed or withdrew.",
        "",
        SOURCE,
        FILE,
        SHA256,
        LINE,
        RECEIVED,
        ENTITY,
        PERIOD,
        text("status", "current, replaced or withdrawn."),
        text("row", "The row's values as JSON."),
    ),
    table(
        "alerts",
        "Each alert stays one row while it lasts; run_id is the run that opened it.",
        "run_id kind subject",
        text("severity", "info, warning or critical."),
        text(
            "kind",
            "drift, calibration, data_quality, restatement, missing_data, model, source, configuration or failure.",
        ),
        text("subject", "The feature, file or model concerned."),
        text("message", "The cause, and what to do."),
        text("status", "open or closed."),
        day("opened_on", "The as-of date of the run that first raised it."),
        day("closed_on", "The as-of date of the first run that no longer did."),
        follows_configuration=True,
    ),
)

TABLES = {declared.name: declared for declared in _TABLES}
