"""Inputs that are not files. A new kind is a module here and a line below."""

from creditlake.config.sources import Source
from creditlake.sources.connectors import database, download, world_bank
from creditlake.sources.connectors.base import Remote

# By the key of creditlake.toml that asks for each; the first that is set counts.
_CONNECTORS = {"world_bank": world_bank.remotes, "url": download.remotes, "query": database.remotes}


def remotes(name: str, source: Source) -> list[Remote]:
    return next(connect(name, source) for key, connect in _CONNECTORS.items() if getattr(source, key))
