"""The kinds of portfolio. A kind decides how a portfolio's features and outcomes are made from its input rows.

To add a kind, write a subclass of `base.PortfolioKind` in a module of this package, and list it in KINDS.
"""

from typing import Any

from creditlake.config.schema import Portfolio
from creditlake.methods.model_registry import FAMILIES
from creditlake.portfolios.base import PortfolioKind
from creditlake.portfolios.behavioural import Behavioural
from creditlake.portfolios.corporate import Corporate
from creditlake.portfolios.rating_target import RatedCorporate, RatedRetail
from creditlake.portfolios.retail import Retail
from creditlake.portfolios.sovereign import Sovereign
from creditlake.portfolios.specifications import specification

KINDS: dict[str, PortfolioKind] = {
    "retail": Retail(),
    "corporate": Corporate(),
    "sovereign": Sovereign(),
    "behavioural": Behavioural(),
}
# The variants for a target that is a rating, or another ordered class, rather than a default flag.
_RATED_KINDS: dict[str, PortfolioKind] = {"retail": RatedRetail(), "corporate": RatedCorporate()}


def is_for_ratings(model: str) -> bool:
    """Return whether this type of model can learn only from ratings, and not from defaults."""
    return model in FAMILIES["rating"] and model not in FAMILIES["default"]


def kind_of(portfolio: Portfolio) -> PortfolioKind:
    """Return the portfolio's kind. This is the rated variant if it sets `target_order` or lists a rating model."""
    model_types = map(portfolio.model_type, portfolio.models or ())
    is_rated = portfolio.target_order is not None or any(map(is_for_ratings, model_types))
    if is_rated and portfolio.kind in _RATED_KINDS:
        return _RATED_KINDS[portfolio.kind]
    return KINDS[portfolio.kind]


def model_options(portfolio: Portfolio, model: str) -> Any:
    """Return the model's validated options: the kind's defaults, overridden by those in creditlake.toml."""
    return specification(portfolio, kind_of(portfolio), model).options
