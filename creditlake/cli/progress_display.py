"""Show the progress of a run: as a bar on a terminal, and as a few plain lines in a pipe."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table

from creditlake.cli.terminal import console, plain
from creditlake.progress import Meter, log

SECONDS_BETWEEN_LINES = 30
_BAR_WIDTH = 24


def describe(meter: Meter) -> str:
    """Return a line such as "loans: score, 250,000 of 1,000,000 rows, about 40 s left"."""
    parts = [meter.label]
    if meter.expected_rows:
        parts.append(f"{meter.rows:,} of {max(meter.rows, meter.expected_rows):,} rows")
    elif meter.rows:
        parts.append(f"{meter.rows:,} rows")
    if (left := meter.seconds_left) is not None:
        parts.append(f"about {math.ceil(left)} s left" if left < 120 else f"about {round(left / 60)} min left")
    return ", ".join(parts)


class _Bar(logging.Handler):
    """Rich draws this object again several times a second."""

    def __init__(self, first_message: str) -> None:
        super().__init__()
        self._meters = [Meter(first_message, has_ended=True)]
        self._spinner = Spinner("dots")

    def emit(self, record: logging.LogRecord) -> None:
        meter = vars(record)["meter"]
        if not any(meter is shown for shown in self._meters):
            self._meters = [*(shown for shown in self._meters if not shown.has_ended), meter]

    def __rich__(self) -> RenderableType:
        """One line for each stage that is running. With Dask, each portfolio has one."""
        meters = self._meters
        lines = Table.grid(padding=(0, 1))
        for meter in [meter for meter in meters if not meter.has_ended] or meters[-1:]:
            bar = ProgressBar(meter.expected_rows, meter.rows, width=_BAR_WIDTH)
            lines.add_row(bar if meter.expected_rows else self._spinner, plain(describe(meter)))
        return lines


class _Lines(logging.Handler):
    """One line when a stage starts, and a further one now and then while it lasts."""

    def __init__(self, screen: Console) -> None:
        super().__init__()
        self._screen = screen
        self._printed: dict[str, tuple[Meter, float]] = {}  # by label, the meter and the time of its last line

    def emit(self, record: logging.LogRecord) -> None:
        meter = vars(record)["meter"]
        earlier, printed_at = self._printed.get(meter.label, (None, 0))
        if earlier is not meter or time.monotonic() - printed_at >= SECONDS_BETWEEN_LINES:
            self._printed[meter.label] = (meter, time.monotonic())
            self._screen.print(plain(describe(meter)))


@contextmanager
def show_progress(first_message: str) -> Iterator[None]:
    screen = console(stderr=True)
    bar = _Bar(first_message)
    handler = bar if screen.is_terminal else _Lines(screen)
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        if screen.is_terminal:
            with Live(bar, console=screen, transient=True, refresh_per_second=8):
                yield
        else:
            yield
    finally:
        log.removeHandler(handler)
