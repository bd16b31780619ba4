"""The types that a connector returns to the ingest stage."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Pull:
    """The result of fetching a remote input once."""

    data: bytes | None  # None if the input has not changed
    # HTTP headers for the next request, such as If-None-Match, which let the server say that nothing has changed.
    validators: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Remote:
    """One remote input. `pull(workspace, validators)` fetches it, or raises UnreachableError."""

    name: str  # It is published, so it must not contain a secret.
    pull: Callable[[Path, dict[str, str]], Pull]
