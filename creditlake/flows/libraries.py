"""Import the libraries that checking and fitting need, ahead of their use.

The stages import each library only when they need it, because a night with nothing new needs none of them.
"""

from importlib import import_module

_LIBRARIES = (
    "pandas",
    "great_expectations",
    "scipy.stats",
    "scipy.optimize",
    "sklearn.metrics",
    "sklearn.model_selection",
    "statsmodels.discrete.discrete_model",
)


def load_libraries() -> None:
    for name in _LIBRARIES:
        import_module(name)
