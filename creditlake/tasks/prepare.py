"""Prepare: from clean rows to the panel, with one row of features and outcome for each entity and period."""

import polars as pl

from creditlake.columns import DEFAULT, ENTITY, KEY, PERIOD
from creditlake.data_lake.state import State
from creditlake.errors import ConfigError, DataError, suggestion
from creditlake.expectations.baseline import Baseline
from creditlake.portfolios.kind import Features, Inputs
from creditlake.sources.cells import own_columns
from creditlake.sources.formats.base import Role
from creditlake.tasks import history
from creditlake.tasks.job import Job
from creditlake.tasks.own_features import with_own_features
from creditlake.tasks.stage import stage


@stage
def prepare(job: Job, state: State) -> State:
    portfolio = job.portfolio
    histories = {role.name: _history(job, state, role) for role in job.kind.roles}
    inputs = Inputs(
        tables={role: rows.current for role, rows in histories.items()},
        reported=histories[job.kind.roles[0].name].reported,
        files=list(dict.fromkeys(delivery.file for delivery in state.deliveries if delivery.checked)),
        as_of=job.as_of,
    )
    features = job.kind.features(inputs.tables, portfolio)
    features.frame = with_own_features(job, features.frame)
    if portfolio.first_period:
        recent = features.frame.filter(pl.col(PERIOD) >= portfolio.first_period)
        features.exclusions["before first_period"] = features.frame.height - recent.height
        features.frame = recent
    if features.frame.is_empty():
        raise DataError(f"No row of {job.name} is left to score on {job.as_of}. Check --as-of and first_period.")
    labels = job.kind.labels(inputs, features.frame.select(KEY), portfolio)

    panel = (
        features.frame.join(labels.frame, KEY, "left", nulls_equal=True)
        .with_columns(pl.col(PERIOD).fill_null(state.first_as_of))
        .sort(PERIOD, ENTITY)  # so that no number depends on the order of the files' rows
    )
    state.panel = job.lake.keep(f"clean/{job.name}/panel", panel)
    state.candidates, state.left_out = _candidates(job, state, features)

    outcomes = panel.select(entity_id=ENTITY, period=PERIOD, defaulted=DEFAULT).drop_nulls()
    state.tables |= {
        "outcomes": job.keep_if_changed(state, "outcomes", outcomes),
        "restatements": job.keep("restatements", pl.concat(rows.restatements for rows in histories.values())),
        "exclusions": job.keep("exclusions", _exclusions(job, state, features.exclusions | labels.exclusions)),
    }
    return state


def _history(job: Job, state: State, role: Role) -> history.History:
    deliveries = [d for d in state.deliveries if d.checked and not d.copy_of and job.role(d.source) == role]
    if not any(delivery.checked and delivery.checked.clean_rows for delivery in deliveries):
        sources = [source.path for name, source in job.portfolio.sources.items() if job.role(name) == role]
        raise DataError(
            f"{', '.join(sources)} has no usable row that was known on {job.as_of}. "
            "Check --as-of, the period column and publication_lag_months."
        )
    rows = history.resolve(job, deliveries, [*KEY, *role.key])
    if rows.changed_tonight or rows.withdrawn_tonight:
        message = (
            f"Later files changed {rows.changed_tonight:,} rows and withdrew {rows.withdrawn_tonight:,}; "
            "see the restatements table."
        )
        state.alert("restatement", message, role.name, severity="warning" if rows.withdrawn_tonight else "info")
    return rows


def _candidates(job: Job, state: State, features: Features) -> tuple[list[str], dict[str, str]]:
    """The columns that a model may take, and why it may not take the others."""
    portfolio, columns = job.portfolio, own_columns(features.frame)
    profiles = {
        name: profile
        for source, stored in state.baselines.items()
        if not job.role(source).types
        for name, profile in Baseline.model_validate_json(job.lake.text(stored)).columns.items()
    }
    # A mistyped exclusion would leave a leak in the model.
    known = [*columns, *profiles, *filter(None, (portfolio.id, portfolio.period, portfolio.target))]
    for key, names, choices in (
        ("features", portfolio.features or [], columns),
        ("exclude", portfolio.exclude, known),
    ):
        for name in names:
            if name not in choices:
                hint = suggestion(name, choices)
                raise ConfigError(f"portfolios.{job.name}.{key} names '{name}', which the data lack. {hint}")

    def reason(name: str) -> str | None:
        profile = profiles.get(name)
        if name in portfolio.exclude:
            return "excluded in creditlake.toml"
        if portfolio.features is not None:
            return None if name in portfolio.features else "not listed under features"
        if profile and profile.type in ("date", "empty"):
            return "holds dates" if profile.type == "date" else "holds no value"
        return "is not in every file of the first load; list it under features" if profile and profile.late else None

    chosen = portfolio.features or []
    names = [
        name for name in dict.fromkeys([*profiles, *columns]) if name in chosen or name not in features.ingredients
    ]
    reasons = {name: reason(name) for name in names}
    candidates = [name for name in names if reasons[name] is None and name in columns]
    return candidates, {name: text for name, text in reasons.items() if text}


def _exclusions(job: Job, state: State, counts: dict[str, int]) -> pl.DataFrame:
    latest = {(d.source, d.file): d.checked for d in state.deliveries if not d.copy_of}
    frames = [job.lake.frame(checked.tables["exclusions"]) for checked in latest.values() if checked]
    own = [{"reason": reason, "count": count} for reason, count in counts.items() if count]
    return pl.concat([*frames, job.conform("exclusions", own)], how="diagonal")
