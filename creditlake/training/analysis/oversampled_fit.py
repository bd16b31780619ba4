"""Fit a model on oversampled defaults, if the settings ask for that and the model can use them."""

from typing import Any

from creditlake.methods.pd_models.base import Model
from creditlake.methods.pd_models.genetic import Genetic
from creditlake.methods.pd_models.knn import Neighbours
from creditlake.methods.pd_models.logistic import Logistic
from creditlake.methods.pd_models.mlp import Network
from creditlake.methods.pd_models.trees.boosting import Boosting
from creditlake.methods.pd_models.trees.tree import PrunedTree
from creditlake.methods.preprocessing.oversampling import oversample
from creditlake.methods.training_data import Design, FitSettings, Target

# Each of these calibrates its PDs on the rows without their copies. Any other model would give PDs that are too high.
_CORRECT_THEIR_PDS = (Logistic, Neighbours, PrunedTree, Network, Boosting, Genetic)


def fit_model(
    model_class: type[Model], design: Design, target: Target, options: Any, fit_settings: FitSettings
) -> Model:
    """With oversampling, the statistic `oversampling_factor` says how many times the fit counted each default."""
    if fit_settings.oversample_to is None:
        return model_class.fit(design, target, options, fit_settings)
    oversampled = oversample(target, fit_settings.oversample_to)
    factor = oversampled.factor if issubclass(model_class, _CORRECT_THEIR_PDS) else 1.0
    model = model_class.fit(design, oversampled if factor > 1 else target, options, fit_settings)
    model.statistics["oversampling_factor"] = factor
    if factor > 1:
        model.estimator += f", defaults oversampled {factor:.1f} times"
    elif oversampled.factor > 1:
        model.cautions.append("The setting tuning.oversample_to does not apply to this type of model.")
    return model
