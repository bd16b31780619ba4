"""Tables of runs, scores, overrides and outcomes."""

from creditlake.data_lake.catalogue.fields import (
    AS_OF,
    ASINH_WARNING,
    ENTITY,
    FILE,
    FINAL,
    GRADE,
    LINE,
    MODEL,
    PD,
    PERIOD,
    SCORE_COLUMNS,
    SHA256,
    VERSION,
    count,
    day,
    flag,
    moment,
    number,
    table,
    text,
)

RUNS = table(
    "runs",
    "Every run of every portfolio, including runs that failed.",
    "run_id",
    AS_OF,
    text("status", "completed or failed. A run that was interrupted counts as failed."),
    moment("started_at", "When the run started, in UTC."),
    moment("finished_at", "When the run finished, in UTC. Null if it was interrupted."),
    text("message", "What the run did, or why it failed."),
    count(
        "rows",
        "The number of rows that were known on the as-of date, passed the quality gate and can be scored. "
        "Null if the run failed.",
    ),
    count(
        "quarantined_rows",
        "The number of rows that the quality gate quarantined from the latest version of each file. "
        "Null if the run failed.",
    ),
    count("new_scores", "The number of rows that the run added to the table scores."),
    flag("refitted", "Whether the run made a new model version, by refitting or by recalibrating."),
    flag("is_replay", "Whether the run was made by `creditlake backfill`, which replays past dates."),
    text("configuration", "The text of creditlake.toml, as the run read it."),
    text("versions", "The versions of Python, creditlake and its libraries, as JSON."),
)

RUN_STAGES = table(
    "run_stages",
    "What each stage of each completed run took. These figures differ from one run to the next on the same data.",
    "run_id stage",
    text(
        "stage",
        "ingest, validate, prepare, fit, score, risk, monitor or publish. A run publishes once for all its portfolios, "
        "and each of them repeats that row. It appears only with the next publication.",
    ),
    number("seconds", "The elapsed time of the stage, in seconds."),
    count("rows", "The number of rows that the stage worked through. It is 0 if the stage had nothing to do."),
    number(
        "peak_memory_mb",
        "The largest resident memory of the process during the stage, in megabytes, sampled 20 times a second.",
    ),
)

SCORES = table(
    "scores",
    "The record of every score from every model. Rows are never changed or deleted. A score is added for a new input "
    "row, for a row whose inputs changed, and for every row when the model version changes.",
    "run_id entity_id period model",
    *SCORE_COLUMNS,
    flag("is_champion", "Whether the model was the champion (the model in use) when it gave this score."),
    number(
        "model_pd",
        "For a borrower in default, whose pd is 1, the PD that the model alone gives, as a fraction. Null for other "
        "rows.",
    ),
    flag(
        "is_purged",
        "Whether the row was left out of training because its outcome window reaches into the test period. Its "
        "sample is live, but no back-test uses it. Null in rows of releases before 0.2.",
    ),
    flag(
        "is_replay",
        "Whether a backfill or a back-dated run gave the score, so that it was not published on its as-of date. "
        "Null in rows of releases before 0.2.",
    ),
    optional="rating rating_best rating_worst model_pd",
)

CURRENT_SCORES = table(
    "current_scores",
    "The score of each entity's latest period from the champion (the model in use), with any analyst's override.",
    "entity_id",
    *SCORE_COLUMNS,
    *FINAL,
    text(
        "status",
        "The entity's status on the as-of date: performing, default, cured, closed, refused or unknown. A borrower "
        "in default has a pd of 1 and is refused.",
    ),
    day("default_since", "The date on which the present default began. Null for any other status."),
    number(
        "model_pd",
        "The PD that the model alone gives, as a fraction. It differs from pd only for a borrower in default.",
    ),
    number("long_run_pd", "The PD at the long-run default rate, as a fraction. Null unless calibration.margin is set."),
    number(
        "conservative_pd",
        "The larger of pd and the long-run PD with the margin of conservatism, as a fraction. No decision, grade or "
        "expected loss uses it. Null unless calibration.margin is set.",
    ),
    number(
        "low_default_pd",
        "The larger of pd and Pluto and Tasche's upper bound for its grade, as a fraction. No decision, grade or "
        "expected loss uses it. Null unless calibration.margin is set.",
    ),
    flag(
        "is_replay", "Whether a backfill or a back-dated run gave the score. Null for a score of a release before 0.2."
    ),
    follows_configuration=True,
)

GRADE_CHANGES = table(
    "grade_changes",
    "Each entity whose current grade differs from its previous one, or that has just defaulted or cured, and why. The "
    "previous score is the one that the current score replaced in current_scores or, for an entity that arrived with "
    "a history, that of its previous period. A row stays until the entity's score is replaced again. Closed and "
    "refused entities are left out, and grades are the model's, before overrides.",
    "entity_id",
    day("as_of", "The as-of date of the run that published the change."),
    ENTITY,
    day("from_period", "The period of the previous score."),
    text("from_model", "The champion that gave the previous score."),
    count("from_version", "The model version that gave the previous score."),
    number("from_pd", "The previous PD, as a fraction."),
    text("from_grade", "The previous grade."),
    PERIOD,
    MODEL,
    VERSION,
    PD,
    GRADE,
    count(
        "notches",
        "The number of grades from from_grade to grade. It is positive for a downgrade. Null if the two versions "
        "have different lists of grades.",
    ),
    number(
        "log_odds_change",
        "The change in the log-odds of the PD, which is data_effect + model_effect. A positive number means more "
        "risk. Null for a default or a cure.",
    ),
    number(
        "data_effect",
        "The part of log_odds_change that is due to a new or restated row: the current model's log-odds for the "
        "current row minus those for the previous row. The previous model is used if the previous row lacks a "
        "feature of the current one. Null for a default or a cure, and if neither model can score both rows.",
    ),
    number(
        "model_effect",
        "The part of log_odds_change that is due to a refit, a recalibration or another champion. Null if "
        "data_effect is null.",
    ),
    text(
        "cause",
        "data, model, both, default or cure. An effect is a cause if it gives more than a fifth of the effects in the "
        "direction of the move. A change of the master scale counts as model.",
    ),
    text(
        "feature",
        "The feature whose change contributed most to data_effect. Null unless the cause is data or both, and if "
        "the reason says why no feature is named.",
    ),
    text(
        "from_feature_value",
        f"The feature's previous value, as text. Null if it was missing, or no feature is named. {ASINH_WARNING}",
    ),
    text(
        "feature_value",
        f"The feature's current value, as text. Null if it is missing, or no feature is named. {ASINH_WARNING}",
    ),
    text("reason", "Why the grade changed, in words."),
    follows_configuration=True,
    optional="log_odds_change data_effect model_effect feature from_feature_value feature_value",
)

OVERRIDES = table(
    "overrides",
    "Each line of the analysts' overrides file, and whether it is in force.",
    "line",
    FILE,
    SHA256,
    LINE,
    text("entity_id", "The id of the borrower or country whose grade is overridden. Null if the line names none."),
    text("final_grade", "The grade that the analyst set. Null if the line gives none."),
    text("override_reason", "The analyst's reason for the override. Null if the line gives none."),
    text("author", "The analyst who made the override. Null if the line names none."),
    day("start", "The first day on which the override applies. Null if the line gives no valid start date."),
    day("expiry", "The last day on which the override applies. Null if the line gives no valid expiry date."),
    text(
        "status",
        "The line's state on the as-of date: active, pending (it starts later), expired, superseded (by a later "
        "line), unmatched (the entity has no score), in_default (the entity's PD stays 1) or rejected (the line is "
        "invalid).",
    ),
    text("problem", "Why the line is unmatched, in_default or rejected. Null for other lines."),
    follows_configuration=True,
)

OVERRIDE_RECORD = table(
    "override_record",
    "Every override that has been in force, beside the model's score at the time that it first applied.",
    "entity_id period final_grade",
    day("as_of", "The as-of date of the first run that applied the override to this entity and period."),
    ENTITY,
    PERIOD,
    MODEL,
    VERSION,
    PD,
    GRADE,
    text("final_grade", "The grade that the analyst set."),
    text("override_reason", "The analyst's reason for the override."),
    text("author", "The analyst who made the override."),
    number(
        "final_pd", "The PD of final_grade, as a fraction. If the override confirms the grade, this is the model's PD."
    ),
    count("notches", "The number of grades from the model's grade to final_grade. It is positive for a downgrade."),
)

OUTCOMES = table(
    "outcomes",
    "Whether each row defaulted, after any restatements. A row is listed only once its outcome is known.",
    "entity_id period",
    ENTITY,
    PERIOD,
    count("defaulted", "1 if the entity defaulted within the portfolio's horizon after the period, and otherwise 0."),
)

STATUS_HISTORY = table(
    "status_history",
    "Each status that an entity has had, as known on the as-of date. The labels, the book, migrations and "
    "back-tests all follow from it.",
    "entity_id status_number",
    ENTITY,
    count("status_number", "The position of the status in the entity's history, from 1."),
    text(
        "status",
        "refused, performing, default, cured (performing again after a default), closed (no longer reported) or "
        "unknown.",
    ),
    day(
        "start_date",
        "The first day of the status. For a default that only a flag implies, it is the latest day on which the "
        "default can have begun.",
    ),
    day("end_date", "The first day of the next status. Null for the current status."),
    flag("is_current", "Whether this is the entity's status on the as-of date."),
    text("basis", "The evidence for the status, in words."),
    follows_configuration=True,
)
