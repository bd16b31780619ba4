"""Add to the record of scores the rows that the version in use has not yet scored with their present inputs."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from creditlake import progress
from creditlake.columns import CARRIED, ENTITY, IN_DEFAULT, KEY, PERIOD
from creditlake.data_lake.catalogue.inputs import ADJUSTMENTS, IMPUTATIONS, IMPUTED_CELLS
from creditlake.data_lake.catalogue.results import SCORES
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import AlertKind, State
from creditlake.errors import listing
from creditlake.methods.missing_data.linked_gaps import broken_links
from creditlake.methods.training_data import Design
from creditlake.run.context import PortfolioRun
from creditlake.run.parallel import parallel_map
from creditlake.run.tables import TableStore
from creditlake.scoring.due_rows import DueRows, due_rows, models_without_history
from creditlake.scoring.predict import design_of, model_inputs, predict
from creditlake.scoring.substitutions import substitution_tables
from creditlake.sources.cells import user_columns

_COUNT_TABLES = (IMPUTATIONS, ADJUSTMENTS)


def add_new_scores(run: PortfolioRun, state: State, store: TableStore, version: ModelVersion) -> None:
    """Score the rows that are due, and note in the state that the panel is scored."""
    dask = run.settings.workspace.settings.dask
    size = dask.partition_rows if dask else run.settings.memory.chunk_rows
    slices = [rows for due in due_rows(run, state, version) for rows in due.slices(size)]
    partitions = [_Partition(number, rows) for number, rows in enumerate(slices, 1)]
    panel = run.panel(state)
    columns = [*KEY, IN_DEFAULT, *model_inputs(version, panel.no_rows(), run.name).columns]
    if CARRIED in panel.columns:  # A value that was carried forward is recorded even if no model takes it.
        columns = [*KEY, IN_DEFAULT, CARRIED, *user_columns(panel.no_rows())]
    scorer = _PartitionScorer(store, columns, version, state.champion, run.as_of, run.is_replay)
    progress.expect(sum(due.rows.height for due in slices))
    results = []
    for rows, result in zip(slices, parallel_map(scorer.score, partitions, dask, local_threads=2), strict=True):
        results.append(result)
        progress.advance(rows.rows.height)
    state.score_parts += [result.scores_part for result in results]
    state.scored_panel = state.panel
    state.models_without_history = models_without_history(run, state)
    if not results:
        return
    for table in _COUNT_TABLES:
        counts = pl.concat(result.counts[table] for result in results)
        totals = counts.group_by("column_name", "method", maintain_order=True).agg(pl.sum("count"))
        store.append_rows(table, totals, model_version=version.manifest.version)
    _report_unusual_gaps(state, pl.concat(result.unusual_gaps for result in results))


def _report_unusual_gaps(state: State, rows: pl.DataFrame) -> None:
    if rows.is_empty():
        return
    commonest = rows["finding"].mode().min()
    ids = listing(rows.filter(finding=commonest)["entity_id"].unique().sort().head(5))
    state.add_alert(
        AlertKind.MISSING_DATA,
        f"{rows.height:,} newly scored rows have an unusual combination of missing values, so their PDs may be far "
        f"too high or too low. Most often, {commonest!s}. Examples are {ids}.",
        subject="unusual gaps",
        action="Review these borrowers, or supply their missing values.",
    )


class _Partition(NamedTuple):
    number: int
    due: DueRows


class _PartitionResult(NamedTuple):
    scores_part: str
    counts: dict[Table, pl.DataFrame]
    unusual_gaps: pl.DataFrame  # the entity_id and the `finding` of each new live row that has one


@dataclass(frozen=True)
class _PartitionScorer:
    store: TableStore
    columns: list[str]  # those of the panel that scoring reads
    version: ModelVersion
    champion: str | None
    as_of: date
    is_replay: bool

    def score(self, partition: _Partition) -> _PartitionResult:
        """Write the partition's scores and imputed cells."""
        version = self.version
        due = partition.due
        rows = due.chunk.read(self.columns)
        if due.rows.height < rows.height:
            rows = rows[due.rows["offset"]]
        keys = rows.select(entity_id=ENTITY, period=PERIOD).hstack(due.rows.select("sample", "is_purged"))
        design = design_of(version, rows, self.store.portfolio)
        scores = pl.concat(
            keys.filter(is_due).hstack(*predict(version, _where(design, is_due), [is_due.name], rows.filter(is_due)))
            for is_due in due.by_model
            if is_due.any()
        )
        scores = scores.with_columns(is_champion=pl.col("model") == self.champion)
        part = self.store.append_rows(
            SCORES, scores, partition=partition.number, as_of=self.as_of, is_replay=self.is_replay
        )

        is_new = due.rows["is_new"]  # The cells of the other rows were recorded when the champion scored them.
        tables = substitution_tables(version, rows.filter(is_new), _where(design, is_new))
        number = version.manifest.version
        self.store.append_rows(IMPUTED_CELLS, tables[IMPUTED_CELLS], partition=partition.number, model_version=number)
        counts = {table: table.conform(tables[table], model_version=number) for table in _COUNT_TABLES}
        findings = broken_links(version.linked_gaps_of(self.champion) if self.champion else {}, design.rows)
        is_unusual = is_new & (due.rows["sample"] == "live") & findings.is_not_null()
        return _PartitionResult(part, counts, keys.select("entity_id", finding=findings).filter(is_unusual))


def _where(design: Design, is_wanted: pl.Series) -> Design:
    return design if is_wanted.all() else design.take(is_wanted.arg_true().to_numpy())
