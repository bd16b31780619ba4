"""Find the rows in which two publications of a table differ. Only the parts that are not in both are read."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.publication.contents import TableFile

_SAMPLE_ROWS = 50  # of each new part, to find the earlier part that it replaces


@dataclass
class RowChanges:
    """What turns the earlier rows into the present ones."""

    removed_keys: list[pl.DataFrame] = field(default_factory=list)
    added_rows: list[pl.DataFrame] = field(default_factory=list)  # from parts that replace a similar one
    added_spans: list[range] = field(default_factory=list)  # the positions of whole parts in the present file

    @property
    def removed_count(self) -> int:
        return sum(keys.height for keys in self.removed_keys)

    @property
    def added_count(self) -> int:
        return sum(map(len, self.added_rows)) + sum(map(len, self.added_spans))

    @property
    def size_bytes(self) -> float:
        return sum(frame.estimated_size() for frame in (*self.removed_keys, *self.added_rows))


def row_changes(
    table: Table, earlier: TableFile, present: TableFile, max_removed: int, max_bytes: int
) -> RowChanges | None:
    """Return the changes, or None if they exceed a limit or if rows without a key have been removed."""
    removed = _spans_only_in(earlier, present)
    changes = RowChanges(added_spans=_spans_only_in(present, earlier))
    if not removed:
        return changes
    if not table.grain:
        return None
    key = key_columns(table)
    samples = {
        span: present.read(span, key).gather_every(len(span) // _SAMPLE_ROWS + 1) for span in changes.added_spans
    }
    for span in removed:
        keys = earlier.read(span, key)
        successor = _most_similar(keys, samples)
        if successor and (differing := _differing_rows(earlier.read(span), present.read(successor))):
            del samples[successor]
            changes.added_spans.remove(successor)
            keys = _compacted(differing[0].select(key))
            changes.added_rows.append(_compacted(differing[1]))
        changes.removed_keys.append(keys)
        if changes.removed_count > max_removed or changes.size_bytes > max_bytes:
            return None
    return changes


def key_columns(table: Table) -> list[str]:
    """The run is part of the key, so that a part which a run wrote anew is not compared value by value."""
    return list(dict.fromkeys(["run_id", "portfolio", *table.grain]))


def _spans_only_in(file: TableFile, other: TableFile) -> list[range]:
    unmatched = Counter(other.parts)
    spans = []
    for part, span in zip(file.parts, file.spans(), strict=True):
        if unmatched[part]:
            unmatched[part] -= 1
        elif span:
            spans.append(span)
    return spans


def _most_similar(keys: pl.DataFrame, samples: dict[range, pl.DataFrame]) -> range | None:
    """Return the part whose sample has most of these keys, if any has one. The choice affects only the speed."""
    if not samples:
        return None
    numbered = pl.concat(sample.with_columns(_part=number) for number, sample in enumerate(samples.values()))
    matches = keys.join(numbered, keys.columns)["_part"]
    return list(samples)[matches.mode().sort()[0]] if len(matches) else None


def _differing_rows(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    """Return the rows that only `old` has and those that only `new` has, or None if the other rows are not the same.

    Hashes find the rows that both have, and then every value of those rows is compared.
    """
    old_hashes, new_hashes = old.hash_rows(), new.hash_rows()
    stays = old_hashes.is_in(new_hashes.implode())
    stayed = new_hashes.is_in(old_hashes.implode())
    if not old.filter(stays).equals(new.filter(stayed)):
        return None
    return old.filter(~stays), new.filter(~stayed)


def _compacted(rows: pl.DataFrame) -> pl.DataFrame:
    """Return a copy, because a filtered frame keeps the text of all its former rows in memory."""
    return pl.DataFrame(rows.to_arrow())
