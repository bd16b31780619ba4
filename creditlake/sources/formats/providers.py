"""Build the formats for company accounts in a provider's layout. The layout identifies the firm and the period."""

from collections.abc import Callable
from functools import partial

from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.sources import readers
from creditlake.sources.accounts import aida_orbis, aida_orbis_columns
from creditlake.sources.cells import Cells, stack
from creditlake.sources.formats.base import OBSERVATIONS, Format
from creditlake.sources.formats.observations import with_outcome


def export_format(provider: str) -> Format:
    """Return the format for the exports of AIDA or of Orbis, in any language that has a vocabulary."""

    def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
        parts = [
            aida_orbis.to_long(cells, aida_orbis_columns.closest_vocabulary(cells, provider), source, portfolio)
            for cells in readers.read_members(data, file, source)
        ]
        return with_outcome(stack(parts, file), source, portfolio)

    return Format(OBSERVATIONS, read, recognises=partial(aida_orbis_columns.recognises, provider=provider))


def filing_format(
    to_statements: Callable[[list[Cells], str, Source, Portfolio], Cells], recognises: Callable[[Cells], bool]
) -> Format:
    """Return the format for filings that `to_statements` turns into a row for each firm and year."""

    def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
        cells = to_statements(readers.read_members(data, file, source), file, source, portfolio)
        # A filing has no target column. The defaults may come from another source of the portfolio.
        return with_outcome(cells, source, portfolio.model_copy(update={"target": None}))

    return Format(OBSERVATIONS, read, recognises)
