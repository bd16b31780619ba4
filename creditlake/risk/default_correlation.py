"""Estimate default correlation from each period's counts, and show how the mixing distribution affects the tail."""

from typing import Any

import polars as pl

from creditlake.data_lake.catalogue.risk import DEFAULT_CORRELATION, MIXING_LAWS
from creditlake.methods.risk import mixture
from creditlake.panel.segments import WHOLE_PORTFOLIO
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows

_MIN_PERIODS = 3
_MIN_BORROWERS = 20
_MIN_DEFAULTS = 5
_TOO_FEW = f"it needs {_MIN_PERIODS} periods of {_MIN_BORROWERS} outcomes, and {_MIN_DEFAULTS} defaults"
_MIN_CORRELATION = 1e-6
_CONFIDENCE_LEVELS = (0.9, 0.95, 0.99, 0.999, 0.9999)
_ESTIMATORS = {"moments": mixture.by_moments, "likelihood": mixture.by_likelihood}


def default_correlation_tables(settings: PortfolioSettings, counts: pl.DataFrame, grades: list[str]) -> TableRows:
    """`counts` has the outcomes `n` and the `defaults` by `period` and `grade`, each perhaps in several rows."""
    counts = counts.group_by("grade", "period").agg(pl.col("n", "defaults").sum())
    overall = _estimates(counts.group_by("period").agg(pl.col("n", "defaults").sum()), WHOLE_PORTFOLIO)
    by_grade = [row for grade in grades for row in _estimates(counts.filter(grade=grade), grade) if "p" in row]
    [likelihood] = [row for row in overall if row["method"] == "likelihood"]
    return {
        DEFAULT_CORRELATION: overall + by_grade,
        MIXING_LAWS: _tail_quantiles(likelihood, settings.portfolio.behaviour.mixture_borrowers),
    }


def _estimates(counts: pl.DataFrame, grade: str) -> list[dict[str, Any]]:
    counts = counts.filter(pl.col("n") >= _MIN_BORROWERS).sort("period")
    n = counts["n"].cast(pl.Float64).to_numpy()
    defaults = counts["defaults"].cast(pl.Float64).to_numpy()
    has_enough = len(n) >= _MIN_PERIODS and min(defaults.sum(), (n - defaults).sum()) >= _MIN_DEFAULTS
    rows = []
    for method, estimate in _ESTIMATORS.items():
        row: dict[str, Any] = {"grade": grade, "method": method, "periods": len(n)}
        if has_enough:
            p, rho = estimate(n, defaults)
            row.update(
                p=p,
                rho=rho,
                joint_pd=mixture.joint_default(p, rho),
                asset_correlation=mixture.asset_correlation(p, rho),
            )
        else:
            row["reason"] = _TOO_FEW
        rows.append(row)
    return rows


def _tail_quantiles(estimate: dict[str, Any], borrowers: int) -> list[dict[str, Any]]:
    if not estimate.get("p"):
        return []
    rows = []
    for name, law in mixture.mixing_laws(estimate["p"], max(estimate["rho"] or 0, _MIN_CORRELATION)).items():
        quantiles = mixture.default_quantiles(law, _CONFIDENCE_LEVELS, borrowers)
        for level, defaults in zip(_CONFIDENCE_LEVELS, quantiles, strict=True):
            rows.append({"law": name, "confidence": level, "borrowers": borrowers, "defaults": defaults})
    return rows
