"""The models that creditlake.toml can name, by what they learn from."""

from creditlake.methods.design import Outcome
from creditlake.methods.models import MODELS
from creditlake.methods.models.base import Model
from creditlake.methods.ratings import RATING_MODELS

FAMILIES: dict[Outcome, dict[str, type[Model]]] = {"default": MODELS, "rating": RATING_MODELS}
