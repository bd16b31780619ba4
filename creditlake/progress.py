"""Report how far a stage of a run has come, and measure what it costs.

The code that does the work calls `expect` and `advance`. Outside a stage, these calls do nothing. The reports go to a
logger, on which the command line listens.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

log = logging.getLogger("creditlake.progress")

_MEMORY_SAMPLE_SECONDS = 0.05
_MIN_SHARE_FOR_ESTIMATE = 0.05  # The first few rows say little about the pace.

_counting = threading.Lock()  # A stage's threads share its meter.


@dataclass
class Meter:
    """The progress and the cost of one stage."""

    label: str
    rows: int = 0  # the rows that the stage has finished
    expected_rows: int = 0
    seconds: float = 0
    peak_memory_bytes: int = 0
    started: float = field(default_factory=time.monotonic)
    counted: float | None = None  # when rows were last added
    has_ended: bool = False

    @property
    def seconds_left(self) -> float | None:
        """An estimate from the pace up to the last count of rows, or None if there is no basis for one."""
        if not _MIN_SHARE_FOR_ESTIMATE * self.expected_rows < self.rows < self.expected_rows:
            return None
        now = time.monotonic()
        expected_seconds = ((self.counted or now) - self.started) * self.expected_rows / self.rows
        left = self.started + expected_seconds - now
        return left if left > 0 else None

    def add(self, *, rows: int = 0, expected_rows: int = 0, peak_memory_bytes: int = 0) -> None:
        with _counting:
            if rows:
                self.rows += rows
                self.counted = time.monotonic()
            self.expected_rows += expected_rows
            self.peak_memory_bytes = max(self.peak_memory_bytes, peak_memory_bytes)

    def report(self) -> None:
        log.info("%s", self.label, extra={"meter": self})


_current: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def measured(label: str) -> Iterator[Meter]:
    """Measure the block as one stage. The meter has its seconds and its peak memory once the block has ended."""
    import psutil

    meter = Meter(label)
    process = psutil.Process()
    has_ended = threading.Event()

    # The system keeps only the peak of the whole process, so a stage's own peak has to be sampled.
    def watch_memory() -> None:
        while True:
            is_last = has_ended.wait(_MEMORY_SAMPLE_SECONDS)
            meter.add(peak_memory_bytes=process.memory_info().rss)
            if is_last:
                return

    watcher = threading.Thread(target=watch_memory, daemon=True)
    watcher.start()
    token = _current.set(meter)
    meter.report()
    try:
        yield meter
    finally:
        meter.seconds = time.monotonic() - meter.started
        _current.reset(token)
        has_ended.set()
        watcher.join()
        meter.has_ended = True


def expect(rows: int) -> None:
    """Add to the rows that the current stage is going to work through."""
    if meter := _current.get():
        meter.add(expected_rows=rows)
        meter.report()


def advance(rows: int) -> None:
    """Add to the rows that the current stage has finished."""
    if meter := _current.get():
        meter.add(rows=rows)
        meter.report()


class Shares:
    """The progress of work that goes through the same rows in several steps, as a refit does."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._counted_rows = 0
        expect(rows)

    def reach(self, share: float) -> None:
        """Say that this share of the work is done. It is shown as the same share of the rows."""
        rows = round(share * self._rows)
        advance(rows - self._counted_rows)
        self._counted_rows = rows


def include(part: Meter) -> None:
    """Count for the current stage what another process has measured for a part of it."""
    if meter := _current.get():
        meter.add(rows=part.rows, expected_rows=part.expected_rows, peak_memory_bytes=part.peak_memory_bytes)
        meter.report()
