"""Call the functions that work on partitions and entity numbers with one small frame of rows."""

import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.portfolios.inputs import Inputs
from creditlake.status import from_flags, reporting
from creditlake.status.reporting import Reports, month_number


def inputs_of(rows, as_of, quarantined=(), **fields):
    held_back = pl.DataFrame(list(quarantined), {ENTITY: pl.String, PERIOD: pl.Date})
    rows = PartitionedRows.in_memory(rows.sort(PERIOD, ENTITY), held_back[ENTITY])
    return Inputs(rows, held_back.with_columns(rows.numbers_of(held_back[ENTITY])), ["f"], as_of, **fields)


def labels_of(kind, inputs, portfolio):
    labels = kind.labels(inputs, inputs.rows, portfolio)
    labels.load(inputs.rows)
    return labels


def reporting_step(rows):
    return reporting.reporting_step(Reports.of_keys(rows))


def exits(rows, step_months, book_months):
    reports = Reports.of_keys(rows)
    return reports.with_ids(reporting.exits(reports, step_months, book_months)).select(ENTITY, "left_on")


def spells_from_flags(labels, horizon_months, step_months, later_rows):
    """The entities are followed in two groups."""
    rows = PartitionedRows.in_memory(labels.sort(PERIOD, ENTITY))
    numbered = rows.read().with_columns(rows.read([ENTITY_NUMBER]).to_series().alias(ENTITY))
    groups = [numbered.filter(pl.col(ENTITY) % 2 == group) for group in (0, 1)]
    latest = labels.select(month_number(pl.col(PERIOD)).max()).item()
    found = from_flags.spells_from_flags(groups, horizon_months, step_months, later_rows, latest, rows.entities)
    return found._replace(spells=rows.with_ids(found.spells))
