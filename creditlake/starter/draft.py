"""A portfolio as it takes shape from the options of `init` and a first look at the file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from creditlake.config.base import Frequency
from creditlake.config.sources import Dialect
from creditlake.portfolios import is_for_ratings
from creditlake.sources import paths


@dataclass
class Draft:
    """None is what the user did not say."""

    path: Path
    target: str | None
    default_value: str | None = None
    id: str | None = None
    period: str | None = None
    name: str | None = None
    models: list[str] = field(default_factory=lambda: ["logistic", "lda"])
    order: list[str] | None = None  # of an ordered target's classes, the best first
    dialect: Dialect = field(default_factory=Dialect)

    frequency: Frequency = "month"
    left_out: dict[str, str] = field(default_factory=dict)
    categorical: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def table(self) -> str:
        return f"portfolios.{tomlkit.key(str(self.name)).as_string()}"

    @property
    def is_rated(self) -> bool:
        return self.order is not None or any(map(is_for_ratings, self.models))

    def source(self, folder: Path) -> str:
        lines = [f"path = {toml(paths.shown(self.path.resolve(), folder.resolve()))}  # a file, a folder or a glob"]
        lines += [f"{key} = {toml(value)}" for key, value in self.dialect.model_dump(exclude_none=True).items()]
        return "\n".join(lines) + "\n"


def toml(value: Any) -> str:
    return str(tomlkit.item(value).as_string())


def setting(key: str, value: Any, example: str, comment: str) -> str:
    """Commented out, with an example, where there is no value."""
    return f"{key} = {toml(value)}  # {comment}" if value else f"# {key} = {example}  # {comment}"
