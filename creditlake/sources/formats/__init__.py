"""The formats that a source can name. To add one, write a module here and list it in FORMATS."""

from creditlake.sources.accounts import aida_orbis_columns, xbrl_sec
from creditlake.sources.accounts.aida_orbis_labels import AIDA, ORBIS
from creditlake.sources.cells import Cells
from creditlake.sources.formats import governance, macro_series, observations, providers, rating_actions, wide_history
from creditlake.sources.formats.base import MACRO, OBSERVATIONS, RATINGS, Format

FORMATS = {
    "table": Format(OBSERVATIONS, observations.read),
    "wide_history": Format(OBSERVATIONS, wide_history.read),
    "aida": providers.export_format(AIDA.provider),
    "orbis": providers.export_format(ORBIS.provider),
    "xbrl": providers.filing_format(xbrl_sec.from_xbrl, xbrl_sec.is_xbrl),
    "sec_facts": providers.filing_format(xbrl_sec.from_sec, xbrl_sec.is_sec),
    "macro_series": Format(MACRO, macro_series.read),
    "governance": Format(MACRO, governance.read),
    "rating_actions": Format(RATINGS, rating_actions.read),
}


def provider_of(cells: Cells, complete_only: bool = False) -> str | None:
    """Return the name of the format of company accounts that these cells have, or None.

    An export that lacks total assets is recognised too, unless `complete_only` is set. Reading it gives an error that
    tells the user what to export.
    """
    for name, source_format in FORMATS.items():
        if source_format.recognises and source_format.recognises(cells):
            return name
    provider = None if complete_only else aida_orbis_columns.likely_provider(cells)
    return provider.lower() if provider else None
