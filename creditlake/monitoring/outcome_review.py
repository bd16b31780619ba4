"""Review the champion's whole record of outcomes: the pooled back-tests, and the alerts that are open.

Alerts are worked out afresh from the record in every run. The record holds each row's first score, so neither a refit
nor a new period can remove the evidence for an alert.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from creditlake.columns import DEFAULT
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import Alert, AlertKind, ModelId, Severity
from creditlake.methods.validation.sequential import GradeAuc
from creditlake.monitoring import level_review, ranking_review
from creditlake.monitoring.level_review import POOLED_TESTS_PER_YEAR, LevelFinding, LevelRule
from creditlake.monitoring.outcome_series import OutcomeSeries
from creditlake.monitoring.ranking_review import RankingFinding, Reference
from creditlake.panel.segments import WHOLE_PORTFOLIO
from creditlake.run.settings import PortfolioSettings

_PERIODS_PER_YEAR = {"month": 12, "quarter": 4, "year": 1}
# A segment's problem is critical only if its excess defaults are this share of those expected in the whole portfolio.
_MATERIAL_SEGMENT_SHARE = 0.05
# All segments together get this share of the whole portfolio's chance of a false critical alert.
_SEGMENTS_SHARE_OF_LEVEL = 0.25

Segment = tuple[str, str]  # the column, and its value
_WHOLE: Segment = (WHOLE_PORTFOLIO, WHOLE_PORTFOLIO)


@dataclass(frozen=True)
class OutcomeRecord:
    """Sums of the scores with a known outcome, by `segment_by`, `segment` and the period's `label`."""

    first_scores: pl.DataFrame  # the `period_sums` of each row's first score from outside training
    test_scores: pl.DataFrame  # those of the test rows of the version in use
    published: pl.DataFrame  # the sums of DEFAULT and of the `pd` that the version in use publishes for every row


@dataclass
class OutcomeReview:
    pooled_tests: list[dict[str, Any]] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    # If the whole portfolio's PDs are still too low, the first and the last period that show it.
    too_low: tuple[date, date] | None = None


@dataclass(frozen=True)
class Reviewer:
    settings: PortfolioSettings
    manifest: Manifest  # of the version in use
    manifest_of: Callable[[int], Manifest]
    baseline: ModelId
    step_months: int | None
    is_as_given: bool = False  # whether the champion's PDs were made elsewhere, and are not calibrated

    def review(self, record: OutcomeRecord) -> OutcomeReview:
        review = OutcomeReview()
        first_series = self._series(record.first_scores)
        test_series = self._series(record.test_scores)
        segments = dict.fromkeys([*first_series, *test_series])
        findings = {s: self._level_finding(first_series.get(s), test_series.get(s), s, len(segments)) for s in segments}
        whole = findings.get(_WHOLE)
        for segment, finding in findings.items():
            if finding:
                alert = self._level_alert(record.published, segment, finding, whole)
                review.alerts.append(alert)
                if segment == _WHOLE and alert.severity == "critical":
                    review.too_low = (finding.since, finding.last_period)
            series = first_series.get(segment)
            rows = level_review.pooled_rows(series) if series else []
            if segment == _WHOLE:
                rows += self._review_ranking(review, series, test_series.get(segment))
            review.pooled_tests += [{**row, "segment_by": segment[0], "segment": segment[1]} for row in rows]
        return review

    @property
    def _rows_per_horizon(self) -> float:
        return max(1, self.settings.portfolio.horizon_months / self.step_months) if self.step_months else 1

    def _series(self, sums: pl.DataFrame) -> dict[Segment, OutcomeSeries]:
        by_segment = sums.partition_by("segment_by", "segment", as_dict=True)
        return {
            (column, value): OutcomeSeries.of(rows, self._rows_per_horizon)
            for (column, value), rows in sorted(by_segment.items())
        }

    def _level_finding(
        self, series: OutcomeSeries | None, tested: OutcomeSeries | None, segment: Segment, segment_count: int
    ) -> LevelFinding | None:
        thresholds = self.settings.monitoring_thresholds
        is_corrected = segment != _WHOLE and thresholds.correction == "holm"
        warning = LevelRule.for_warnings(thresholds, segment_count if is_corrected else 1)
        level = self.manifest.level
        training_defaults = level.training_defaults / self._rows_per_horizon if level and not self.is_as_given else None
        share = _SEGMENTS_SHARE_OF_LEVEL if is_corrected else 1
        critical = warning.for_critical_alerts(share, _PERIODS_PER_YEAR[self.settings.frequency], training_defaults)
        return _open_level_finding(series, tested, critical) or _open_level_finding(series, tested, warning)

    def _level_alert(
        self, published: pl.DataFrame, segment: Segment, finding: LevelFinding, whole: LevelFinding | None
    ) -> Alert:
        """The severity follows what the PDs that are published now would miss on the finding's rows."""
        thresholds = self.settings.monitoring_thresholds
        column, value = segment
        rows = published.filter(pl.col("label").is_between(finding.since, finding.last_period), segment_by=column)
        defaults, expected = rows.filter(segment=value).select(DEFAULT, "pd").sum().row(0)
        is_material = defaults - expected >= _MATERIAL_SEGMENT_SHARE * float(rows["pd"].sum())
        counts = finding.counts
        level = self.manifest.level

        severity: Severity = "critical" if finding.is_critical and is_material else "warning"
        if segment != _WHOLE and whole and counts.p_value(whole.counts.ratio) >= thresholds.calibration_red:
            severity = "info"
            action = "The segment is no worse than the whole portfolio; see that alert."
        elif defaults < (1 + thresholds.material_default_excess) * expected:
            severity = "warning"
            action = f"Version {self.manifest.version} covers those outcomes. The alert closes when later ones agree."
        elif self.is_as_given:
            action = "The PDs are published as given. Tell the model's owner, or set recalibrate = true in its options."
        elif level and level.is_stated and level.target != "recent":
            action = "The PDs follow the calibration target in creditlake.toml, which no rule changes. Review it."
        else:
            action = "Recalibrate or refit, unless a temporary shock explains it; see the backtests table."
        subject = "portfolio" if segment == _WHOLE else f"{column} = {value}"
        where = "" if segment == _WHOLE else f" where {subject}"
        message = (
            f"PDs are too low{where}: {counts.defaults / counts.n:.2%} defaulted "
            f"{finding.series.describe(finding.window)}, against a mean PD of {counts.expected / counts.n:.2%}."
        )
        return Alert(kind=AlertKind.CALIBRATION, subject=subject, severity=severity, message=message, action=action)

    def _review_ranking(
        self, review: OutcomeReview, series: OutcomeSeries | None, tested: OutcomeSeries | None
    ) -> list[dict[str, Any]]:
        thresholds = self.settings.monitoring_thresholds
        # Each period is tested in several windows, so even a yearly portfolio has more than one test a year.
        tests_per_year = max(2, _PERIODS_PER_YEAR[self.settings.frequency])
        levels: dict[Severity, float] = {
            "critical": thresholds.calibration_red / tests_per_year,
            "warning": thresholds.calibration_red / min(tests_per_year, POOLED_TESTS_PER_YEAR),
        }
        for severity, level in levels.items():
            finding = ranking_review.open_finding(series, self._reference, thresholds, level) if series else None
            if finding and tested and ranking_review.is_cleared_by(finding, tested, thresholds):
                finding = None
            if finding is None and tested:
                finding = ranking_review.open_finding(tested, self._reference, thresholds, level)
                if finding and series and ranking_review.has_recovered_since(finding, series, thresholds):
                    finding = None
            if finding:
                review.alerts.append(_ranking_alert(finding, severity))
                break
        rows = [ranking_review.baseline_rows(part, self._baseline_reference) for part in (series, tested) if part]
        return list({(row["sample"], row["period"]): row for part in rows for row in part}.values())

    def _reference(self, label: dict[str, Any]) -> Reference | None:
        """The baseline or, for live rows, the version's own test AUC if that is higher."""
        references = [self._baseline_reference(label)]
        if label["sample"] == "live":
            references.append(self._development(ModelId(label["model_version"], label["model"])))
        return max(filter(None, references), key=lambda reference: reference.auc.auc, default=None)

    def _baseline_reference(self, label: dict[str, Any]) -> Reference | None:
        """None for rows that were scored before the baseline was set, and for those that set it."""
        if label["model_version"] < self.baseline.version:
            return None
        fits = {_fit_of(self.manifest_of(version)) for version in (label["model_version"], self.baseline.version)}
        if label["sample"] == "test" and len(fits) == 1:
            return None
        return self._development(self.baseline)

    def _development(self, model: ModelId) -> Reference | None:
        result = self.manifest_of(model.version).development.get(model.model)
        if result is None or result.auc is None or model.version < self.baseline.version:
            return None
        return Reference(model.version, GradeAuc(result.auc, result.auc_std_error))


def _fit_of(manifest: Manifest) -> str:
    return manifest.fitted_by or manifest.run_id


def _open_level_finding(
    series: OutcomeSeries | None, tested: OutcomeSeries | None, rule: LevelRule
) -> LevelFinding | None:
    """The test rows of the version in use may close a finding of the record, or show one of their own."""
    finding = level_review.open_finding(series, rule) if series else None
    if finding and not (tested and level_review.is_cleared_by(finding, tested, rule)):
        return finding
    finding = level_review.open_finding(tested, rule) if tested else None
    return None if finding and series and level_review.has_recovered_since(finding, series, rule) else finding


def _ranking_alert(finding: RankingFinding, severity: Severity) -> Alert:
    reference = finding.reference
    return Alert(
        kind=AlertKind.DISCRIMINATION,
        subject="portfolio",
        severity=severity,
        message=f"The grades rank worse: AUC {finding.auc.auc:.3f} {finding.series.describe(finding.window)}, "
        f"against {reference.auc.auc:.3f} at the development of version {reference.version}.",
        action="Look for a changed feature, then refit. To accept a lower AUC, set decisions.baseline_version.",
    )
