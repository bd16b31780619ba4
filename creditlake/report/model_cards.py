"""The model card of each version, and the section on changes of the champion."""

from collections import defaultdict
from typing import NamedTuple

from creditlake.errors import listing
from creditlake.report.blocks import Grid, Note, Section
from creditlake.report.queries import PortfolioTables, Row
from creditlake.report.wording import calibration_sentence

_FEW_DEFAULTS = 50  # A card warns about a test sample with fewer defaults than this.
_STATUS_LABELS = {"champion": "in use", "candidate": "awaits approval", "rejected": "rejected"}
_DECISIONS = {"hold": "Held for approval", "approve": "Approved", "reject": "Rejected"}


class Card(NamedTuple):
    """The description of one model version."""

    section: Section
    is_in_use: bool


class _Version(NamedTuple):
    """What the published tables say about one model version."""

    number: int
    fitted: int  # the version that it recalibrates, or else its own number
    models: list[Row]
    features: list[Row]
    selections: list[Row]
    results: list[Row]
    notes: list[str]  # on its calibration, and on decisions about it


def model_changes(tables: PortfolioTables) -> Section:
    changes = tables.rows(
        """select as_of, who, concat_ws(' version ', action, candidate_version) as action, model as champion,
            model_version as version_in_use, concat_ws(' ', reason, evidence) as reason
        from model_audit where portfolio = $portfolio order by run_id desc"""
    )
    return Section.from_blocks("Changes of model", "", Grid("", changes, max_rows=10, full_table="model_audit"))


def cards(tables: PortfolioTables) -> list[Card]:
    """Return a card for each model version, the newest first."""

    def by_version(sql: str) -> dict[int, list[Row]]:
        rows_by_version = defaultdict(list)
        for row in tables.rows(sql):
            rows_by_version[row.pop("model_version")].append(row)
        return rows_by_version

    models = by_version(
        "from models where portfolio = $portfolio order by model_version desc, status <> 'champion', model"
    )
    features = by_version("select model_version, feature, status, reason from features where portfolio = $portfolio")
    selections = by_version(
        """select model_version, model, count(*) as steps, count(*) filter (action = 'add') as added,
            count(*) filter (action in ('drop', 'reject')) as dropped
        from selection_steps where portfolio = $portfolio group by all order by model"""
    )
    results = by_version(
        """select model_version, model, sample, max(value) filter (metric = 'n')::bigint as outcomes,
            max(value) filter (metric = 'defaults')::bigint as defaults,
            max(value) filter (metric = 'mean_pd') as mean_pd,
            max(value) filter (metric = 'auc') as auc, max(value) filter (metric = 'brier') as brier,
            max(value) filter (metric = 'within_two_notches') as within_two_notches
        from metrics where portfolio = $portfolio
        group by all having outcomes > 0 or within_two_notches is not null order by model, sample desc"""
    )
    notes = _notes(tables)
    all_cards = []
    for number in list(models):
        fitted = tables.fitted_versions[number]
        rows = results[number]
        if fitted != number:
            inherited = [{"version": fitted, **row} for row in results[fitted] if row["sample"] != "live"]
            rows = inherited + [{"version": number, **row} for row in rows]
        version = _Version(number, fitted, models[number], features[number], selections[fitted], rows, notes[number])
        all_cards.append(_card(version))
    return all_cards


def _notes(tables: PortfolioTables) -> dict[int, list[str]]:
    notes = defaultdict(list)
    for row in tables.rows(
        """select coalesce(candidate_version, model_version) as version, as_of, who, action, reason, evidence
        from model_audit where portfolio = $portfolio and (candidate_version is not null or action = 'refit')
        qualify run_id = max(run_id) over (partition by version)"""
    ):
        if row["action"] in _DECISIONS:
            decision = f"{_DECISIONS[row['action']]} by {row['who']} as of {row['as_of']}"
            # A rule's own reason says why the version was made, and not why it was held or rejected.
            is_explained = row["action"] != "hold" and row["who"] != "creditlake"
            notes[row["version"]].append(
                f"{decision}: {row['reason'].rstrip('.')}." if is_explained else f"{decision}."
            )
        if row["evidence"]:
            notes[row["version"]].append(row["evidence"])
    for row in tables.rows(
        """select model_version, target, default_rate, is_stated, list(model order by model) as models
        from pd_levels where portfolio = $portfolio group by all order by target"""
    ):
        version = row["model_version"]
        if row["target"] == "as_given":
            notes[version].append(f"The PDs of {listing(row['models'])} are published as given, and not calibrated.")
        else:
            notes[version].append(calibration_sentence(version, row["target"], row["default_rate"], row["is_stated"]))
    for row in tables.rows("select distinct model_version from calibration where portfolio = $portfolio and is_replay"):
        notes[row["model_version"]].append("Its live results include replayed scores, which were given afterwards.")
    return notes


def _title(version: _Version) -> str:
    title = f"Version {version.number}, as of {version.models[0]['as_of']}"
    if version.fitted != version.number:
        title = f"Version {version.number}, a recalibration of version {version.fitted}"
    statuses = {model["status"] for model in version.models}
    return title + "".join(f" ({label})" for status, label in _STATUS_LABELS.items() if status in statuses)


def _card(version: _Version) -> Card:
    # The models of a version share their date and samples. The champion comes first if it is in this version.
    first_model = version.models[0]
    methods = [
        {"model": model["model"], "status": model["status"], "method": model["estimator"] or model["reason"]}
        for model in version.models
    ]
    used = [row["feature"] for row in version.features if row["status"] == "used"]
    dropped = [f"{row['feature']} ({row['reason']})" for row in version.features if row["status"] == "dropped"]
    searches = [
        f"{row['model']} added {row['added']} terms and dropped {row['dropped']} in {row['steps']} steps"
        for row in version.selections
    ]
    section = Section.from_blocks(
        _title(version),
        "",
        Note(" ".join(version.notes)),
        Note(
            f"Data: {first_model['train_rows']:,} training rows and {first_model['test_rows']:,} test rows. "
            f"Validation: {first_model['validation']}."
        ),
        Grid("Method", methods),
        Note(f"Features offered to the models: {listing(used, 60) or 'none'}."),
        Note(f"Features left out: {listing(dropped, 20)}.") if dropped else None,
        Note(f"Variable selection: {'; '.join(searches) or 'no stepwise search was used'}."),
        Grid("Results", version.results, max_rows=60),
        Note(f"Limitations: {' '.join(_limitations(version))}"),
    )
    return Card(section, is_in_use=first_model["status"] == "champion")


def _limitations(version: _Version) -> list[str]:
    results = version.results
    test_results = [row for row in results if row["sample"] == "test"]
    is_rating_model = any(row["within_two_notches"] is not None for row in results)
    limitations = []
    if is_rating_model:
        limitations.append(
            "The models imitate official ratings. A PD is taken from the rating's class, and is not fitted to defaults."
        )
    else:
        limitations.append(
            "Only borrowers who were granted credit have outcomes, so PDs for other applicants are an extrapolation."
        )
        if test_results:
            defaults = test_results[0]["defaults"] or 0
            if defaults < _FEW_DEFAULTS:
                limitations.append(f"The test sample has only {defaults} defaults, so the test results are imprecise.")
    if any(model["model_type"] == "external" for model in version.models):
        limitations.append(
            "An external model may have been developed on some of these rows, which would flatter its results."
        )
    if not version.models[0]["validation"].startswith("out of time"):
        limitations.append(
            "The test rows come from the same periods as the training rows, so they do not show how the models "
            "perform in later periods."
        )
    if version.fitted != version.number:
        limitations.append(
            f"The training and test results are those of version {version.fitted}. This version ranks borrowers in "
            "the same way, but its PDs have another level."
        )
    elif not test_results:
        limitations.append("This version has no test results.")
    if not any(row["sample"] == "live" for row in results):
        limitations.append("No live score of this version has a known outcome yet.")
    return limitations
