"""Turn the gate's findings on one file into published rows, alerts and errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from creditlake.columns import ENTITY, IDENTITY_FAILURES, KNOWN_VALUES, LINE, PERIOD, READ_ERROR
from creditlake.config.base import Frequency
from creditlake.config.schema import Portfolio
from creditlake.data_lake.state import Alert, AlertKind, Severity
from creditlake.errors import CreditlakeError, DataError, GateError, listing
from creditlake.expectations.derived import FEW_ROWS, KEY_CHECKS
from creditlake.expectations.gate import Finding
from creditlake.panel.periods import period_start
from creditlake.portfolios.specifications import remedy_for_misread_pds
from creditlake.sources.cells import Cells

# The value in one of these columns is itself the reason why a row failed.
_REASON_COLUMNS = (READ_ERROR, *IDENTITY_FAILURES.values())
# In a smaller period, a few bad rows would stop a portfolio by chance.
_MIN_PERIOD_ROWS = 200
_WARNINGS_IN_ALERT = 2
_MAX_VALUE_LENGTH = 80


@dataclass(frozen=True)
class Findings:
    cells: Cells
    findings: list[Finding]
    portfolio: Portfolio
    # If `cells` hold numbers in place of their text, this reads that text for the rows at ascending positions.
    read_text: Callable[[pl.Series], pl.DataFrame] | None = None

    def is_quarantined(self) -> pl.Series:
        rows = [row for finding in self._with_action("quarantine") for row in finding.rows or ()]
        return pl.repeat(False, self.cells.frame.height, eager=True).scatter(rows, True)

    def data_quality_table(self) -> list[dict[str, Any]]:
        return [
            {
                "suite": finding.check.suite,
                "expectation": finding.check.type,
                "column_name": self._column_name(finding),
                "severity": finding.action or finding.check.severity,
                "success": finding.success,
                "checked_rows": self.cells.frame.height,
                "unexpected_count": None if finding.rows is None else len(finding.rows) + finding.tolerated,
                "description": finding.check.description if finding.success else self._describe(finding),
            }
            for finding in self.findings
        ]

    def quarantine_table(self) -> pl.DataFrame:
        """Rows that stop the portfolio are listed too, because the user needs their line numbers."""
        parts = [self._failed_rows(finding) for finding in self._with_action("quarantine", "stop") if finding.rows]
        return pl.concat(parts).sort("line", maintain_order=True) if parts else pl.DataFrame()

    def first_failures(self, *actions: str) -> pl.Series:
        """For each row, the first expectation that it failed with one of these actions, or null."""
        reasons = pl.Series("reason", [None] * self.cells.frame.height, dtype=pl.String)
        sentence = pl.concat_str("column_name", "reason", separator=": ", ignore_nulls=True)
        for finding in reversed(self._with_action(*actions)):
            if finding.rows:
                reasons = reasons.scatter(finding.rows, self._failed_rows(finding).select(sentence).to_series())
        return reasons

    def alerts(self, material_share: float) -> list[Alert]:
        """A finding on less than this share of the file's rows is only information."""
        file = self.cells.file
        height = self.cells.frame.height
        is_quarantined = self.is_quarantined()
        alerts = []

        def add_alert(subject: str, message: str, rows: int) -> None:
            severity: Severity = "warning" if rows >= material_share * height else "info"
            alerts.append(Alert(kind=AlertKind.DATA_QUALITY, subject=subject, severity=severity, message=message))

        if count := int(is_quarantined.sum()):
            message = f"{file}: {count:,} of {height:,} rows are quarantined; see the quarantine table."
            add_alert(f"{file} (quarantine)", message, count)
        # A row that is quarantined needs no warning as well.
        warnings = [
            finding
            for finding in self._with_action("warn")
            if not (finding.rows and is_quarantined.gather(finding.rows).all())
        ]
        if warnings:
            message = f"{file}: {'. '.join(map(self._describe, warnings[:_WARNINGS_IN_ALERT]))}."
            if len(warnings) > _WARNINGS_IN_ALERT:
                message += f" {len(warnings) - _WARNINGS_IN_ALERT} more in the data_quality table."
            # An expectation on the file as a whole concerns all its rows.
            add_alert(file, message, max(len(finding.rows) if finding.rows else height for finding in warnings))
        return alerts

    def reason_to_stop(self, frequency: Frequency, source_has_other_files: bool) -> CreditlakeError | None:
        """Why the portfolio cannot go on with this file, or None if it can."""
        if stopping := self._with_action("stop"):
            finding = stopping[0]
            if finding.check.suite == "derived" and finding.check.type in KEY_CHECKS:
                return self._duplicate_keys_error(finding)
            return GateError(
                f"{self.cells.file} breaks a rule that stops the portfolio: {self._describe(finding)}. "
                "Correct the file, or lower the rule's severity."
            )
        # A file with very few rows is judged together with the source's other files.
        if source_has_other_files and self.cells.frame.height < FEW_ROWS:
            return None
        return self._quarantine_limit_error(frequency)

    def _with_action(self, *actions: str) -> list[Finding]:
        return [finding for finding in self.findings if finding.action in actions]

    def _cells_at(self, rows: list[int]) -> pl.DataFrame:
        """The cells of some failing rows, as the file spells them."""
        cells = self.cells.frame[rows]
        if self.read_text is None:
            return cells
        positions, text = self._text_of_failing_rows
        return cells.with_columns(text[positions.search_sorted(pl.Series(rows, dtype=pl.UInt32))])

    @cached_property
    def _text_of_failing_rows(self) -> tuple[pl.Series, pl.DataFrame]:
        """It is read once for all findings. A warning quotes only its first row."""
        assert self.read_text is not None
        rows = [row for finding in self._with_action("quarantine", "stop") for row in finding.rows or ()]
        rows += [finding.rows[0] for finding in self._with_action("warn") if finding.rows]
        positions = pl.Series(rows, dtype=pl.UInt32).unique().sort()
        return positions, self.read_text(positions)

    def _quarantine_limit_error(self, frequency: Frequency) -> GateError | None:
        """The limit applies to the file as a whole, and to each period that has enough rows."""
        if not self._with_action("quarantine"):
            return None
        limit = self.portfolio.gate.max_quarantined_share
        rows = self.cells.frame.select(start=period_start(PERIOD, frequency), quarantined=self.is_quarantined())
        by_period = rows.drop_nulls("start").group_by("start").agg(pl.sum("quarantined"), n=pl.len()).sort("start")
        counts = [("", int(rows["quarantined"].sum()), rows.height)]
        for start, quarantined, n in by_period.filter(pl.col("n") >= _MIN_PERIOD_ROWS).rows():
            counts.append((f" in the period from {start}", quarantined, n))

        for where, quarantined, n in counts:
            if quarantined > limit * n:
                commonest = max(self._with_action("quarantine"), key=lambda finding: len(finding.rows or ()))
                remedy = remedy_for_misread_pds(self.portfolio, commonest.check.columns)
                remedy = remedy or "Correct the file, or change the rule, the column's type or the limit."
                return GateError(
                    f"{self.cells.file}: {quarantined:,} of {n:,} rows{where} would be quarantined "
                    f"({quarantined / n:.1%}), and gate.max_quarantined_share is {limit:.1%}. "
                    f"The commonest cause is {self._describe(commonest)}. {remedy}"
                )
        return None

    def _duplicate_keys_error(self, finding: Finding) -> DataError:
        key = finding.check.columns
        rows = self.cells.frame[finding.rows or []]
        example = rows.join(rows.head(1).select(key), key, "semi")
        if example.height > 1:
            lines = f"lines {listing(example[LINE], 5)}"
        else:
            lines = f"line {example[LINE][0]} and in another batch"
        return DataError(
            f"{self.cells.file} has duplicate keys in {rows.height:,} rows: {self._column_name(finding)} = "
            f"{listing(example.select(key).row(0))} appears on {lines}. Remove the repeats, "
            'set `period` if an id returns over time, or set gate.duplicate_keys = "quarantine".'
        )

    def _column_name(self, finding: Finding) -> str | None:
        """The columns of the expectation, under the names that the user knows."""
        user_names = {ENTITY: self.portfolio.id or "entity", PERIOD: self.portfolio.period or "period"}
        columns = [name for name in finding.check.columns if name not in (*_REASON_COLUMNS, KNOWN_VALUES)]
        return ", ".join(user_names.get(name, name) for name in columns) or None

    def _cell_values(self, finding: Finding) -> pl.Expr:
        columns = [name for name in finding.check.columns if name in self.cells.frame.columns]
        return pl.concat_str(columns, separator=", ") if columns else pl.lit(None, pl.String)

    def _describe(self, finding: Finding) -> str:
        """What was expected, and what was seen."""
        column = self._column_name(finding)
        expected = f"{column}: {finding.check.description}" if column else finding.check.description
        if not finding.rows:
            return f"{expected}, but {finding.observed} was seen" if finding.observed else expected
        line, value = self._cells_at(finding.rows[:1]).select(LINE, value=self._cell_values(finding)).row(0)
        count = f"{len(finding.rows):,} rows differ, the first" if len(finding.rows) > 1 else "one row differs,"
        example = f" ({value[:_MAX_VALUE_LENGTH]})" if value else ""
        return f"{expected}, but {count} on line {line}{example}"

    def _failed_rows(self, finding: Finding) -> pl.DataFrame:
        value_is_reason = any(name in _REASON_COLUMNS for name in finding.check.columns)
        return self._cells_at(finding.rows or []).select(
            line=LINE,
            entity_id=ENTITY,
            period=PERIOD,
            expectation=pl.lit(finding.check.type),
            column_name=pl.lit(self._column_name(finding), pl.String),
            value=pl.lit(None, pl.String) if value_is_reason else self._cell_values(finding),
            reason=self._cell_values(finding) if value_is_reason else pl.lit(finding.check.description),
            row=pl.struct(self.cells.names).struct.json_encode(),
        )
