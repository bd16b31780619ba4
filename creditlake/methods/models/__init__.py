"""Models of default. A new one is a module here and a line below."""

from creditlake.methods.models.adaboost import AdaBoost
from creditlake.methods.models.altman import Altman
from creditlake.methods.models.base import Model
from creditlake.methods.models.boosting import Boosting
from creditlake.methods.models.genetic import Genetic
from creditlake.methods.models.knn import Neighbours
from creditlake.methods.models.lda import LinearDiscriminant
from creditlake.methods.models.logistic import Logistic
from creditlake.methods.models.mlp import Network
from creditlake.methods.models.qda import QuadraticDiscriminant
from creditlake.methods.models.scorecard import Scorecard
from creditlake.methods.models.tree import PrunedTree

MODELS: dict[str, type[Model]] = {
    "logistic": Logistic,
    "scorecard": Scorecard,
    "lda": LinearDiscriminant,
    "qda": QuadraticDiscriminant,
    "altman": Altman,
    "knn": Neighbours,
    "tree": PrunedTree,
    "mlp": Network,
    "adaboost": AdaBoost,
    "genetic": Genetic,
    "boosting": Boosting,
}
