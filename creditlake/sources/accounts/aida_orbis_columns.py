"""Recognise an AIDA or Orbis export, and match its columns to the items on the chart."""

from typing import NamedTuple

from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError, listing, suggestion
from creditlake.sources.accounts.aida_orbis_headers import Column, label_key, parse_headers
from creditlake.sources.accounts.aida_orbis_labels import VOCABULARIES, Vocabulary
from creditlake.sources.accounts.chart import ITEMS
from creditlake.sources.cells import Cells

# Exports start with a column of row numbers that has no header, and so gets this name.
_ROW_NUMBER_COLUMN = "column_1"


class Term(NamedTuple):
    """One of the amounts that are added to give an item."""

    columns: list[Column]  # usually one for each year
    is_required: bool


# One way to get an item: the terms to add.
Alternative = list[Term]


def preferred_label(alternatives: str) -> str:
    """Return the first of several labels that are separated by `|`."""
    return alternatives.split(" |")[0]


def closest_vocabulary(cells: Cells, provider: str | None = None) -> Vocabulary:
    """Return the vocabulary, of this provider or of any, that has the most of the table's labels."""
    keys = {column.key for column in parse_headers(cells.names)}
    candidates = [vocabulary for vocabulary in VOCABULARIES if provider in (None, vocabulary.provider)]
    return max(candidates, key=lambda vocabulary: len(keys & _keys(*vocabulary.formulas)))


def recognises(cells: Cells, provider: str) -> bool:
    """Return whether the table has the provider's columns for total assets, with a currency in their headers."""
    vocabulary = closest_vocabulary(cells)
    amounts = {column.key for column in parse_headers(cells.names) if column.currency}
    has_total_assets = any(_keys(terms) <= amounts for terms in vocabulary.items["total_assets"].split("|"))
    return vocabulary.provider == provider and has_total_assets


def likely_provider(cells: Cells) -> str | None:
    """Return the provider whose id and items the table has, even if it lacks total assets, or None."""
    vocabulary = closest_vocabulary(cells)
    columns = parse_headers(cells.names)
    # A lender's own table may have the same labels, but it does not put a year after the currency.
    amounts = {column.key for column in columns if column.currency and not column.name.endswith(column.currency)}
    has_id = bool(_keys(vocabulary.ids) & {column.key for column in columns})
    return vocabulary.provider if has_id and amounts & _keys(*vocabulary.items.values()) else None


def _keys(*formulas: str) -> set[str]:
    return {label_key(label) for formula in formulas for label in formula.replace(" + ", "|").split("|")}


class ExportColumns:
    """The meaning of the columns of one export.

    `id` is the column that identifies a firm. `descriptors` names the column for each detail of a firm, such as its
    sector. `alternatives` holds the ways to get each item that the export has, with the preferred one first.
    `accruals` holds the columns of accruals whose label does not say whether they are assets or liabilities.
    """

    def __init__(self, cells: Cells, vocabulary: Vocabulary, source: Source, portfolio: Portfolio) -> None:
        self.file = cells.file
        self.vocabulary = vocabulary
        self._columns = parse_headers(cells.names)
        self._used_keys: set[str] = set()
        self._undated_headers: set[str] = set()
        # A column can be found by its label or by its whole header.
        self._columns_by_key: dict[str, list[Column]] = {}
        for column in self._columns:
            for key in {column.key, label_key(column.name)}:
                self._columns_by_key.setdefault(key, []).append(column)

        self._require_mapped_columns(source)
        self.closing_dates = self.find(vocabulary.closing_date)
        self.last_years = self.find(vocabulary.last_year)
        self._formulas = {item: text for item, text in (vocabulary.items | source.columns).items() if item in ITEMS}
        found = {item: self._find_alternatives(formula) for item, formula in self._formulas.items()}
        self.alternatives = {item: alternatives for item, alternatives in found.items() if alternatives}
        if "total_assets" not in self.alternatives:
            raise self._total_assets_error()
        mapped_columns = self.item_columns()
        accruals = self._dated(self._with_label(vocabulary.accruals)) if vocabulary.accruals else []
        self.accruals = [column for column in accruals if column not in mapped_columns]
        self.descriptors = self._find_descriptors(source, portfolio)

        id_labels = portfolio.id or vocabulary.ids
        id_columns = self.find(id_labels)
        if not id_columns:
            raise InputError(
                f"{self.file} has no column '{preferred_label(id_labels)}'. Add it to the {vocabulary.provider} "
                "export, or name the column that identifies a firm with `id`, or with --id for `init`."
            )
        self.id = id_columns[0]

    def find(self, alternatives: str) -> list[Column]:
        """Return the columns of the first of these labels that the file has, without those that repeat a header."""
        for label in alternatives.split("|"):
            if columns := self._with_label(label):
                # AIDA's labels for the result in equity and in the income statement differ only in case.
                by_header: dict[tuple[object, ...], Column] = {}
                for column in sorted(columns, key=lambda column: column.label != label.strip()):
                    by_header.setdefault((column.year_label, column.unit_factor, column.currency), column)
                return list(by_header.values())
        return []

    def item_columns(self) -> dict[Column, str]:
        """Return each column that contributes to an item, with one such item."""
        return {
            column: item
            for item, alternatives in self.alternatives.items()
            for terms in alternatives
            for term in terms
            for column in term.columns
        }

    def notes(self) -> list[str]:
        """Say which columns are not used, and which items the export gives only in part."""
        notes = []
        for item, formula in self._formulas.items():
            labels = [label.strip(" ?") for label in formula.split("|")[-1].split(" + ")]
            lacking = [f"'{label}'" for label in labels if not self._dated(self.find(label))]
            if lacking and "?" in formula and item in self.alternatives:
                notes.append(f"{item} may be too low, because the export lacks {listing(lacking)}")
            elif item not in self.alternatives and len(lacking) < len(labels):
                notes.append(
                    f"{item} is left empty, because the export lacks {listing(lacking)}; "
                    "export every term, or give your own sum under `columns`"
                )
        labels = [term.columns[0].label for term in self.alternatives["total_assets"][0]]
        if len(labels) > 1:
            notes.append(f"total assets are taken as {' + '.join(labels)}")
        if self._undated_headers:
            notes.append(
                f"not used, because the export has no column '{preferred_label(self.vocabulary.closing_date)}' "
                f"to give their year: {listing(sorted(self._undated_headers))}"
            )
        unused_labels = {column.label for column in self._columns if column.key not in self._used_keys}
        if unused_labels := unused_labels - {_ROW_NUMBER_COLUMN}:
            notes.append(f"not on the chart of items, so not used: {listing(sorted(unused_labels))}")
        return notes

    def _with_label(self, label: str) -> list[Column]:
        """Return all the columns that have this label or this whole header, and record that they are used."""
        columns = self._columns_by_key.get(label_key(label), [])
        self._used_keys.update(column.key for column in columns)
        return columns

    def _dated(self, columns: list[Column]) -> list[Column]:
        """Drop the columns of relative years, if the export does not say which year is a firm's last."""
        if self.last_years or any(column.year_label == (0, None) for column in self.closing_dates):
            return columns
        self._undated_headers.update(column.name for column in columns if column.year is None)
        return [column for column in columns if column.year is not None]

    def _require_mapped_columns(self, source: Source) -> None:
        for name, formula in source.columns.items():
            first_term = formula.split("+")[0]
            if not self.find(first_term):
                labels = [column.label for column in self._columns]
                raise InputError(f"{self.file} has no column '{formula}' for '{name}'. {suggestion(formula, labels)}")

    def _find_descriptors(self, source: Source, portfolio: Portfolio) -> dict[str, str]:
        configured = {name: label for name, label in source.columns.items() if name not in ITEMS}
        if portfolio.target:
            configured.setdefault(portfolio.target, portfolio.target)
        matches = {name: self.find(labels) for name, labels in (self.vocabulary.descriptors | configured).items()}
        for name, label in configured.items():
            if len(matches[name]) > 1:
                raise InputError(
                    f"{self.file} has '{label}' for several years, but it is not on the chart of items. "
                    "Give the full name of one of its columns."
                )
        return {name: columns[0].name for name, columns in matches.items() if columns}

    def _find_alternatives(self, formula: str) -> list[Alternative]:
        """Return the alternatives for which the file has every required column."""
        alternatives = []
        for alternative in formula.split("|"):
            terms = [
                Term(self._dated(self.find(label)), is_required=not label.strip().startswith("?"))
                for label in alternative.split(" + ")
            ]
            found = [term for term in terms if term.columns]
            if found and all(term.columns for term in terms if term.is_required):
                alternatives.append(found)
        return alternatives

    def _total_assets_error(self) -> InputError:
        formula = self._formulas["total_assets"]
        for alternative in formula.split("|"):
            terms = [self.find(label) for label in alternative.split(" + ")]
            if all(terms):
                return InputError(
                    f"{self.file} does not say which year '{terms[0][0].name}' is. Add the column "
                    f"'{preferred_label(self.vocabulary.closing_date)}' to the export, or export named years."
                )
        return InputError(
            f"{self.file} is an {self.vocabulary.provider} export that lacks total assets. "
            f"Export it again with the column '{preferred_label(formula)}' for each year."
        )
