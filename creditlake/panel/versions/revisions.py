"""Compare each new version of a file with the earlier ones, once, and keep the result with the delivery.

The comparison uses the staged cells. It thus sees the rows that are quarantined or dated in the future, and its result
depends neither on the as-of date nor on the compaction of clean rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import pairwise

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON, KEY, PERIOD, RESERVED, TARGET
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Delivery, Revision, State
from creditlake.errors import ConfigError
from creditlake.panel.periods import period_start
from creditlake.panel.staged.reading import restore_cells, restore_staged_parts
from creditlake.panel.versions.comparison import CONTENT, Comparison, Verdict
from creditlake.run.settings import PortfolioSettings
from creditlake.run.step_cache import fingerprint
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.sources.parsing.missing_and_boolean import fold_name

_IS_COMPARED = pl.col(EXCLUSION_REASON).is_null() & pl.col(PERIOD).is_not_null()
_HASH_DIGITS = 12  # An alert names a version by this much of its hash.
_MIN_PERIODS = 3  # In fewer periods, ids may be distinct only because each file is a snapshot of other borrowers.


def revise_deliveries(settings: PortfolioSettings, lake: Lake, state: State) -> None:
    """Set the revision of each version of a file that has several, unless it is up to date."""
    for prefix in settings.portfolio.gate.wrong_versions:
        if not any(delivery.sha256.startswith(prefix) for delivery in state.deliveries):
            raise ConfigError(
                f"portfolios.{settings.name}.gate.wrong_versions names '{prefix}', but no file has such a hash. "
                "Copy it from the column sha256 of the inputs table, or remove it."
            )
    for (source, _), all_versions in state.versions_by_file().items():
        versions = [delivery for delivery in all_versions if not settings.is_wrong_version(delivery.sha256)]
        is_compared = len(versions) > 1 and settings.new_version(source) != "adds"
        for delivery in all_versions:
            if not is_compared or settings.is_wrong_version(delivery.sha256):
                delivery.revision = None
        if not is_compared:
            continue
        reviser = _Reviser(settings, source, state.deliveries, lake)
        inputs = fingerprint(settings.new_version(source), settings.frequency, settings.portfolio.kind)
        for number, delivery in enumerate(versions):
            inputs = fingerprint(inputs, delivery.sha256, delivery.reading_fingerprint)
            if delivery.revision is None or delivery.revision.fingerprint != inputs:
                _set_revision(delivery, reviser.revision(delivery, versions[:number], inputs), versions[:number])


def _set_revision(delivery: Delivery, revision: Revision, earlier: list[Delivery]) -> None:
    before = delivery.revision
    revision.is_reported = bool(before and before.is_reported and before.remark == revision.remark)
    delivery.revision = revision
    # Rows that the wrong dates had replaced come back, so they must all be at hand.
    for version in earlier:
        is_affected = version.revision and version.revision.spans_any(revision.annulled_dates)
        if is_affected and version.gate_result and version.gate_result.is_compacted:
            version.gate_result = None


@dataclass(frozen=True)
class _Reviser:
    settings: PortfolioSettings
    source: str
    deliveries: list[Delivery]
    lake: Lake

    @property
    def _has_ids(self) -> bool:
        return not self.settings.ids_are_row_numbers(self.source)

    def revision(self, delivery: Delivery, earlier: list[Delivery], inputs: str) -> Revision:
        dates = self._dates(delivery)
        revision = Revision(fingerprint=inputs, span=(min(dates), max(dates)) if dates else None)
        if not earlier or not dates:
            return revision
        previous = earlier[-1]
        assert previous.revision is not None
        comparison = self._comparison(previous, delivery)
        old_dates = set(comparison.old[PERIOD].unique())
        late_dates = set(previous.revision.supplemented_dates)  # An older version has most rows of these dates.
        rule = self.settings.new_version(self.source)
        earlier_dates, on_earlier = self._sent_again(delivery, dates - (old_dates - late_dates), earlier)
        verdict = replace(comparison, earlier_dates=frozenset(earlier_dates)).verdict()
        verdict.supplemented = (verdict.supplemented - late_dates) | on_earlier.supplemented
        if rule == "replaces":
            verdict = replace(verdict, removed=old_dates - dates, misdated=set(), doubtful=set(), supplemented=set())
        elif rule == "same_dates":
            verdict = Verdict()

        annulled = verdict.misdated - self._dates_of_repeats(earlier[-2:], verdict.misdated)
        # A correction of a delivery takes back its late rows, and leaves the others of their dates.
        annulled |= late_dates & (verdict.removed | verdict.misdated | (dates if verdict.is_sent_again else set()))
        revision.annulled_dates = sorted(annulled)
        revision.withdrawn_dates = sorted((verdict.removed | verdict.misdated | on_earlier.removed) - annulled)
        revision.corrected_dates = sorted(verdict.corrected)
        revision.supplemented_dates = sorted(verdict.supplemented)
        revision.is_sent_again = verdict.is_sent_again
        revision.scrolls_by_day = verdict.scrolls_by_day or previous.revision.scrolls_by_day
        # Within one period, the first move of a daily window looks the same as a correction that also adds rows.
        periods = pl.concat([comparison.old, comparison.new]).select(period_start(PERIOD, self.settings.frequency))
        if verdict.scrolls_by_day and not previous.revision.scrolls_by_day and periods.n_unique() == 1:
            verdict.doubtful |= verdict.scrolled_out
        revision.remark = _remark(previous, comparison.old, verdict) if rule == "auto" else ""
        return revision

    def _dates_of_repeats(self, versions: list[Delivery], dates: set[date]) -> set[date]:
        """Those of the dates on which the second version mostly repeats the rows of the first.

        On the others, the second version alone is at fault, and the rows that it replaced by mistake must come back.
        """
        if len(versions) < 2 or not dates:
            return set()
        first, second = (
            rows.filter(pl.col(PERIOD).is_in(list(dates))) for rows in self._contents(versions[0], versions[1])
        )
        row = pl.struct(PERIOD, CONTENT)
        repeats = second.with_columns(is_repeat=row.is_in(first.select(row).to_series().implode()))
        return set(repeats.filter(pl.col("is_repeat").mean().over(PERIOD) >= 0.5)[PERIOD])

    def _sent_again(self, delivery: Delivery, dates: set[date], earlier: list[Delivery]) -> tuple[set[date], Verdict]:
        """Which of these dates the versions before the previous one have, and what becomes of their periods."""
        found: set[date] = set()
        combined = Verdict()
        if self.settings.new_version(self.source) != "auto":
            return found, combined
        withdrawn: set[date] = set()
        for version, successor in reversed(list(pairwise(earlier))):
            assert version.revision is not None and successor.revision is not None
            withdrawn.update(successor.revision.withdrawn_dates)
            skipped = {*successor.revision.annulled_dates, *version.revision.supplemented_dates}
            wanted = dates - found - withdrawn - skipped
            if not version.revision.spans_any(wanted):
                continue
            if shared := wanted & self._dates(version):
                found |= shared
                comparison = self._comparison(version, delivery)
                start = period_start(PERIOD, self.settings.frequency)
                is_shared = start.is_in(start.filter(pl.col(PERIOD).is_in(list(shared))).implode())
                verdict = replace(comparison, old=comparison.old.filter(is_shared)).verdict()
                combined.removed |= verdict.removed
                combined.supplemented |= verdict.supplemented & shared
        return found, combined

    def _rows(self, delivery: Delivery, columns: list[str] | None = None) -> Iterator[pl.DataFrame]:
        """The keys and these columns of the dated rows, a part at a time. Only values need the file's cells."""
        if set(columns or ()) <= {TARGET}:
            restore_staged_parts(self.settings, self.lake, delivery)
            parts = delivery.staged_parts
        else:
            parts = self._cell_parts(delivery)
        for part in parts:
            rows = self.lake.read_frame(part, [*KEY, EXCLUSION_REASON, *(columns or ())])
            yield rows.filter(_IS_COMPARED)

    def _cell_parts(self, delivery: Delivery) -> list[str]:
        restore_cells(self.settings, self.lake, delivery)
        return [part for batch in delivery.cell_parts for part in batch]

    def _dates(self, delivery: Delivery) -> set[date]:
        restore_staged_parts(self.settings, self.lake, delivery)
        batches = (self.lake.scan([part], _IS_COMPARED, [PERIOD]) for part in delivery.staged_parts)
        return {day for rows in batches for day in rows[PERIOD].unique()}

    def _contents(self, old: Delivery, new: Delivery, with_values: bool = True) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The rows of both versions, with a hash of the values in the columns that both have."""
        if not with_values:
            return self._with_content(old, []), self._with_content(new, [])
        old_names, new_names = self._value_columns(old), self._value_columns(new)
        shared = sorted(old_names.keys() & new_names.keys())
        return (
            self._with_content(old, [old_names[name] for name in shared]),
            self._with_content(new, [new_names[name] for name in shared]),
        )

    def _comparison(self, old: Delivery, new: Delivery) -> Comparison:
        # Values are only needed to find rows under other dates, so a file that keeps all its dates is not hashed.
        old_rows, new_rows = self._contents(old, new, with_values=not self._dates(old) <= self._dates(new))
        return Comparison(
            old_rows,
            new_rows,
            self.settings.frequency,
            ids_return=partial(self._ids_return, new),
            has_ids=self._has_ids,
            one_row_a_month=self.settings.kind.has_histories,
            has_scrolled_by_day=bool(old.revision and old.revision.scrolls_by_day),
        )

    def _value_columns(self, delivery: Delivery) -> dict[str, str]:
        """The columns that describe a row, by their folded names."""
        names = self.settings.role_of(self.source).types or self.lake.columns(self._cell_parts(delivery)[0])
        keys = {fold_name(name) for name in self.settings.key_columns}
        return {fold_name(name): name for name in names if name not in RESERVED and fold_name(name) not in keys}

    def _with_content(self, delivery: Delivery, columns: list[str]) -> pl.DataFrame:
        entity = pl.col(ENTITY) if self._has_ids else pl.lit("")
        values = [_comparable(name).alias(str(number)) for number, name in enumerate(columns)]
        content = pl.struct(entity.alias(ENTITY), *values).hash().alias(CONTENT)
        has_target = self.settings.role_of(self.source) == OBSERVATIONS
        target = (_comparable(TARGET) if has_target else pl.lit(0)).alias(TARGET)
        batches = self._rows(delivery, [*columns, TARGET] if has_target else columns)
        return pl.concat(rows.select(*KEY, target, content) for rows in batches)

    def _ids_return(self, new: Delivery) -> bool:
        """False if the source's earlier deliveries show that each id has one row, as in a book of applications."""
        if not self._has_ids:
            return False
        position = next(number for number, delivery in enumerate(self.deliveries) if delivery is new)
        seen = pl.DataFrame(schema={ENTITY: pl.String, PERIOD: pl.Date})
        for delivery in reversed(self.deliveries[:position]):
            if delivery.source == self.source and not delivery.copy_of:
                seen = pl.concat([seen, *(rows.select(KEY) for rows in self._rows(delivery))]).drop_nulls().unique()
                if 2 * seen[ENTITY].is_duplicated().sum() > seen.height:
                    return True
                periods = seen.select(period_start(PERIOD, self.settings.frequency).n_unique()).item()
                if periods >= _MIN_PERIODS and seen[ENTITY].is_unique().all():
                    return False
        return True


def _comparable(column: str) -> pl.Expr:
    """A hash that stays the same when a spreadsheet saves 0.50 as 0,5, or true as TRUE."""
    text = pl.col(column).cast(pl.String)
    number = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).round_sig_figs(9)
    return pl.when(number.is_not_null()).then(number.hash()).otherwise(text.str.to_lowercase().hash())


def _remark(previous: Delivery, rows: pl.DataFrame, verdict: Verdict) -> str:
    """Say what became of the previous version's rows on the dates that the file no longer has."""

    def described(dates: set[date]) -> str:
        count = rows.filter(pl.col(PERIOD).is_in(list(dates))).height
        return f"{count:,} {'row' if count == 1 else 'rows'} dated {_span(dates)}"

    sentences = []
    if verdict.misdated:
        sentences.append(f"{previous.file} corrects the date of {described(verdict.misdated)}.")
    if verdict.removed:
        sentences.append(f"{previous.file} withdraws {described(verdict.removed)}, which it no longer has.")
    if sentences:
        sentences.append('To keep the rows of such dates, set gate.new_version = "same_dates".')
    if verdict.supplemented:
        sentences.append(
            f"{previous.file} goes on to later dates, and has only a few rows dated {_span(verdict.supplemented)}. "
            'The lake keeps its other rows of that time. To withdraw them, set gate.new_version = "same_dates".'
        )
    if verdict.doubtful:
        sentences.append(
            f"{previous.file} no longer has {described(verdict.doubtful)}, and the lake keeps them as history. "
            f'If the earlier version was wrong, add "{previous.sha256[:_HASH_DIGITS]}" to gate.wrong_versions. '
            'If every version holds the whole history, set gate.new_version = "replaces"; '
            'if the rows are rightly kept, "same_dates" ends this alert.'
        )
    return " ".join(sentences)


def _span(dates: set[date]) -> str:
    return str(min(dates)) if len(dates) == 1 else f"{min(dates)} to {max(dates)}"
