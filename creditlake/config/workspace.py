"""Load a workspace's creditlake.toml, and say plainly what is wrong with it."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from creditlake.config.schema import Settings
from creditlake.errors import ConfigError, UsageError, suggestion

CONFIG_FILE = "creditlake.toml"
LAKE_FOLDER = "data_lake"

_SECRET_PARAMETER = re.compile(
    r"""([?&][\w-]*(?:key|token|secret|sig|pass|pwd|auth|credential)[\w-]*=)[^&\s"']*""", re.I
)
_TYPE_NAME = re.compile(r"\[key\]|constrained-\w+|(literal|list|function-\w+)\[.*")
_PASSWORD = re.compile(r"(://[^/@\s:]*:)[^/\s]*@")


@dataclass(frozen=True)
class Workspace:
    root: Path
    settings: Settings
    config_text: str

    @classmethod
    def load(cls, root: Path) -> "Workspace":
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
        """The configuration as it may be published."""
        return without_secrets(self.config_text)

    def select(self, portfolio: str | None) -> list[str]:
        """The named portfolio, or all of them."""
        names = list(self.settings.portfolios)
        if portfolio is not None and portfolio not in names:
            raise UsageError(f"{CONFIG_FILE} has no portfolio '{portfolio}'. {suggestion(portfolio, names)}")
        return names if portfolio is None else [portfolio]


def without_secrets(text: str) -> str:
    """Blank the parameters of an address that look like credentials, and any password in one."""
    return _PASSWORD.sub(r"\1***@", _SECRET_PARAMETER.sub(r"\1***", text))


def read_text(path: Path) -> str:
    """A file that the user edits, as Notepad or PowerShell may have saved it."""
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None


def parse(text: str, file: str = CONFIG_FILE) -> Settings:
    try:
        return Settings.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(
            f"{file} is not valid TOML: {error}. Mend that line: text goes in straight quotes, "
            "and a Windows path in single ones."
        ) from None
    except ValidationError as error:
        raise ConfigError(f"{file}: {explain(error, Settings)}") from None


def explain(error: ValidationError, section: type[BaseModel], within: tuple[str, ...] = ()) -> str:
    """`section` is what failed to validate, and `within` the table that holds it."""
    faults = error.errors()
    # A mistyped key also shows as a missing one; the typo is the cause.
    unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    return " ".join(_explain(fault, section, within) for fault in unknown or faults)


def _explain(fault: Any, section: type[BaseModel], within: tuple[str, ...]) -> str:
    # Of a key that takes several types, pydantic names each one that was tried.
    path = [*within, *(str(part) for part in fault["loc"] if not _TYPE_NAME.fullmatch(str(part)))]
    key, table = path[-1], f"[{'.'.join(path[:-1])}]" if path[:-1] else "the top level"
    if fault["type"] == "extra_forbidden":
        return f"unknown key '{key}' in {table}. {suggestion(key, _keys_at(section, path[len(within) : -1]))}"
    if fault["type"] == "missing":
        return f"{table} lacks '{key}'. Add it."
    if fault["type"] == "string_pattern_mismatch" and "[key]" in fault["loc"]:
        return f"the name '{key}' in {table} may hold only letters, digits and _. Rename it."
    found = "" if isinstance(fault["input"], dict) else f" is {fault['input']!r}"
    return f"{'.'.join(path)}{found}: {fault['msg'].removeprefix('Value error, ')}."


def _keys_at(section: type[BaseModel], path: list[str]) -> list[str]:
    steps = iter(path)
    for step in steps:
        annotation: Any = section.model_fields[step].annotation
        if getattr(annotation, "__origin__", None) is dict:
            next(steps)  # the name that the user chose
        options = (annotation, *get_args(annotation))
        section = next(o for o in options if isinstance(o, type) and issubclass(o, BaseModel))
    return list(section.model_fields)
