"""The models that creditlake.toml can name. A new one is a module here and a line below."""

from creditlake.methods.models.base import Model
from creditlake.methods.models.lda import LinearDiscriminant
from creditlake.methods.models.logistic import Logistic
from creditlake.methods.models.ordinal import Ordinal

MODELS: dict[str, type[Model]] = {
    "logistic": Logistic,
    "lda": LinearDiscriminant,
    "ordinal": Ordinal,
}
