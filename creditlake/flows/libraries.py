"""Import large libraries quickly, and ahead of their use.

The stages import each library only when they need it, because a night with nothing new needs few of them.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000
_CHECKING_AND_FITTING = (
    "pandas",
    "great_expectations",
    "scipy.stats",
    "scipy.optimize",
    "sklearn.metrics",
    "sklearn.model_selection",
    "statsmodels.discrete.discrete_model",
)


def collect_garbage_rarely() -> None:
    """With the default settings, the garbage collector spends seconds on the libraries, during import and at exit."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector, and then exempt from it what the block has imported.

    Modules live as long as the process, so each search through their millions of objects would be wasted.
    """
    modules_before = len(sys.modules)
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules_before:
            gc.freeze()
        if was_enabled:
            gc.enable()


def load_libraries() -> None:
    """Import the libraries that every refit needs."""
    with importing():
        for name in _CHECKING_AND_FITTING:
            import_module(name)
