"""Models of the probability of default (PD). To add one, write a module here and register its class in `MODELS`."""

from creditlake.methods.pd_models.additive.gam import Gam
from creditlake.methods.pd_models.altman import Altman
from creditlake.methods.pd_models.base import Model
from creditlake.methods.pd_models.external import External
from creditlake.methods.pd_models.genetic import Genetic
from creditlake.methods.pd_models.knn import Neighbours
from creditlake.methods.pd_models.lda import LinearDiscriminant
from creditlake.methods.pd_models.logistic import Logistic
from creditlake.methods.pd_models.mlp import Network
from creditlake.methods.pd_models.qda import QuadraticDiscriminant
from creditlake.methods.pd_models.scorecard import ScorecardModel
from creditlake.methods.pd_models.trees.adaboost import AdaBoost
from creditlake.methods.pd_models.trees.boosting import Boosting
from creditlake.methods.pd_models.trees.tree import PrunedTree

MODELS: dict[str, type[Model]] = {
    "logistic": Logistic,
    "scorecard": ScorecardModel,
    "gam": Gam,
    "lda": LinearDiscriminant,
    "qda": QuadraticDiscriminant,
    "altman": Altman,
    "knn": Neighbours,
    "tree": PrunedTree,
    "mlp": Network,
    "adaboost": AdaBoost,
    "genetic": Genetic,
    "boosting": Boosting,
    "external": External,
}
