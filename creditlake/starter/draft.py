"""The settings of a new portfolio, which come from the options of `init` and from guesses about the file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import tomlkit

from creditlake.config.base import Frequency
from creditlake.config.dialect import Dialect
from creditlake.errors import listing
from creditlake.portfolios import is_for_ratings
from creditlake.sources import paths
from creditlake.sources.cells import Cells

Doubt = Literal["leak", "category codes", "special codes"]


@dataclass
class Column:
    """One column of the user's table, and what the models will do with it."""

    name: str
    type: str
    role: str  # id, period, target, status, feature or left out
    reason: str = ""  # why it is left out, or why its type is not the one that its cells suggest
    is_excluded: bool = False  # whether it is listed under `exclude`
    is_categorical: bool = False  # whether it is listed under `categorical`
    special_codes: list[float] = field(default_factory=list)
    are_codes_missing: bool = False  # whether the special codes are listed under `missing.codes`
    doubts: dict[Doubt, str] = field(default_factory=dict)  # what only the user can decide, with the evidence

    def keep(self) -> None:
        self.role = "feature"
        self.reason = ""
        self.is_excluded = False

    def leave_out(self, reason: str) -> None:
        self.role = "left out"
        self.reason = reason
        self.doubts = {}

    def exclude(self, reason: str) -> None:
        self.leave_out(reason)
        self.is_excluded = True

    def exclude_as_leak(self, evidence: str) -> None:
        self.exclude(f"a likely leak of the outcome, because {evidence}")

    def doubt_as_leak(self, evidence: str) -> None:
        self.doubts.setdefault("leak", evidence)

    def make_categorical(self, reason: str) -> None:
        self.type = "category"
        self.reason = reason
        self.is_categorical = True


@dataclass
class History:
    """The settings of a monthly account history."""

    status: str
    definition: dict[str, int] = field(default_factory=dict)  # the keys of `default_definition`
    statuses: dict[str, int] = field(default_factory=dict)  # the months of arrears for each word in the status column
    amounts: dict[str, str] = field(default_factory=dict)  # the columns of the balance, the payment and the limit


@dataclass
class Draft:
    """A portfolio's settings before they are written. An option that the user did not give starts empty."""

    path: Path
    target: str | None
    default_values: list[str] = field(default_factory=list)
    good_values: list[str] = field(default_factory=list)
    id: str | None = None
    period: str | None = None
    name: str | None = None
    models: list[str] | None = None
    order: list[str] | None = None  # The classes of an ordered target, from best to worst.
    dialect: Dialect = field(default_factory=Dialect)

    # These are filled in while the file is examined.
    frequency: Frequency = "month"
    is_panel: bool = False  # whether an id has rows for several periods
    step_months: int | None = None  # the time between the rows of a panel, if it is regular
    has_dated_values: bool = False  # whether a row's balances and payments were known on its own date
    group: str | None = None  # the column of borrowers, if a borrower can have several ids
    quarantines_duplicates: bool = False
    horizon_months: int = 12
    target_marks: Literal["row", "entity"] = "row"
    unknown_values: list[str] = field(default_factory=list)  # the values of the target that are no outcome
    doubtful_values: dict[str, int] = field(default_factory=dict)  # the target's values and rows, if in doubt
    history: History | None = None
    columns: list[Column] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # What to tell the user about the guesses.

    @property
    def table(self) -> str:
        """The name of the portfolio's table in creditlake.toml."""
        return f"portfolios.{toml_key(str(self.name))}"

    @property
    def is_rated(self) -> bool:
        """Whether the target holds ratings or other ordered classes, and not a default flag."""
        return self.order is not None or any(map(is_for_ratings, self.models or ()))

    @property
    def models_to_fit(self) -> list[str]:
        if self.models is not None:
            return self.models
        return ["ordinal"] if self.is_rated else ["logistic", "lda"]

    @property
    def models_for_table(self) -> list[str]:
        """The models for a plain table. A retail portfolio gets the readable models, unless the user chose others."""
        is_retail_without_choice = self.models is None and not self.is_rated and self.history is None
        return ["gam", "scorecard", "logistic"] if is_retail_without_choice else self.models_to_fit

    @property
    def features(self) -> list[Column]:
        return [column for column in self.columns if column.role == "feature"]

    def add_reading_notes(self, files: list[Cells]) -> None:
        """A note that is the same for several files is given once."""
        files_by_note: dict[str, list[str]] = {}
        for cells in files:
            for note in cells.notes:
                files_by_note.setdefault(note, []).append(Path(cells.file).name)
        for note, names in files_by_note.items():
            self.remarks.append(f"Reading {listing(names, 2)}: {note}." if len(files) > 1 else f"Reading: {note}.")

    def source_settings(self, folder: Path) -> str:
        """Return the lines of TOML that say where the file is and how to read it, for a workspace in this folder."""
        path = paths.recorded_path(self.path.resolve(), folder.resolve())
        lines = [f"path = {toml(path)}  # This can be a file, a folder or a pattern such as in/*.csv."]
        lines += [f"{key} = {toml(value)}" for key, value in self.dialect.model_dump(exclude_defaults=True).items()]
        return "\n".join(lines) + "\n"


def toml(value: Any) -> str:
    """Return the value as it is written in TOML."""
    return str(tomlkit.item(value).as_string())


def toml_key(name: str) -> str:
    return tomlkit.key(name).as_string()


def toml_words(values: list[str]) -> str:
    """Return a list of words as it is written in TOML. A single word needs no brackets."""
    return toml(values[0] if len(values) == 1 else values)


def setting(key: str, value: Any, example: str, comment: str) -> str:
    """Return a line of TOML with a comment. If there is no value, the line is commented out and shows the example."""
    if value:
        return f"{key} = {toml(value)}  # {comment}"
    return f"# {key} = {example}  # {comment}"
