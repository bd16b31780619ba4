"""The formats that a source can name. A new one is a module here and a line below."""

from creditlake.sources.formats import governance, macro_series, observations, rating_actions
from creditlake.sources.formats.base import MACRO, OBSERVATIONS, RATINGS, Format

FORMATS = {
    "table": Format(OBSERVATIONS, observations.read),
    "macro_series": Format(MACRO, macro_series.read),
    "governance": Format(MACRO, governance.read),
    "rating_actions": Format(RATINGS, rating_actions.read),
}
