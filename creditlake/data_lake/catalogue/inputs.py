"""Tables about the input files: their quality checks, restatements and imputed values."""

from creditlake.data_lake.catalogue.fields import (
    ASINH_WARNING,
    COLUMN,
    ENTITY,
    EXPECTATION,
    FILE,
    LINE,
    PERIOD,
    RECEIVED,
    SHA256,
    SOURCE,
    VERSION,
    count,
    day,
    flag,
    number,
    table,
    text,
)

_IMPUTATION_METHOD = text(
    "method",
    "How the missing value was treated. For a number: nearest_neighbours, sequential_regression, last_known_value, or "
    "left_missing (the models accept missing values). For a category: missing_level (a category of its own), "
    "rare_level (grouped with the rare categories) or reference_level (treated as the commonest category). "
    "For an external model's column: missing_pd (the row gets the model's PD for missing values).",
)

INPUTS = table(
    "inputs",
    "Every version of every input file that the portfolio uses. run_id is the run that first received it.",
    "run_id source file",
    SOURCE,
    FILE,
    SHA256,
    count("size_bytes", "The file's size as it was received, in bytes."),
    RECEIVED,
    text(
        "status",
        "current, superseded (a later version has arrived), or copy (it has the same content as another file, and is "
        "not counted).",
    ),
    count("rows", "The number of the file's rows that were known on the as-of date and passed the quality gate."),
    count("quarantined_rows", "The number of the file's rows that the quality gate quarantined."),
    text(
        "notes", "What was skipped or assumed in reading the file, or which file it copies. Null if there is no note."
    ),
)

DATA_QUALITY = table(
    "data_quality",
    "The result of each data quality check on each version of each file. "
    "Only rows that were known on the as-of date are checked.",
    "",
    SOURCE,
    FILE,
    SHA256,
    text(
        "suite",
        "Where the check comes from: shipped (with creditlake), derived (from the configuration and the first load) "
        "or user (the workspace's expectations folder).",
    ),
    EXPECTATION,
    text(
        "column_name", "The column or columns that were checked. Null if the check is on whole rows or the whole file."
    ),
    text(
        "severity",
        "What a failure leads to: warn, quarantine (the rows are set aside) or stop (the portfolio fails).",
    ),
    flag("success", "Whether the check passed."),
    count("checked_rows", "The number of rows that were checked."),
    count("unexpected_count", "The number of rows that failed the check. Null for a check on the file as a whole."),
    text("description", "What the check expects and, if it failed, what was found."),
)

QUARANTINE = table(
    "quarantine",
    "Input rows that the quality gate quarantined. A row is listed once for each check that it failed.",
    "",
    SOURCE,
    FILE,
    SHA256,
    LINE,
    text("entity_id", "The id of the borrower or country in the quarantined row. Null if the id is missing."),
    day("period", "The date that the quarantined row describes. Null if it has no readable date."),
    EXPECTATION,
    text("column_name", "The column or columns that failed the check. Null if the row failed as a whole."),
    text("value", "The cell that failed, as text from the file. Null if it is empty, or if the row failed as a whole."),
    text("reason", "What the check expected, or what is wrong with the row."),
    text("row", "The whole input row, as JSON."),
)

EXCLUSIONS = table(
    "exclusions",
    "Counts of valid rows that are not used, or that have no outcome to learn from. "
    "Examples are forecasts, regional aggregates, and rows whose outcome is not yet known.",
    "",
    text("source", "The source's name in creditlake.toml. Null if the count is for the whole portfolio."),
    text("file", "The input's file path, address or query. Null if the count is for the whole portfolio."),
    text("reason", "Why the rows were left out."),
    count("count", "The number of rows that were left out for this reason."),
)

RESTATEMENTS = table(
    "restatements",
    "Every version of each input row that a later file changed or withdrew. A row's original version names the last "
    "file that had it, and each later version the first.",
    "",
    SOURCE,
    FILE,
    SHA256,
    LINE,
    RECEIVED,
    ENTITY,
    day("period", "The date that the input row describes. Null if the row is undated."),
    text(
        "status",
        "current (this version is in use), replaced (by a later version) or withdrawn (a restated file no longer has "
        "the row).",
    ),
    text("row", "The values in this version of the row, as JSON."),
)

MCAR_TESTS = table(
    "mcar_tests",
    "Little's test of whether values are missing completely at random (MCAR). "
    "It is run on each version's numeric training features, after capping.",
    "model_version",
    VERSION,
    number("statistic", "Little's chi-square statistic, d². Null if there is nothing to test."),
    count("df", "The degrees of freedom of Little's test."),
    number(
        "p_value",
        "The p-value of Little's test. A small value means that values are not missing completely at random. "
        "Null if there is nothing to test.",
    ),
    count("patterns", "The number of distinct patterns of missing values among the rows."),
    count("n", "The number of training rows that were tested."),
    text("reason", "Why the test was not run, or what limits it. Null if there is nothing to explain."),
)

IMPUTATIONS = table(
    "imputations",
    "The number of missing values in the rows that each run scored, by column and by treatment.",
    "run_id column_name method",
    VERSION,
    COLUMN,
    _IMPUTATION_METHOD,
    count("count", "The number of missing values in the column that were treated by this method."),
)

IMPUTED_CELLS = table(
    "imputed_cells",
    "Each missing value in the rows that each run scored, and the value that replaced it.",
    "run_id entity_id period column_name method",
    VERSION,
    ENTITY,
    PERIOD,
    COLUMN,
    _IMPUTATION_METHOD,
    number(
        "value",
        f"The imputed value, in the feature's unit. Null for a category, or if no number was imputed. {ASINH_WARNING}",
    ),
)

IMPUTATION_ERRORS = table(
    "imputation_errors",
    "The accuracy of imputation. "
    "Known training values were hidden on purpose, imputed from other entities, and compared with their true values.",
    "model_version method neighbours?",
    VERSION,
    text("method", "median, or the distance used to find nearest neighbours: absolute, euclidean or nan_euclidean."),
    count("neighbours", "The number of nearest neighbours that were averaged. Null for the median."),
    count("cells", "The number of known values that were hidden and imputed."),
    number("rmse", "The root mean squared error of the imputed values, in standard deviations of their column."),
    number("mae", "The mean absolute error of the imputed values, in standard deviations of their column."),
    flag("in_use", "Whether the model version imputes with this method and this number of neighbours."),
    optional="neighbours",
)

IMPUTATION_DIAGNOSTICS = table(
    "imputation_diagnostics",
    "Each numeric training feature that has missing values, before and after imputation. "
    f"The figures are in the feature's unit, after capping. {ASINH_WARNING}",
    "model_version column_name",
    VERSION,
    COLUMN,
    count("count", "The number of training rows in which the feature is missing."),
    number("mean_before", "The mean of the feature's known values, after capping and in the feature's unit."),
    number(
        "mean_after", "The mean of the feature's known and imputed values, after capping and in the feature's unit."
    ),
    number(
        "std_before", "The standard deviation of the feature's known values, after capping and in the feature's unit."
    ),
    number(
        "std_after",
        "The standard deviation of the feature's known and imputed values, after capping and in the feature's unit. "
        "Imputing a mean of neighbours lowers it.",
    ),
    number(
        "outside_class_share",
        "The fraction of imputed values that lie outside the range known for rows with the same outcome or rating "
        "letter. Null if no such range is known.",
    ),
)

ADJUSTMENTS = table(
    "adjustments",
    "The number of known values that were changed before the models used them, in the rows that each run scored.",
    "run_id column_name method",
    VERSION,
    COLUMN,
    text(
        "method",
        "capped (an extreme number), code_as_missing (a number under missing.codes), pooled (a rare category), or "
        "for a category not seen in training, rare_level or reference_level (the category that it was treated as).",
    ),
    count("count", "The number of values in the column that were changed by this method."),
)
