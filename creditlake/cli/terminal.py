"""Write to the terminal. Text from users is never interpreted as markup or as control codes."""

import re

from rich.console import Console
from rich.text import Text

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_UNLIMITED_WIDTH = 10_000


def console(stderr: bool = False) -> Console:
    """Return a console for standard output or standard error."""
    screen = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = _UNLIMITED_WIDTH  # Lines are not wrapped in a log file or a pipe.
    return screen


def plain(value: object, style: str = "") -> Text:
    """Return the value as text in which every control character, except tab and newline, is replaced."""
    return Text(_CONTROL_CHARACTERS.sub("\ufffd", str(value)), style=style)


def say(message: str = "", style: str = "", stderr: bool = False) -> None:
    console(stderr).print(plain(message, style), soft_wrap=True)


def print_error(message: str) -> None:
    """Print an error message on standard error."""
    say(f"Error: {message}", "red", stderr=True)
