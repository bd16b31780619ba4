"""The table that back-tests models made elsewhere on their own grades."""

from creditlake.data_lake.catalogue.fields import MODEL, REASON, VERSION, count, day, number, table, text

EXTERNAL_BACKTESTS = table(
    "external_backtests",
    "Observed defaults against the PDs of each external model of the version in use, by the model's own grades. "
    "PDs that are published as given are tested on every row with a known outcome, and other PDs on the rows outside "
    "training. The values are those of the latest files, including any corrections.",
    "model period? grade",
    MODEL,
    VERSION,
    day("period", "The month, quarter or year, identified by the latest date among its rows. Null for all periods."),
    text(
        "grade",
        "The grade in the model's column or, for a PD or a score, the grade of its PD on the master scale. `(all)` is "
        "all of these together. `(no value)` is the other rows, whose value is missing or cannot be used.",
    ),
    count("grade_rank", "The grade's position, where 1 is the safest. Null for `(all)` and `(no value)`."),
    count("n", "The number of rows whose outcome is known."),
    count("defaults", "The number of those rows that defaulted."),
    number("mean_pd", "The mean PD of those rows, as a fraction. It leaves out any level learnt from the test rows."),
    number("default_rate", "The observed default rate, defaults / n, as a fraction."),
    number(
        "p_value",
        "The p-value of the Jeffreys test. A small value means that the PD is too low. "
        "Null for all periods together if borrowers have rows in several periods.",
    ),
    number(
        "adjusted_p_value",
        "The p-value after Holm's correction for testing several grades, unless monitoring.correction turns that off. "
        "It decides the status. Null if p_value is null.",
    ),
    text("status", "The traffic light: green, amber or red, or unknown if there is no p-value."),
    REASON,
)
