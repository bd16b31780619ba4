"""Give each chunk of the panel its outcomes, and mark its rows that are in default."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import polars as pl

from creditlake.columns import (
    BORROWER,
    DEFAULT,
    ENTITY,
    ENTITY_NUMBER,
    EXCLUSION_REASON,
    IN_DEFAULT,
    KEY,
    PERIOD,
)
from creditlake.data_lake.catalogue.results import OUTCOMES
from creditlake.data_lake.partitions.chunks import Chunk, PartitionedRows
from creditlake.data_lake.partitions.memo import Memo, Outputs, Results, gathered, table_part
from creditlake.data_lake.partitions.parts import Part
from creditlake.portfolios.base import ChunkLabeller, Labels, counted_exclusions
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.parsing.dates import add_months
from creditlake.status.borrowers import borrowers_by_entity
from creditlake.status.history import mark_rows
from creditlake.status.spells import CONTAGION

_IN_DEFAULT_REASON = "no outcome: already in default"


@dataclass(frozen=True)
class LabelledPanel:
    rows: PartitionedRows
    outcomes: Part  # the published table
    exclusions: dict[str, int]


def label_chunks(
    settings: PortfolioSettings,
    features: PartitionedRows,
    scored: PartitionedRows,
    labels: Labels,
    undated_period: date,
    memo: Memo,
) -> LabelledPanel:
    """`scored` has the input rows of `features`, in the same chunks."""
    portfolio = settings.portfolio
    spells = labels.spells.sort(ENTITY, "began_on")
    if settings.kind.scores_borrowers_in_default(portfolio):
        spells = spells.clear()
    labeller = labels.outcomes if callable(labels.outcomes) else partial(_from_frame, labels.frame.sort(KEY))
    months_ahead = max(portfolio.horizon_months, settings.term_steps.months * settings.term_steps.number)

    def arguments(chunk: Chunk) -> tuple[object, ...]:
        return chunk, labeller(chunk), _spells_near(spells, chunk, months_ahead), settings, undated_period

    results = memo.map(_label_chunk, map(arguments, scored.chunks))
    names = [name for name in results[0] if name not in (OUTCOMES.name, "exclusions")]
    types = {name: results[0][name].schema[name] for name in names}
    schema = pl.Schema({**features.no_rows().select(KEY).schema, **types, **features.schema})
    panel = replace(features.with_added({name: result[name] for name in names} for result in results), schema=schema)
    if portfolio.borrower_column:
        panel = _with_borrowers(panel, portfolio.borrower_column, memo)

    exclusions = dict(labels.exclusions)
    for reason, count in gathered(results, "exclusions").sort(pl.col("reason") == _IN_DEFAULT_REASON).rows():
        exclusions[reason] = exclusions.get(reason, 0) + count
    return LabelledPanel(panel, table_part(results, OUTCOMES), exclusions)


def _from_frame(outcomes: pl.DataFrame, chunk: Chunk) -> ChunkLabeller:
    is_near = pl.col(PERIOD).is_between(chunk.first.period, chunk.last.period).fill_null(True)
    return partial(_in_order_of, chunk, outcomes.filter(is_near, chunk.may_hold(pl.col(ENTITY))))


def _in_order_of(chunk: Chunk, outcomes: pl.DataFrame) -> pl.DataFrame:
    return chunk.read(KEY).join(outcomes, KEY, "left", nulls_equal=True, maintain_order="left").drop(KEY)


def _spells_near(spells: pl.DataFrame, chunk: Chunk, months_ahead: int) -> pl.DataFrame:
    """The spells that bear on the chunk's rows, without any later event, which would only make it due again."""
    first, last = chunk.first.period or date.min, chunk.last.period
    if last is None:
        return spells.clear()
    reach = add_months(pl.lit(last), months_ahead).dt.month_end()  # A contagion also changes the outcomes before it.
    has_begun = pl.col("began_on") <= pl.when(basis=CONTAGION).then(reach).otherwise(last)
    near = spells.filter(has_begun, pl.col("ended_on").fill_null(date.max) > first)
    return near.filter(chunk.may_hold(pl.col(ENTITY))).with_columns(
        pl.when(pl.col("ended_on") <= last).then("ended_on")
    )


def _label_chunk(
    chunk: Chunk, labeller: ChunkLabeller, spells: pl.DataFrame, settings: PortfolioSettings, undated_period: date
) -> Outputs:
    kind = settings.kind
    labels = chunk.read(KEY).hstack(labeller())
    counts = list(counted_exclusions(labels).items())
    labels = labels.drop(EXCLUSION_REASON, strict=False)
    labels = mark_rows(labels, spells, settings.portfolio.horizon_months, settings.term_steps.months)
    if kind.learns_from == "default":
        counts.append((_IN_DEFAULT_REASON, int(labels[IN_DEFAULT].sum())))

    yield from ((column.name, column.to_frame()) for column in labels.drop(KEY))
    yield "exclusions", pl.DataFrame(counts, {"reason": pl.String, "count": pl.Int64}, orient="row")
    period = pl.col(PERIOD).fill_null(undated_period)
    yield OUTCOMES, labels.select(entity_id=ENTITY, period=period, defaulted=DEFAULT).drop_nulls()


def _with_borrowers(panel: PartitionedRows, borrower_column: str, memo: Memo) -> PartitionedRows:
    borrowers = borrowers_by_entity(panel, borrower_column)

    def stored() -> Iterator[Results]:
        for numbers in panel.frames([ENTITY_NUMBER]):
            yield memo.call(_as_borrowers, borrowers.gather(numbers.to_series()))

    return replace(panel.with_added(stored()), schema=pl.Schema({**panel.schema, BORROWER: pl.String()}))


def _as_borrowers(borrowers: pl.Series) -> Outputs:
    yield BORROWER, borrowers.to_frame()
