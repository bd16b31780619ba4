"""Query the published tables for one portfolio."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import duckdb

Row = dict[str, Any]

# Releases before 0.2 published no status, but gave a PD of 1 to the borrowers that they knew to be in default.
CURRENT_SCORES = """(select * replace (coalesce(status, if(pd = 1, 'default', 'performing')) as status)
    from current_scores where portfolio = $portfolio)"""
PERFORMING_SCORES = f"(from {CURRENT_SCORES} where status not in ('default', 'closed', 'refused'))"
SAMPLE_LABEL = "sample || if(is_replay, ' (replayed)', '')"

# A recalibration adds this to the estimator of each of its models.
_RECALIBRATED = re.compile(r"; version (\d+) recalibrated")


@dataclass
class PortfolioTables:
    """A connection to the published tables, and the name of the portfolio that its queries are about."""

    db: duckdb.DuckDBPyConnection
    portfolio: str

    def rows(self, sql: str) -> list[Row]:
        """Return the rows of a query.

        The query may use the parameters $portfolio, $model and $version (those of the champion), and $tested_version.
        """
        # Look up only the parameters that the query uses, because the lookups are themselves queries.
        parameters: dict[str, Any] = {}
        if "$portfolio" in sql:
            parameters["portfolio"] = self.portfolio
        if "$model" in sql:
            parameters["model"] = self.champion.get("model")
        if "$version" in sql:
            parameters["version"] = self.version
        if "$tested_version" in sql:
            parameters["tested_version"] = self.tested_version
        result = self.db.execute(sql, parameters)
        names = [name for name, *_ in result.description]
        return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def row(self, sql: str) -> Row:
        """Return the first row of a query, or an empty dict if it has no rows."""
        rows = self.rows(sql)
        return rows[0] if rows else {}

    @cached_property
    def last_run(self) -> Row:
        """The portfolio's latest run. It is empty if the portfolio has never run."""
        return self.row(
            "select as_of, status, message from runs where portfolio = $portfolio order by run_id desc limit 1"
        )

    @cached_property
    def has_results(self) -> bool:
        """Whether any run got as far as publishing the results of the data quality checks."""
        return bool(self.row("select 1 from data_quality where portfolio = $portfolio limit 1"))

    @cached_property
    def champion(self) -> Row:
        """The champion's row of the table `models`. It is empty if the portfolio has no model."""
        return self.row("from models where portfolio = $portfolio and status = 'champion'")

    @property
    def version(self) -> int | None:
        """The version in use. It need not be the newest, which may await approval or have been rejected."""
        return self.champion.get("model_version")

    @cached_property
    def fitted_versions(self) -> dict[int, int]:
        """For each version, the one whose test results describe it: itself, or the fit that it recalibrates."""
        fitted: dict[int, int] = {}
        for row in self.rows(
            """select model_version, string_agg(estimator) as estimator from models where portfolio = $portfolio
            group by model_version order by model_version"""
        ):
            version = row["model_version"]
            parent = _RECALIBRATED.search(row["estimator"] or "")
            fitted[version] = fitted[int(parent[1])] if parent else version
        return fitted

    @property
    def tested_version(self) -> int | None:
        """The version whose test results describe the champion. A recalibrated version has none of its own."""
        return self.fitted_versions[self.version] if self.version else None

    @property
    def tested_version_name(self) -> str:
        if self.tested_version == self.version:
            return f"version {self.version}"
        return f"version {self.tested_version}, which version {self.version} recalibrates"
