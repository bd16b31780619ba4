"""Open a workspace from Python."""

import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from creditlake.config.workspace import CONFIG_FILE, Workspace
from creditlake.data_lake import database
from creditlake.data_lake.lake import Lake, naming_damaged_file
from creditlake.errors import ConfigError, LakeError, UsageError, listing, suggestion

if TYPE_CHECKING:
    from creditlake.api.scoring_model import ScoringModel

_Result = TypeVar("_Result")
_ATTEMPTS = 5
_PAUSE_SECONDS = 0.05


def open_workspace(path: str | PathLike[str] = ".") -> "OpenWorkspace":
    """Open a workspace, to read its published tables and to score with its models.

    Nothing is written or locked, so the workspace may be read-only, and a run may go on at the same time.

    Parameters
    ----------
    path : str or pathlib.Path
        The folder that holds `creditlake.toml`.

    Returns
    -------
    OpenWorkspace
        It has `tables`, `table`, `query`, `portfolios`, `champion` and `model`.

    Raises
    ------
    creditlake.errors.ConfigError
        If the folder is not a workspace.

    Examples
    --------
    >>> from creditlake import open_workspace
    >>> workspace = open_workspace("book")  # doctest: +SKIP
    >>> workspace.table("current_scores")  # doctest: +SKIP
    >>> workspace.champion().score({"id": "A17", "debt": 0.4, "income": None})["pd"]  # doctest: +SKIP
    """
    root = Path(path).expanduser().resolve()
    if not (root / CONFIG_FILE).is_file():
        raise ConfigError(
            f"There is no {CONFIG_FILE} in {root}. Name a workspace's folder, "
            "or start one with `creditlake init` or `creditlake demo`."
        )
    return OpenWorkspace(root)


class OpenWorkspace:
    """A workspace that is open for reading. It keeps no file open, and each call sees the latest publication."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._lake = Lake(root)

    @property
    def portfolios(self) -> list[str]:
        """The names of the portfolios in `creditlake.toml`."""
        return Workspace.load(self.root).select(None)

    @property
    def tables(self) -> list[str]:
        """The names of the published tables, including those of the workspace's own SQL."""
        return self._read_publication(lambda: sorted(self._table_files()))

    def table(self, name: str, portfolio: str | None = None) -> pl.DataFrame:
        """Return a published table, or one portfolio's rows of it, as a Polars frame."""
        rows = self._read_publication(lambda: self._read_table(name))
        if portfolio is None:
            return rows
        if "portfolio" not in rows.columns:
            raise UsageError(f"The table '{name}' has no column 'portfolio'. Leave out that argument.")
        selected = rows.filter(portfolio=portfolio)
        if selected.is_empty():  # A mistyped name must not look like a portfolio without rows.
            Workspace.load(self.root).select(portfolio)
        return selected

    def query(self, sql: str, parameters: list[object] | dict[str, object] | None = None) -> pl.DataFrame:
        """Run DuckDB SQL on the published tables, and return a Polars frame. It cannot change them.

        All tables of one query come from the same publication. `parameters` fill the placeholders `?` or `$name`.
        """
        return self._read_publication(lambda: database.query(self._lake, sql, parameters))

    def champion(self, portfolio: str | None = None) -> "ScoringModel":
        """Load the model in use. The portfolio need not be named if the workspace has only one."""
        from creditlake.api.scoring_model import ScoringModel

        return ScoringModel(self.root, self._one_portfolio(portfolio), None)

    def model(self, name: str, portfolio: str | None = None) -> "ScoringModel":
        """Load one model of the version in use, such as a challenger."""
        from creditlake.api.scoring_model import ScoringModel

        return ScoringModel(self.root, self._one_portfolio(portfolio), name)

    def __repr__(self) -> str:
        return f"open_workspace({str(self.root)!r})"

    def _one_portfolio(self, portfolio: str | None) -> str:
        names = Workspace.load(self.root).select(portfolio)
        if len(names) > 1:
            raise UsageError(f"The workspace has several portfolios. Pass `portfolio`, one of: {listing(names)}.")
        return names[0]

    def _table_files(self) -> dict[str, Path]:
        self._lake.check_format()
        files = {file.stem: file for file in (self._lake.published / "parquet").glob("*.parquet")}
        if not files:
            raise UsageError(f"Nothing is published in {self._lake.root}. Do `creditlake run` first.")
        return files

    def _read_table(self, name: str) -> pl.DataFrame:
        files = self._table_files()
        if name not in files:
            raise UsageError(f"There is no published table '{name}'. {suggestion(name, files)}")
        # The file is opened once, so that all of it comes from one publication.
        with naming_damaged_file(files[name]):
            return pl.read_parquet(files[name].read_bytes())

    def _read_publication(self, read: Callable[[], _Result]) -> _Result:
        """Read again if a run replaced the publication meanwhile. On some systems it is absent for a moment."""
        for _ in range(_ATTEMPTS - 1):
            before = self._publication_id()
            try:
                result = read()
            except (LakeError, UsageError):
                if before is not None and before == self._publication_id():
                    raise
                time.sleep(_PAUSE_SECONDS)
            else:
                if before == self._publication_id():
                    return result
        return read()

    def _publication_id(self) -> tuple[int, int] | None:
        try:
            status = self._lake.published.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_mtime_ns
