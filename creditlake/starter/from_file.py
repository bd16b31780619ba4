"""Make a workspace for the user's own file."""

import re
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from creditlake.config.workspace import parse
from creditlake.errors import UsageError
from creditlake.portfolios.checks import check_portfolio
from creditlake.sources.cells import Cells
from creditlake.sources.formats import provider_of
from creditlake.sources.table import read_files
from creditlake.starter import from_accounts, from_table, require_new, table_config, write_config
from creditlake.starter.draft import Draft
from creditlake.starter.external_model import ExternalModel

_MAX_NAME_LENGTH = 64
# The configuration is not a file yet, so an error message about it refers to the command's options.
_CONFIG_NAME_IN_ERRORS = "The options"


@dataclass
class Proposal:
    """A configuration that has not been written yet. Until then, the user may change the draft's columns."""

    folder: Path
    options: Draft  # what the user gave
    files: list[Cells]
    external: ExternalModel | None = None  # what the user gave about a model made elsewhere

    def __post_init__(self) -> None:
        self.examine()

    def examine(self) -> None:
        """Make the draft from the options and the files. Raise an error if its settings could not be run."""
        self.draft = deepcopy(self.options)
        self.draft.name = self.draft.name or _portfolio_name(self.draft.path)
        self._accounts_text = None
        self._external = deepcopy(self.external)
        if format := provider_of(self.files[0], complete_only=self.draft.target is not None):
            if self.external:
                raise UsageError(
                    "--score applies only to a plain table. For accounts in a data provider's format, leave it out, "
                    "and add the external model to creditlake.toml."
                )
            self._accounts_text = from_accounts.configure(self.folder, self.draft, format)
        else:
            from_table.examine(self.draft, deepcopy(self.files), datetime.now(UTC).date(), self._external)
        check_portfolio(parse(self._text(), _CONFIG_NAME_IN_ERRORS).portfolios[self.draft.name])

    def write(self) -> Path:
        return write_config(self.folder, self._text())

    def _text(self) -> str:
        text = self._accounts_text or table_config.render(self.draft, self.folder)
        return self._external.add_to(text, self.draft) if self._external else text


def propose(folder: Path, options: Draft, external: ExternalModel | None = None) -> Proposal:
    require_new(folder)
    return Proposal(folder, options, read_files(options.path, options.dialect), external)


def _portfolio_name(path: Path) -> str:
    stem = path.resolve().name.split(".")[0]
    name = re.sub(r"[^a-z0-9_]+", "-", stem.lower()).strip("-_")
    return name[:_MAX_NAME_LENGTH] or "portfolio"
