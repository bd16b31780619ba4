"""The table of the level to which each version's PDs are calibrated."""

from creditlake.data_lake.catalogue.fields import MODEL, VERSION, count, day, flag, number, table, text

PD_LEVELS = table(
    "pd_levels",
    "The default rate to which each model version is calibrated, and the shift of its log-odds that achieves it.",
    "model model_version",
    MODEL,
    VERSION,
    text(
        "target",
        "What the PDs are calibrated to: all_outcomes, recent, long_run or population. It is as_given for an external "
        "model whose PDs are not calibrated; the other columns then describe the target of the version's other models.",
    ),
    flag("is_stated", "Whether creditlake.toml states the target. No automatic rule changes a stated target."),
    number("default_rate", "The target default rate over the portfolio's horizon, as a fraction."),
    count("n", "The number of rows with a known outcome in the periods that the target covers."),
    count("defaults", "The number of defaults among those rows."),
    day("first_period", "The earliest period of those rows."),
    day("last_period", "The latest period of those rows."),
    number("shift", "What is added to the model's log-odds in published scores."),
    number(
        "validation_shift",
        "What is added to the model's log-odds in figures on test rows. It is learnt on training rows only.",
    ),
    number("long_run_rate", "The long-run default rate, as a fraction. Null unless calibration.margin is set."),
    number(
        "estimation_margin",
        "The part of the margin of conservatism that covers estimation error, as a fraction. Null unless "
        "calibration.margin is set.",
    ),
    number(
        "conservative_rate",
        "The long-run default rate plus the whole margin, as a fraction. Null unless calibration.margin is set.",
    ),
)
