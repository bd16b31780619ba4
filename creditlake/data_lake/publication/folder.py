"""Build a new `published` folder beside the old one, and then swap the two atomically."""

import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from creditlake.config.memory import DEFAULT_MEMORY_LIMIT, MemoryBudget
from creditlake.data_lake.atomic_files import exchange, write_atomically
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.data_lake.publication.builder import Builder
from creditlake.data_lake.publication.contents import CATALOGUE_HASH, CONTENTS_FILE, Contents, size_and_time
from creditlake.data_lake.publication.journal_tables import FROM_JOURNAL
from creditlake.data_lake.publication.parts import parts_of
from creditlake.data_lake.publication.spares import Spares

_DEFAULT_MEMORY = MemoryBudget(DEFAULT_MEMORY_LIMIT)


class Publication:
    """Builds and replaces a lake's `published` folder. Call `build`, commit the run, and then call `swap`."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self.new_folder = lake.root / ".publishing"
        self._old_folder = lake.root / ".previous"

    def recover(self) -> None:
        """Restore the last publication if a run was killed during the swap, and delete the temporary folders."""
        if self._old_folder.exists() and not self.lake.published.exists():
            self._old_folder.rename(self.lake.published)
        for folder in (self.new_folder, self._old_folder):
            shutil.rmtree(folder, ignore_errors=True)

    def build(
        self, runs: list[Run], configured: Collection[str], views: list[Path], memory: MemoryBudget = _DEFAULT_MEMORY
    ) -> Path:
        """Build a publication in a temporary folder, and return that folder.

        `configured` names the portfolios in creditlake.toml, and `views` are the workspace's SQL files that define
        further tables. Whatever has not changed is reused from the last publication.
        """
        self.recover()
        (self.new_folder / "parquet").mkdir(parents=True)
        latest_run = runs[-1]
        contents = Contents(
            run_id=latest_run.run_id,
            started_at=latest_run.started_at,
            parts={
                table: [file for part in parts for file in self.lake.members(part)]
                for table, parts in parts_of(runs, configured).items()
            },
            views=[file.stem for file in views],
        )
        # Listing the run's id as the part of a table from the journal makes each run rewrite that table.
        contents.parts |= {name: [latest_run.run_id] for name in FROM_JOURNAL}

        builder = Builder(self.lake, self.new_folder, contents, self._reusable_contents(runs), memory.database_bytes)
        builder.write(runs, views)
        write_atomically(self.new_folder / CONTENTS_FILE, contents.model_dump_json())
        return self.new_folder

    def contents(self) -> Contents | None:
        """Return the contents of the current publication, or None if there is none or they cannot be read."""
        try:
            return Contents.model_validate_json((self.lake.published / CONTENTS_FILE).read_bytes())
        except (OSError, ValueError):
            return None

    def _reusable_contents(self, runs: list[Run]) -> Contents | None:
        """Return the contents of the last publication, if the new one can be built on it.

        It must have the same catalogue of tables and come from this lake, and its database must be unchanged. An
        earlier release did not record the layouts of the files.
        """
        earlier = self.contents()
        if earlier is None or earlier.catalogue != CATALOGUE_HASH or not earlier.layouts:
            return None
        if (earlier.run_id, earlier.started_at) not in [(run.run_id, run.started_at) for run in runs]:
            return None
        if earlier.files.get(DATABASE) != size_and_time(self.lake.database):
            return None
        return earlier

    def swap(self) -> None:
        """Replace the published folder by the one that `build` made, atomically where the system allows that."""
        published = self.lake.published
        replaced = self.new_folder
        if not published.exists():
            self.new_folder.rename(published)
        elif not exchange(self.new_folder, published):
            replaced = published.rename(self._old_folder)
            self.new_folder.rename(published)
        if contents := self.contents():
            with suppress(OSError):  # The run is published. Without a spare, the next one only takes longer.
                Spares(self.lake).keep(replaced, contents)
        self.recover()
