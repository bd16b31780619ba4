"""Faults that a user can mend. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class CreditlakeError(Exception):
    """Shown as one message, without a traceback."""

    exit_code = 1


class UsageError(CreditlakeError):
    """A command was given something it cannot work with."""

    exit_code = 2


class ConfigError(UsageError):
    """creditlake.toml, or a suite or SQL file beside it, is wrong."""


class InputError(UsageError):
    """A file is absent, empty or unreadable, or lacks a column."""


class NoRows(InputError):
    """A table has only its header."""


class Unreachable(InputError):
    """A server gave no usable answer."""


class DataError(CreditlakeError):
    """The input was read, but no model can stand on it."""


class GateError(CreditlakeError):
    """The quality gate stopped a portfolio. Its findings are published."""

    def __init__(self, message: str, tables: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.tables = tables or {}


class LakeError(CreditlakeError):
    """The lake is locked, damaged or too new."""

    def __init__(self, message: str, file: str | None = None) -> None:
        super().__init__(message)
        self.file = file


def listing(items: Iterable[object], most: int = 12) -> str:
    """A comma-separated list that stays short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that points from a mistyped word to the right one."""
    known = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), known, n=1, cutoff=0.7)
    if close:
        return f"Did you mean '{known[close[0]]}'?"
    return f"Choose from: {listing(known.values(), 30)}."
