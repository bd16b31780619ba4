"""Load a workspace's creditlake.toml, and explain any error in it in plain words."""

import codecs
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from creditlake.config.redaction import public_configuration, public_value, url_password
from creditlake.config.schema import Settings
from creditlake.config.secrets import KEEP_PASSWORD_OUT, text_values
from creditlake.errors import ConfigError, UsageError, suggestion

CONFIG_FILE = "creditlake.toml"
LAKE_FOLDER = "data_lake"

# If a key accepts several types, pydantic adds the name of each type that it tried to the error's location.
_TYPE_NAME = re.compile(r"\[key\]|constrained-\w+|(literal|list|function-\w+)\[.*")


@dataclass(frozen=True)
class Workspace:
    """A folder with a creditlake.toml, and the settings that were read from that file."""

    root: Path
    # These may hold a token, and Prefect and Dask log the arguments of a task that fails.
    settings: Settings = field(repr=False)
    config_text: str = field(repr=False)

    @classmethod
    def load(cls, root: Path) -> "Workspace":
        """Return the workspace in this folder. Raise a ConfigError if its configuration is missing or wrong."""
        path = root / CONFIG_FILE
        if not path.is_file():
            raise ConfigError(
                f"There is no {CONFIG_FILE} in {root.resolve()}. Name a workspace with -w, "
                "or start one with `creditlake init` or `creditlake demo`."
            )
        text = read_text(path)
        return cls(root.resolve(), parse(text, str(path)), text)

    @property
    def public_config(self) -> str:
        """The text of the configuration with credentials hidden, which is safe to publish."""
        return public_configuration(self.config_text)

    def select(self, portfolio: str | None) -> list[str]:
        """Return a list with the named portfolio, which must exist, or with every portfolio if none is named."""
        names = list(self.settings.portfolios)
        if portfolio is not None and portfolio not in names:
            raise UsageError(f"{CONFIG_FILE} has no portfolio '{portfolio}'. {suggestion(portfolio, names)}")
        return names if portfolio is None else [portfolio]


def read_text(path: Path) -> str:
    """Return the text of a file that the user edits. Notepad and PowerShell may add a byte-order mark or use UTF-16."""
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None


def parse(text: str, file: str = CONFIG_FILE) -> Settings:
    """Return the settings in this TOML text. An error message calls the text `file`."""
    try:
        document = tomllib.loads(text)
        _refuse_misplaced_passwords(document, file)
        return Settings.model_validate(document)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(
            f"{file} is not valid TOML: {error}. Correct that line. Put text in straight quotes, "
            "and a Windows path in single quotes."
        ) from None
    except ValidationError as error:
        raise ConfigError(f"{file}: {explain_validation_error(error, Settings)}") from None


def _refuse_misplaced_passwords(document: dict[str, Any], file: str) -> None:
    """An address under a key such as `path` cannot work, and the error that it caused would quote its password."""
    for path, value in text_values(document):
        if path[-1] not in ("url", "database", "description") and url_password(value):
            raise ConfigError(f"{file}: {'.'.join(path)}: {KEEP_PASSWORD_OUT}.")


def explain_validation_error(error: ValidationError, section: type[BaseModel], within: tuple[str, ...] = ()) -> str:
    """Return a message that describes each fault in a validation error.

    `section` is the model that failed to validate, and `within` is the path of the TOML table that it was read from.
    """
    faults = error.errors()
    # A mistyped key is reported both as unknown and as missing. Mention only the unknown key, which is the cause.
    unknown_keys = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    return " ".join(_explain_fault(fault, section, within) for fault in unknown_keys or faults)


def _explain_fault(fault: Any, section: type[BaseModel], within: tuple[str, ...]) -> str:
    location = [str(part) for part in fault["loc"] if not _TYPE_NAME.fullmatch(str(part))]
    path = [*within, *location]
    *parents, key = path
    table = f"[{'.'.join(parents)}]" if parents else "the top level"
    if fault["type"] == "extra_forbidden":
        return f"unknown key '{key}' in {table}. {suggestion(key, _allowed_keys(section, location[:-1]))}"
    if fault["type"] == "missing":
        return f"{table} lacks '{key}'. Add it."
    if fault["type"] == "string_pattern_mismatch" and "[key]" in fault["loc"]:
        return f"the name '{key}' in {table} may hold only letters, digits and _. Rename it."
    subject = ".".join(path)
    holds_secret = any(public_value(key, text) != text for _, text in text_values(fault["input"]))
    if not isinstance(fault["input"], dict) and not holds_secret and key not in ("url", "database", "password_env"):
        subject += f" is {fault['input']!r}"
    return f"{subject}: {fault['msg'].removeprefix('Value error, ')}."


def _allowed_keys(section: type[BaseModel], path: list[str]) -> list[str]:
    """Return the keys of the table that is at this path inside the section."""
    steps = iter(path)
    for step in steps:
        annotation: Any = section.model_fields[step].annotation
        if getattr(annotation, "__origin__", None) is dict:
            next(steps)  # Skip the name that the user chose, such as a portfolio's.
        candidates = (annotation, *get_args(annotation))
        section = next(model for model in candidates if isinstance(model, type) and issubclass(model, BaseModel))
    return list(section.model_fields)
