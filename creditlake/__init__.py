"""creditlake: a scheduled credit-risk pipeline.

The public names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from creditlake import _moved

if TYPE_CHECKING:  # Type checkers and documentation tools read this block. It never runs.
    from creditlake.api.workspace import open_workspace
    from creditlake.methods.estimators.knn_imputer import NearestNeighbourImputer
    from creditlake.methods.estimators.ordinal_logit import OrdinalLogit
    from creditlake.methods.estimators.scorecard import Scorecard
    from creditlake.methods.missing_data.little_mcar import little_mcar
    from creditlake.methods.validation.psi import psi
    from creditlake.sources.table import read_table

    __version__: str

__all__ = ["NearestNeighbourImputer", "OrdinalLogit", "Scorecard", "little_mcar", "open_workspace", "psi", "read_table"]

_MODULE_BY_NAME = {
    "NearestNeighbourImputer": "creditlake.methods.estimators.knn_imputer",
    "OrdinalLogit": "creditlake.methods.estimators.ordinal_logit",
    "Scorecard": "creditlake.methods.estimators.scorecard",
    "little_mcar": "creditlake.methods.missing_data.little_mcar",
    "open_workspace": "creditlake.api.workspace",
    "psi": "creditlake.methods.validation.psi",
    "read_table": "creditlake.sources.table",
}

_moved.install()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("creditlake")
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module 'creditlake' has no attribute {name!r}")
    return getattr(import_module(_MODULE_BY_NAME[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
