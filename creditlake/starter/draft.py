"""The settings of a new portfolio, which come from the options of `init` and from guesses about the file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from creditlake.config.base import Frequency
from creditlake.config.dialect import Dialect
from creditlake.portfolios import is_for_ratings
from creditlake.sources import paths


@dataclass
class Draft:
    """A portfolio's settings before they are written. An option that the user did not give starts as None."""

    path: Path
    target: str | None
    default_value: str | None = None
    id: str | None = None
    period: str | None = None
    name: str | None = None
    models: list[str] = field(default_factory=lambda: ["logistic", "lda"])
    order: list[str] | None = None  # The classes of an ordered target, from best to worst.
    dialect: Dialect = field(default_factory=Dialect)

    # These are filled in while the file is examined.
    frequency: Frequency = "month"
    excluded: dict[str, str] = field(default_factory=dict)  # For each column that no model may use, the reason.
    categorical: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # What to tell the user about the guesses.

    @property
    def table(self) -> str:
        """The name of the portfolio's table in creditlake.toml."""
        return f"portfolios.{tomlkit.key(str(self.name)).as_string()}"

    @property
    def is_rated(self) -> bool:
        """Whether the target holds ratings or other ordered classes, and not a default flag."""
        return self.order is not None or any(map(is_for_ratings, self.models))

    def source_settings(self, folder: Path) -> str:
        """Return the lines of TOML that say where the file is and how to read it, for a workspace in this folder."""
        path = paths.recorded_path(self.path.resolve(), folder.resolve())
        lines = [f"path = {toml(path)}  # This can be a file, a folder or a pattern such as in/*.csv."]
        lines += [f"{key} = {toml(value)}" for key, value in self.dialect.model_dump(exclude_none=True).items()]
        return "\n".join(lines) + "\n"


def toml(value: Any) -> str:
    """Return the value as it is written in TOML."""
    return str(tomlkit.item(value).as_string())


def setting(key: str, value: Any, example: str, comment: str) -> str:
    """Return a line of TOML with a comment. If there is no value, the line is commented out and shows the example."""
    if value:
        return f"{key} = {toml(value)}  # {comment}"
    return f"# {key} = {example}  # {comment}"
