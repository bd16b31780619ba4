"""Plain writing to the terminal. Users' text is never read as markup or as control codes."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = 10_000  # a log or a pipe gets whole lines
    return screen


def plain(value: object, style: str = "") -> Text:
    return Text(_CONTROL.sub("\ufffd", str(value)), style=style)


def say(message: str = "", style: str = "", stderr: bool = False) -> None:
    console(stderr).print(plain(message, style), soft_wrap=True)


def complain(message: str) -> None:
    say(f"Error: {message}", "red", stderr=True)


@contextmanager
def progress(first: str) -> Iterator[None]:
    """Show the flow's reports: as a spinner on a terminal, and as lines elsewhere."""
    screen = console(stderr=True)
    with screen.status(plain(first)) as status:

        class Handler(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                (status.update if screen.is_terminal else screen.print)(plain(record.getMessage()))

        logger, handler = logging.getLogger("creditlake.progress"), Handler()
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
