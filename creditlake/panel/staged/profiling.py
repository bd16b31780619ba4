"""Learn the profile of a source's columns from the files in which they first appear."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from creditlake.columns import ROUNDING
from creditlake.expectations.first_load_profile import Baseline, ColumnType, Profile
from creditlake.panel.row_checks import RowChecker
from creditlake.panel.staged.cells import StoredCells, in_column_groups
from creditlake.panel.staged.reading import BATCH_ROWS
from creditlake.panel.staged.rows import StagedRows
from creditlake.sources.accounts.chart import NAME
from creditlake.sources.cells import Cells, stack
from creditlake.sources.parsing.column_types import TypedColumns, infer
from creditlake.sources.parsing.missing_and_boolean import fold_name


def extend_baseline(checker: RowChecker, due: list[StagedRows]) -> TypedColumns | None:
    """Profile the columns that the checker's baseline lacks.

    If that converted the numbers of exactly the rows that the gate is about to check, they are returned.
    """
    baseline = checker.baseline
    if fixed_types := checker.settings.role_of(checker.source).types:
        baseline.columns = {name: Profile(type=type, inferred_type=type) for name, type in fixed_types.items()}
        return None
    batch_sizes = [size for staged in due for size in staged.wanted_by_batch]
    step = 1 + sum(batch_sizes) // BATCH_ROWS  # A larger load is profiled on an evenly spaced sample.
    files = [sample.renamed(checker.aligned) for staged in due if (sample := staged.sample(step)).height]
    if not files:
        return None
    is_first_load = not baseline.columns
    is_one_batch = batch_sizes == [files[0].height]
    numbers = _Profiler(checker, files, is_first_load, keeps_numbers=is_one_batch).learn()
    if is_first_load:
        period_sizes = [size for staged in due for size in staged.period_sizes()]
        baseline.rows = sum(period_sizes)
        baseline.rows_per_period = (min(period_sizes), max(period_sizes))
    return numbers


class _Learnt(NamedTuple):
    profiles: dict[str, Profile]
    numbers: TypedColumns  # only those that are still needed


@dataclass(frozen=True)
class _Profiler:
    checker: RowChecker
    files: list[StoredCells]
    is_first_load: bool
    keeps_numbers: bool

    @property
    def _baseline(self) -> Baseline:
        return self.checker.baseline

    def learn(self) -> TypedColumns | None:
        settings = self.checker.settings
        headers = [file.header for file in self.files]
        self._follow_mapped_columns(headers)
        header = stack(headers, headers[0].file)
        names = [name for name in header.names if name not in settings.key_columns and self._may_need_profile(name)]
        if not names:
            return None
        shape = (sum(file.height for file in self.files), len(header.names))
        groups = in_column_groups(partial(self._learn, alone=True), names, shape, settings.memory)
        learnt = groups or [self._learn(names, alone=False)]
        for group in learnt:
            self._baseline.columns |= group.profiles
        parts = [group.numbers for group in learnt]
        numbers = TypedColumns.gather(parts, [name for part in parts for name in part.frame.columns])
        if self.is_first_load:
            rounding = self.checker.rounding(self._read([ROUNDING])) if ROUNDING in header.frame.columns else None
            self._baseline.repair_rules = settings.kind.learn_repair_rules(numbers.frame, rounding)
        # Only a column that was read alone is sure to have the same values whichever other columns are converted.
        return numbers if groups and self.keeps_numbers else None

    def _learn(self, names: list[str], *, alone: bool) -> _Learnt:
        cells = self._read(names if alone else None)
        inferred_types = self._types_to_profile(cells, names)
        types = {name: self._configured_type(name, inferred) for name, inferred in inferred_types.items()}
        typed = self.checker.convert(cells, types, alone=alone)
        settings = self.checker.settings
        folded_names = [set(map(fold_name, file.header.names)) for file in self.files]
        profiles = {}
        for name, type in types.items():
            if earlier := self._baseline.columns.get(name):
                is_late = earlier.late
            else:
                is_late = not (self.is_first_load and all(fold_name(name) in folded for folded in folded_names))
            profiles[name] = Profile.learn(typed.frame[name], type, inferred_types[name], is_late)
            # Every new borrower has a new name and id, which must not count as unknown categories.
            if name in (NAME, settings.portfolio.borrower_column):
                profiles[name].categories = None
        # The kind's repair rules are learnt from its own columns.
        numbers = [name for name in types if types[name] == "number"]
        kept = [name for name in numbers if self.keeps_numbers or name in settings.kind.numeric]
        return _Learnt(profiles, TypedColumns.gather([typed], kept))

    def _read(self, names: list[str] | None) -> Cells:
        """These columns of all files, or else every column. Each file may spell a name in its own way."""
        folded = set(map(fold_name, names or ()))
        parts = [
            file.read(names and [name for name in file.header.frame.columns if fold_name(name) in folded])
            for file in self.files
        ]
        return stack(parts, parts[0].file)

    def _may_need_profile(self, name: str) -> bool:
        earlier = self._baseline.columns.get(name)
        if earlier is None or earlier.inferred_type == "empty":
            return True
        return earlier.type != self._configured_type(name, earlier.inferred_type)

    def _follow_mapped_columns(self, files: list[Cells]) -> None:
        """A column that was profiled under the name which `columns` now maps keeps its profile under its new name."""
        profiles = self._baseline.columns
        mapping = self.checker.source_settings.columns
        for name, name_in_file in mapping.items():
            former = next((known for known in profiles if fold_name(known) == fold_name(name_in_file)), None)
            if former is None or former in mapping or any(cells.find(former) for cells in files):
                continue
            profile = profiles.pop(former)
            # Two names that were each in some of the files may now be one column that is in all.
            if profiles.setdefault(name, profile) is not profile and all(cells.find(name) for cells in files):
                profiles[name].late = False

    def _types_to_profile(self, cells: Cells, names: list[str]) -> dict[str, ColumnType]:
        """The inferred type of each column that is new, or that no longer has the type of its profile."""
        inferred_types = {}
        for name in names:
            earlier = self._baseline.columns.get(name)
            has_known_type = earlier is not None and earlier.inferred_type != "empty"
            inferred = earlier.inferred_type if earlier and has_known_type else infer(cells.frame[name])
            if earlier is None or earlier.type != self._configured_type(name, inferred):
                inferred_types[name] = inferred
        return inferred_types

    def _configured_type(self, name: str, inferred: ColumnType) -> ColumnType:
        portfolio = self.checker.settings.portfolio
        kind = self.checker.settings.kind
        rule = self.checker.settings.rules.get(name)
        textual = (*portfolio.categorical, *kind.textual, portfolio.borrower_column)
        if portfolio.behaviour.statuses and name == portfolio.behaviour.status:
            return "number"
        if name in textual or (rule and rule.categories is not None):
            return "text"
        if name in (*portfolio.numeric, *kind.numeric) or (rule and (rule.min is not None or rule.max is not None)):
            return "number"
        return inferred
