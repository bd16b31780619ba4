"""The tables, charts and notes that make up a section of the report, and the formatting of their values."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, ClassVar, NamedTuple, Self

from creditlake.report.queries import Row

_FRACTION_NAMES = re.compile(r"(^|_)(pd|rate|share|confidence|coverage|within|exact|probability)(_|$)")
_AMOUNT_NAMES = re.compile(r"(^|_)(ead|loss|var|rwa|capital|shortfall|contribution|buffers|add_on)$")
_ACRONYMS = re.compile(r"\b(auc|pd|psi|ks|ead|rwa|lgd|irb|es|rmse|f1)\b")

# These lengths are in characters.
_MAX_TEXT_LENGTH = 400
_HALF_PAGE_WIDTH = 62
_COLUMN_GAP = 3

# Each traffic light is shown with a sign and a word, so that colour is never the only signal.
STATUS_SIGNS = {"green": "✓", "amber": "!", "red": "✕", "unknown": "?", "note": "i"}


def heading(name: str) -> str:
    """Return the heading for a column's name, for example "Mean PD" for mean_pd."""
    words = _ACRONYMS.sub(lambda match: match[0].upper(), name.replace("_", " "))
    words = re.sub(r"\bvar\b", "VaR", words).replace("p value", "p-value").replace("add on", "add-on")
    if words.startswith("p-"):
        return words
    return words[:1].upper() + words[1:]


def format_value(name: str, value: Any) -> str:
    """Return a value as the report shows it.

    A quantity has the same column name in every table, so the name decides whether a float is shown as a p-value, a
    percentage, an amount or a plain number.
    """
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return _format_float(name, value)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    text = str(value)
    return text if len(text) <= _MAX_TEXT_LENGTH else text[:_MAX_TEXT_LENGTH] + "…"


def _format_float(name: str, value: float) -> str:
    if name.endswith("p_value"):
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if _FRACTION_NAMES.search(name):
        if 0 < value < 0.00005:  # This would be rounded to 0.00%.
            return "<0.01%"
        return f"{value:.2%}" if value < 0.1 else f"{value:.1%}"
    if _AMOUNT_NAMES.search(name) and name != "log_loss":
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:,.2f}"
    decimals = 1 if "points" in name or abs(value) >= 1000 else 3
    return f"{value:,.{decimals}f}".replace("-", "−")


class GridColumn(NamedTuple):
    name: str
    heading: str
    is_numeric: bool


@dataclass
class Grid:
    """A table in the report."""

    kind: ClassVar[str] = "grid"

    title: str
    rows: list[Row]
    max_rows: int = 15
    collapsed: bool = False  # Whether the reader must click the title to see the table.
    full_table: str = ""  # The published table that has the rows beyond `max_rows`.

    @property
    def columns(self) -> list[GridColumn]:
        """The columns to show. A column that has only nulls is left out."""
        columns = []
        for name in self.rows[0]:
            first_value = next((row[name] for row in self.rows if row[name] is not None), None)
            if first_value is not None:
                columns.append(GridColumn(name, heading(name), is_numeric=type(first_value) in (int, float)))
        return columns

    @property
    def wide(self) -> bool:
        """Whether the table needs the full width of the page."""
        width = 0
        for column in self.columns:
            cell_widths = [len(format_value(column.name, row[column.name])) for row in self.rows[: self.max_rows]]
            # A heading can wrap onto two lines, but not within a word.
            heading_width = max([len(column.heading) // 2, *map(len, column.heading.split())])
            width += max(heading_width, *cell_widths) + _COLUMN_GAP
        return width > _HALF_PAGE_WIDTH

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass
class KeyFigures:
    """A few figures in large type."""

    kind: ClassVar[str] = "key_figures"

    row: Row

    def __bool__(self) -> bool:
        return any(self.row.values())


@dataclass
class Note:
    """A paragraph of text."""

    kind: ClassVar[str] = "note"

    text: str

    def __bool__(self) -> bool:
        return bool(self.text)


@dataclass
class Chart:
    """A Vega-Lite specification, and the rows that it draws."""

    kind: ClassVar[str] = "chart"

    title: str
    rows: list[Row]
    spec: dict[str, Any]
    wide: bool = False

    @property
    def spec_with_data(self) -> dict[str, Any]:
        values = [{name: _json_value(value) for name, value in row.items()} for row in self.rows]
        return {**self.spec, "data": {"values": values}}

    def __bool__(self) -> bool:
        return bool(self.rows)


def _json_value(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.5g}")  # Five significant digits are enough for a chart, and keep the file small.
    if value is None or isinstance(value, int):
        return value
    return format_value("", value)


# A block is false when it has nothing to show.
Block = Grid | KeyFigures | Note | Chart


@dataclass
class Section:
    """A heading, an introduction and the blocks under them."""

    title: str
    intro: str = ""
    blocks: list[Block] = field(default_factory=list)

    @classmethod
    def from_blocks(cls, title: str, intro: str, *blocks: Block | None) -> Self:
        """Return a section with those of the blocks that have something to show."""
        return cls(title, intro, [block for block in blocks if block])
