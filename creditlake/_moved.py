"""Keep the module paths of earlier releases importable, for users' scripts and pickles.

A pickle names each class by its module path, so it loads only if that path can still be imported. The paths below
are those of the public names, and of the classes that a fitted estimator contains. The instance attributes of those
classes must keep their names too.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_CURRENT_PATHS = {
    "creditlake.methods.binning": "creditlake.methods.preprocessing.binning",
    "creditlake.methods.donors": "creditlake.methods.missing_data.knn",
    "creditlake.methods.drift": "creditlake.methods.validation.psi",
    "creditlake.methods.mcar": "creditlake.methods.missing_data.little_mcar",
    "creditlake.methods.models.scorecard": "creditlake.methods.pd_models.scorecard",
    "creditlake.methods.neighbours": "creditlake.methods.estimators.knn_imputer",
    "creditlake.methods.ordinal_logit": "creditlake.methods.estimators.ordinal_logit",
    "creditlake.methods.pd_models.scorecard_points": "creditlake.methods.pd_models.scorecard.bin_log_odds",
    "creditlake.methods.scorecard": "creditlake.methods.estimators.scorecard",
}
# For each old module path, the current name of each class that had another name there.
_CURRENT_CLASS_NAMES = {"creditlake.methods.models.scorecard": {"Scorecard": "ScorecardModel"}}
# Python imports a package before the modules in it, so an old package must exist too. It is empty.
_OLD_PACKAGES = {"creditlake.methods.models"}


class _OldPathImporter:
    """An import finder and loader that fills an old module with the public names of the current one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in _CURRENT_PATHS and name not in _OLD_PACKAGES:
            return None
        loader: Any = self  # Inheriting from importlib.abc.Loader would add a slow import to every start.
        return ModuleSpec(name, loader, is_package=name in _OLD_PACKAGES)

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create an ordinary empty module."""

    def exec_module(self, old_module: ModuleType) -> None:
        old_path = old_module.__name__
        if old_path in _OLD_PACKAGES:
            return
        current_module = import_module(_CURRENT_PATHS[old_path])
        for name, value in vars(current_module).items():
            if not name.startswith("_"):
                setattr(old_module, name, value)
        for old_name, current_name in _CURRENT_CLASS_NAMES.get(old_path, {}).items():
            setattr(old_module, old_name, getattr(current_module, current_name))


def install() -> None:
    """Add the importer after Python's own finders, so that it is asked only about modules that have no file."""
    if not any(isinstance(finder, _OldPathImporter) for finder in sys.meta_path):
        sys.meta_path.append(_OldPathImporter())
