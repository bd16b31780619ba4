"""What a connector gives to ingest."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from creditlake.errors import ConfigError


@dataclass(frozen=True)
class Pull:
    data: bytes | None  # None if it has not changed
    validators: dict[str, str] = field(default_factory=dict)  # to be sent with the next request


@dataclass(frozen=True)
class Remote:
    """`pull(workspace, validators)` raises Unreachable when it gets no usable answer."""

    name: str  # published, so without any secret
    pull: Callable[[Path, dict[str, str]], Pull]


def secret(variable: str) -> str:
    if not (value := os.environ.get(variable, "").strip()):
        raise ConfigError(f"The environment variable {variable} is not set. Set it where creditlake runs.")
    return value
