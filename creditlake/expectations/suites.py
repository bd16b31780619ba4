"""Load the shipped suites and the user's own. Both are Great Expectations JSON."""

import json
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from creditlake.config.base import Severity
from creditlake.config.workspace import read_text
from creditlake.errors import ConfigError

_COLUMN_KEYS = ("column", "column_A", "column_B")
_NATIVE_SEVERITIES = {"critical": "stop", "warning": "warn", "info": "warn"}


@dataclass(frozen=True)
class Check:
    """One expectation, and what happens when it fails."""

    suite: str  # shipped, derived or user
    type: str
    kwargs: dict[str, Any]
    severity: str
    description: str
    file: Path | None = None

    @property
    def columns(self) -> list[str]:
        named = [self.kwargs[key] for key in _COLUMN_KEYS if key in self.kwargs]
        return [*named, *self.kwargs.get("column_list", [])]

    def on(self, renamed: dict[str, str], **changes: Any) -> "Check":
        """The same check on columns of other names, or with other arguments."""
        columns = {key: renamed.get(self.kwargs[key], self.kwargs[key]) for key in _COLUMN_KEYS if key in self.kwargs}
        return replace(self, kwargs=self.kwargs | columns | changes)

    def as_json(self) -> dict[str, Any]:
        meta = {"severity": self.severity, "suite": self.suite}
        return {"type": self.type, "kwargs": self.kwargs, "description": self.description, "meta": meta}


def as_suite(name: str, checks: list[Check]) -> str:
    return json.dumps({"name": name, "expectations": [check.as_json() for check in checks]}, indent=1)


def shipped_suite(name: str) -> list[Check]:
    resource = files("creditlake.expectations") / "suites" / f"{name}.json"
    return [_check("shipped", item) for item in json.loads(resource.read_bytes())["expectations"]]


def user_suite(path: Path) -> list[Check]:
    try:
        return [_check("user", item, path) for item in json.loads(read_text(path))["expectations"]]
    except json.JSONDecodeError as error:
        raise ConfigError(f"{path} is not valid JSON: {error}. Mend that line.") from None
    except (KeyError, TypeError, AttributeError):
        raise ConfigError(
            f"{path} is not a Great Expectations suite. Write it as "
            '{"expectations": [{"type": ..., "kwargs": {...}, "meta": {"severity": "warn"}}]}.'
        ) from None


def _check(suite: str, item: dict[str, Any], file: Path | None = None) -> Check:
    native = item.get("severity", "critical")
    severity = (item.get("meta") or {}).get("severity", _NATIVE_SEVERITIES.get(native, native))
    if severity not in get_args(Severity):
        raise ConfigError(f"{file}: '{severity}' is no severity. Use warn, quarantine or stop.")
    kwargs = dict(item["kwargs"])
    terms = ", ".join(f"{key} {value}" for key, value in kwargs.items() if key != "column")
    plain = item["type"].removeprefix("expect_").replace("_", " ") + (f" ({terms})" if terms else "")
    return Check(suite, item["type"], kwargs, severity, item.get("description") or f"expected {plain}", file)
