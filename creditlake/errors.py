"""Errors that a user can correct. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class CreditlakeError(Exception):
    """An error that the command line shows as one message, without a traceback."""

    exit_code = 1


class UsageError(CreditlakeError):
    """A command was given something it cannot work with."""

    exit_code = 2


class ConfigError(UsageError):
    """creditlake.toml, or a suite or SQL file beside it, is wrong."""


class InputError(UsageError):
    """A file is missing, empty or unreadable, or lacks a column."""


class NoRowsError(InputError):
    """A table has a header but no rows."""


class UnreachableError(InputError):
    """A server gave no usable answer."""


class DataError(CreditlakeError):
    """The input was read, but no model can be fitted to it or applied to it."""


class GateError(CreditlakeError):
    """The quality gate stopped a portfolio.

    `tables` holds the gate's findings, which are still published. It maps each table's name to its file in the lake.
    """

    def __init__(self, message: str, tables: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.tables = tables or {}


class LakeError(CreditlakeError):
    """The lake is locked or damaged, or was written by a newer release.

    `file` names the damaged file, if the error concerns a single one.
    """

    def __init__(self, message: str, file: str | None = None) -> None:
        super().__init__(message)
        self.file = file


class ScoringWarning(UserWarning):
    """What `creditlake score` would print as a caution, when rows are scored from Python."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return the first `most` items, separated by commas, and say how many more there are."""
    words = [str(item) for item in items]
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most} more"
    return text


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the choice closest to a mistyped word, or lists the choices if none is close."""
    choices_by_folded_name = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), choices_by_folded_name, n=1, cutoff=0.7)
    if matches:
        return f"Did you mean '{choices_by_folded_name[matches[0]]}'?"
    return f"Choose from: {listing(choices_by_folded_name.values(), most=30)}."
