"""Score a file outside the nightly run, with the same reader, gate and features. Nothing is recorded."""

from pathlib import Path

import polars as pl

from creditlake.columns import ENTITY, FAULT, KEY, LINE, PERIOD
from creditlake.config.schema import Dialect
from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.registry import Version
from creditlake.data_lake.state import State
from creditlake.errors import InputError, UsageError, listing, suggestion
from creditlake.expectations.baseline import Baseline, ColumnType
from creditlake.expectations.derived import KEY_CHECKS
from creditlake.methods.features import Number
from creditlake.portfolios import check_workspace
from creditlake.sources.cells import Cells, align, stack
from creditlake.sources.column_types import convert
from creditlake.sources.formats.base import OBSERVATIONS, with_periods
from creditlake.sources.table import read_files
from creditlake.tasks.findings import Findings
from creditlake.tasks.job import Job
from creditlake.tasks.own_features import with_own_features
from creditlake.tasks.prediction import model_inputs, predict
from creditlake.tasks.screening import Screen, clean_rows


def score_file(
    workspace: Workspace, path: Path, portfolio: str | None, model: str | None, dialect: Dialect
) -> pl.DataFrame:
    """One row for each row of the file, in order. A row that cannot be scored has a reason instead of a PD."""
    job, state = _last_run(workspace, portfolio)
    assert state.version is not None and state.champion is not None
    version, model = job.registry.load(state.version), model or state.champion
    if model not in version.models:
        raise UsageError(f"{job.name} has no fitted model '{model}'. {suggestion(model, version.models)}")

    source = next((name for name in job.portfolio.sources if job.role(name) == OBSERVATIONS), None)
    if source is None:
        cells = stack(read_files(path, dialect), str(path))
        features, reasons = _from_indicators(version, cells, dialect)
        identity = cells.find("entity_id", "country", "iso")
    else:
        settings = job.portfolio.sources[source].model_copy(update=dialect.model_dump(exclude_none=True))
        cells = stack(read_files(path, settings), str(path))
        cells.frame = cells.frame.rename(
            {found: name for name, theirs in settings.columns.items() if (found := cells.find(theirs))}
        )
        baseline = Baseline.model_validate_json(job.lake.text(state.baselines[source]))
        features, reasons = _from_observations(Screen(job, source, baseline, settings), version, cells)
        identity = cells.find(job.portfolio.id) if job.portfolio.id else None

    inputs = model_inputs(version, features, cells.file)
    empty = inputs.select(
        pl.when(pl.all_horizontal(pl.all().is_null())).then(pl.lit("every input is missing"))
    ).to_series()
    [results] = predict(version, inputs, [model])
    return cells.frame.select(
        pl.int_range(1, pl.len() + 1).alias("row"),
        (pl.col(identity) if identity else pl.int_range(1, pl.len() + 1).cast(pl.String)).alias("entity_id"),
    ).hstack(
        results.with_columns(reason=reasons.fill_null(empty)).with_columns(
            pl.when(pl.col("reason").is_null()).then(name) for name in ("pd", "score", "grade")
        )
    )


def _last_run(workspace: Workspace, portfolio: str | None) -> tuple[Job, State]:
    check_workspace(workspace)
    names = workspace.select(portfolio)
    if len(names) > 1:
        raise UsageError(f"The workspace has several portfolios. Choose one with --portfolio: {listing(names)}.")
    lake = Lake(workspace.root)
    lake.check_format()
    journal = Journal(lake)
    if not (runs := journal.completed(names[0])):
        raise UsageError(f"{names[0]} has no model yet. Fit one with `creditlake run`.")
    return Job(workspace, names[0], runs[-1].run_id, runs[-1].as_of), journal.state(runs[-1].run_id, names[0])


def _from_observations(screen: Screen, version: Version, cells: Cells) -> tuple[pl.DataFrame, pl.Series]:
    job, portfolio = screen.job, screen.job.portfolio
    cells = screen.aligned(cells)
    needed = {*version.preprocessor.recipe.inputs, *job.kind.numeric}
    _require(
        cells,
        [
            name
            for name, profile in screen.baseline.columns.items()
            if name in needed and (not profile.late or name not in job.kind.numeric)
        ],
    )

    frame = cells.frame.with_columns(pl.lit(None, pl.Date).alias(PERIOD))
    if portfolio.period in frame.columns:
        frame = with_periods(cells.frame, str(portfolio.period), cells.file, screen.dialect)
    if portfolio.id in frame.columns and _is_key(frame, [str(portfolio.id), PERIOD]):
        frame = frame.with_columns(pl.col(str(portfolio.id)).alias(ENTITY))
    else:  # the same borrower may well come twice, with different figures
        frame = frame.with_columns(pl.int_range(pl.len()).cast(pl.String).alias(ENTITY))
    cells.frame = frame

    typed = screen.typed(cells)
    checks = [
        check
        for check in screen.checks(cells, typed)
        if check.severity != "warn"
        and check.type not in KEY_CHECKS
        and not {*KEY, portfolio.target} & set(check.columns)
        and (not check.file or set(check.columns) <= set(cells.names))
    ]
    reasons = Findings(cells, screen.run(cells, typed, checks), portfolio).reasons()
    features = job.kind.features({OBSERVATIONS.name: clean_rows(cells, typed).drop(LINE)}, portfolio)
    return with_own_features(job, features.frame), reasons


def _is_key(frame: pl.DataFrame, columns: list[str]) -> bool:
    return not frame[columns[0]].null_count() and not frame.select(columns).is_duplicated().any()


def _from_indicators(version: Version, cells: Cells, dialect: Dialect) -> tuple[pl.DataFrame, pl.Series]:
    """Where features come from several sources, the file gives the features themselves."""
    recipe = version.preprocessor.recipe
    cells.frame = align(cells.frame, recipe.inputs)
    _require(cells, recipe.inputs)
    types: dict[str, ColumnType] = {f.name: "number" if isinstance(f, Number) else "text" for f in recipe.features}
    typed = convert(cells, types, dialect)
    faults = [
        pl.when(bad.is_not_null()).then(pl.lit(f"{name}: a number is expected"))
        for name, bad in typed.unreadable.items()
    ]
    return typed.frame, cells.frame.select(pl.coalesce(FAULT, *faults)).to_series()


def _require(cells: Cells, names: list[str]) -> None:
    if absent := [name for name in names if name not in cells.names]:
        raise InputError(
            f"{cells.file} lacks columns that the model needs: {listing(absent, 30)}. "
            "Add them; a cell may be left blank, and is then imputed."
        )
