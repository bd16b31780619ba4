"""The points scorecard. Users' pickles may name its class by this path."""

from creditlake.methods.pd_models.scorecard.model import ScorecardModel
from creditlake.methods.pd_models.scorecard.options import ScorecardOptions

__all__ = ["ScorecardModel", "ScorecardOptions"]
