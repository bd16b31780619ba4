"""Read a delivery from the raw folder, and store its cells and the keys of its rows in batches.

The batches of a file are fixed, because the gate reports on each. The pieces in which a batch is read follow the
memory limit. They are used only where they give the same cells as reading the batch at once.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import polars as pl

from creditlake import progress
from creditlake.columns import ENTITY, EVENT_DATE, EXCLUSION_REASON, FILED, KEY, LINE, PERIOD, READ_ERROR, TARGET
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Delivery
from creditlake.errors import InputError
from creditlake.panel.staged.cell_cache import cells_folder, has_cells, is_single_file
from creditlake.run.parallel import parallel_map
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.cells import Cells
from creditlake.sources.formats import FORMATS, observations
from creditlake.sources.formats.base import OBSERVATIONS, MissingColumnError
from creditlake.sources.parsing.numbers import NumberStyle
from creditlake.sources.readers import chunks

BATCH_ROWS = 2_000_000  # The gate takes fewer rows than this at a time.
KEY_COLUMNS = [*KEY, FILED, EXCLUSION_REASON, READ_ERROR, LINE]
MIN_PIECE_BYTES = 2**20  # Each piece has a fixed cost, for finding the header and the footer.
_MAX_PIECE_BYTES = 2**25
_THREADS = 2
_MEMORY_PER_TEXT_BYTE = 6  # while a piece is read
_MAX_PART_ROWS = 250_000


@dataclass(frozen=True)
class StagedFile:
    """The stored cells of a file, or of some of its rows."""

    cell_parts: list[list[str]]  # by batch
    rows: int
    number_style: NumberStyle
    notes: list[str]
    key_parts: tuple[str, ...] = ()
    lacks_target: MissingColumnError | None = None

    def enter_in(self, delivery: Delivery) -> None:
        delivery.staged_parts = list(self.key_parts)
        delivery.cell_parts = self.cell_parts
        delivery.number_style = self.number_style
        delivery.notes = self.notes


def stage_file(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> StagedFile:
    """Store the cells. A file that an earlier run accepted may lack the target."""
    reader = _Reader(settings, lake, delivery)
    try:
        return reader.stage()
    except MissingColumnError as error:
        if error.name != settings.portfolio.target or not delivery.staged_parts:
            raise
        staged = replace(reader, has_target=False).stage()
        note = f"it lacks the target '{error.name}', so its rows have no outcome"
        return replace(staged, notes=[*staged.notes, note], lacks_target=error)


def restore_staged_parts(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> None:
    """Read the delivery again if the keys of its rows have been pruned, as those of a superseded version may be."""
    if not all((lake.root / part).exists() for part in delivery.staged_parts):
        stage_file(settings, lake, delivery).enter_in(delivery)


def restore_cells(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> None:
    """Read the delivery again unless the lake still has its cells and its keys."""
    if has_cells(lake, delivery):
        restore_staged_parts(settings, lake, delivery)
    else:
        stage_file(settings, lake, delivery).enter_in(delivery)


@dataclass(frozen=True)
class _Reader:
    settings: PortfolioSettings
    lake: Lake
    delivery: Delivery
    has_target: bool = True

    @property
    def _portfolio(self) -> Portfolio:
        portfolio = self.settings.portfolio
        return portfolio if self.has_target else portfolio.model_copy(update={"target": None})

    @property
    def _source(self) -> Source:
        return self.settings.portfolio.sources[self.delivery.source]

    def stage(self) -> StagedFile:
        path = self.lake.verified_raw(self.delivery.sha256)
        if self._source.format == "table":
            staged = self._stage_table(chunks.split(path))
        else:
            read = FORMATS[self._source.format].read
            staged = self._store_whole(read(path.read_bytes(), self.delivery.file, self._source, self._portfolio))
        return replace(staged, key_parts=tuple(map(self._store_keys, staged.cell_parts)))

    def _stage_table(self, blocks: list[chunks.Block]) -> StagedFile:
        batches: list[list[str]] = []
        earlier_rows = 0
        progress.expect(sum(block.line_count for block in blocks))
        for block in blocks:
            staged = self._stage_in_pieces(block, earlier_rows) or self._store_whole(self._read(block, earlier_rows))
            batches += staged.cell_parts
            earlier_rows += staged.rows
        if len(blocks) > 1:
            self._require_one_date_order(batches)
        return replace(staged, cell_parts=batches, rows=earlier_rows)

    def _stage_in_pieces(self, block: chunks.Block, earlier_rows: int) -> StagedFile | None:
        """Return None if the block is small, or must be read at once. That also gives any error in its usual words."""
        budget = self.settings.memory.buffer_bytes // (_THREADS * _MEMORY_PER_TEXT_BYTE)
        piece_bytes = min(max(budget, MIN_PIECE_BYTES), _MAX_PIECE_BYTES)
        if len(block.own) <= piece_bytes:
            return None
        try:
            # A piece of one line is enough to show a title or a footer.
            if not self._read(next(block.cut(0)), earlier_rows).is_plain:
                return None
            pieces = list(block.cut(piece_bytes))
            # A plain table has a row on each line but the first.
            lines = range(max(2, pieces[0].file_lines().start), pieces[-1].file_lines().stop)
            stage_piece = partial(self._stage_piece, lines, earlier_rows)
            dask = self.settings.workspace.settings.dask
            batches: dict[int, list[str]] = defaultdict(list)
            for staged in parallel_map(stage_piece, pieces, dask, local_threads=_THREADS):
                if staged is None:
                    return None
                for number, parts in enumerate(staged.cell_parts):
                    batches[number] += parts
            # A column without a name is left out of the pieces in which it is blank.
            if len({tuple(self.lake.columns(part)) for parts in batches.values() for part in parts}) > 1:
                return None
            self._require_one_date_order(list(batches.values()))
        except InputError:
            return None
        assert staged is not None
        progress.advance(len(lines))
        return replace(staged, cell_parts=list(batches.values()), rows=len(lines))

    def _stage_piece(self, lines: range, earlier_rows: int, piece: chunks.Block) -> StagedFile | None:
        """`lines` are those of the block's rows, and `earlier_rows` is the number of rows before the block."""
        first_row = max(0, piece.file_lines().start - lines.start)
        cells = self._read(piece, earlier_rows + first_row)
        if not observations.is_same_in_pieces(cells, self._portfolio):
            return None
        return self._store(cells, first_row, len(lines))

    def _read(self, block: chunks.Block, earlier_rows: int) -> Cells:
        return observations.read_block(block, self.delivery.file, self._source, self._portfolio, earlier_rows)

    def _require_one_date_order(self, batches: list[list[str]]) -> None:
        if period := self._portfolio.period:
            periods = [self.lake.scan(parts, columns=[period, PERIOD]).unique() for parts in batches]
            observations.require_one_date_order(pl.concat(periods), self.delivery.file, self._source)

    def _store_whole(self, cells: Cells) -> StagedFile:
        progress.advance(cells.frame.height)
        return self._store(cells, 0, cells.frame.height)

    def _store(self, cells: Cells, first_row: int, block_rows: int) -> StagedFile:
        """Cut a block into batches of equal size. The cells are those of some of its rows, from `first_row` on."""
        frame = self._with_keys(cells.frame)
        batch_count = 1 + block_rows // BATCH_ROWS
        size = math.ceil(block_rows / batch_count)
        folder = cells_folder(self.settings)
        batches = []
        for batch in range(batch_count):
            start, stop = (min(max(row - first_row, 0), frame.height) for row in (batch * size, (batch + 1) * size))
            cuts = [*range(start, stop, _MAX_PART_ROWS), stop] if frame.height else [0, 0]
            batches.append([self.lake.store(folder, frame[first:end]) for first, end in pairwise(cuts)])
        return StagedFile(batches, frame.height, cells.number_style, cells.notes)

    def _with_keys(self, frame: pl.DataFrame) -> pl.DataFrame:
        if not self.has_target:
            frame = frame.drop(EVENT_DATE, strict=False).with_columns(pl.lit(None, pl.String).alias(TARGET))
        # Without an id column the row number is the id, and rows of different files would share it.
        ids_are_row_numbers = self.settings.ids_are_row_numbers(self.delivery.source)
        if ids_are_row_numbers and not is_single_file(self._source, self.settings.workspace.root):
            frame = frame.with_columns((pl.lit(f"{Path(self.delivery.file).name}:") + pl.col(ENTITY)).alias(ENTITY))
        if self.settings.role_of(self.delivery.source) == OBSERVATIONS:
            frame = self.settings.kind.leave_out(frame)
        if FILED not in frame.columns:
            frame = frame.with_columns(pl.lit(None, pl.Date).alias(FILED))
        return frame

    def _store_keys(self, parts: list[str]) -> str:
        """The keys and the target outlive the cells, because the next version of the file is compared with them."""
        has_target = self.settings.role_of(self.delivery.source) == OBSERVATIONS
        keys = self.lake.scan(parts, columns=[*KEY_COLUMNS, TARGET] if has_target else KEY_COLUMNS)
        return self.lake.store(f"clean/{self.settings.name}/{self.delivery.source}/staged", keys)
