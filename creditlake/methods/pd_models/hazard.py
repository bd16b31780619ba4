"""A discrete-time hazard model that extends a scoring model's PD to other horizons.

Time is divided into steps of equal length. The hazard of step k is the probability of default in that step, for a
borrower who has not defaulted before it. Its log-odds are a_k + b_k s + c'm, where s is the scoring model's log-odds
and m are macroeconomic values. Both s and m are taken at the start of the first step.

`outcomes` is always a matrix with a row for each observation and a column for each step. A cell is 1 if the borrower
has defaulted by the end of that step, 0 if not, and NaN if that is unknown.
"""

from typing import Any, Self

import numpy as np
from pydantic import BaseModel
from scipy.special import chdtrc, expit, log_expit, logit, ndtr

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.pd_models.base import INTERCEPT, TINY
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.methods.regression.likelihood import sandwich
from creditlake.methods.regression.logit import information, newton, shift_to
from creditlake.methods.training_data import FitError
from creditlake.methods.validation.metrics import default_metrics

_MIN_DEFAULTS = 10  # A step with fewer defaults shares its parameters with a neighbouring step.
_MAX_CELLS = 600_000  # If rows times steps is larger, the fit uses a seeded sample of the rows.
_RIDGE = 1e-3  # keeps the estimates finite if the score separates the classes in a step
_PERIOD_TERM = "(period)"
_PERIODS_DIFFER_LEVEL = 0.01


class Hazard(BaseModel):
    step_months: int
    anchor: int  # the number of steps in the scoring model's own horizon
    observed_steps: int  # Steps after these had no training rows, and repeat the last observed hazard.
    intercepts: list[float]  # a_k for each step
    slopes: list[float]  # b_k for each step
    macro: dict[str, tuple[float, float]] = {}  # the training mean and the slope of each macroeconomic series
    level_offsets: list[float] = []  # added to the intercepts when the scoring model's PDs are shifted

    @classmethod
    def fit(
        cls,
        log_odds: Floats,
        macro: dict[str, Floats],
        outcomes: Floats,
        entities: np.ndarray,
        step_months: int,
        anchor: int,
        start_steps: Integers | None = None,
    ) -> tuple[Self, list[dict[str, Any]]]:
        """Return the model, and a table of its coefficients with standard errors clustered by entity.

        The fit is a logistic regression with one observation for each step in which a row was at risk. `start_steps`
        numbers the rows' dates in steps. Later steps are observed in later periods than the first, so a crisis would
        pass for an effect of the step. If periods differ, their default rate is therefore a further term, and the
        model that is returned is that of an average period.
        """
        rows, steps = _sample_cells_at_risk(outcomes)
        y = outcomes[rows, steps].astype(np.int64)
        if min(y.sum(), len(y) - y.sum()) < 2:
            raise FitError("there are too few borrowers with and without a default")
        group_of_step = _group_steps(np.bincount(steps, weights=y, minlength=outcomes.shape[1]))
        group_count = int(group_of_step.max()) + 1
        macro_means = {name: float(np.nanmean(values[rows])) for name, values in macro.items() if _varies(values)}

        # The columns are an intercept for each group of steps, a slope for each group, and the macroeconomic series.
        group_dummies = np.eye(group_count)[group_of_step[steps]]
        score = log_odds.clip(logit(PD_LIMIT), logit(1 - PD_LIMIT))[rows]
        centred_macro = [np.nan_to_num(macro[name][rows] - mean) for name, mean in macro_means.items()]
        X = np.column_stack([group_dummies, group_dummies * score[:, None], *centred_macro])
        beta, std_errors = _fit_clustered_logit(X, y, entities[rows])
        terms = list(macro_means)
        if start_steps is not None:
            index = _period_index(start_steps[rows] + steps, steps, y, expit(X @ beta), anchor)
            if index is not None:
                beta, std_errors = _fit_clustered_logit(np.column_stack([X, index]), y, entities[rows])
                terms.append(_PERIOD_TERM)
        intercepts, slopes, macro_slopes = np.split(beta[: X.shape[1]], [group_count, 2 * group_count])

        hazard = cls(
            step_months=step_months,
            anchor=anchor,
            observed_steps=int(steps.max()) + 1,
            intercepts=intercepts[group_of_step].tolist(),
            slopes=slopes[group_of_step].tolist(),
            macro={name: (macro_means[name], slope) for name, slope in zip(macro_means, macro_slopes, strict=True)},
        )
        first_horizons = [step_months * (1 + int(np.argmax(group_of_step == group))) for group in range(group_count)]
        return hazard, _coefficient_rows(first_horizons, terms, beta, std_errors)

    def at_level(self, shift: float, log_odds: Floats | None = None) -> Self:
        """Return the model for PDs whose log-odds are shifted, with every later step moved to the same base rate.

        A shift would otherwise fade from later steps, whose slopes are below 1. With the unshifted `log_odds` of a
        sample, each step's mean hazard moves by the same odds ratio as the mean PD. Without, every step gets `shift`.
        """
        step_shifts = np.full(len(self.slopes), shift)
        if log_odds is not None and shift:
            mean_change = logit(expit(log_odds + shift).mean()) - logit(expit(log_odds).mean())
            for step, (intercept, slope) in enumerate(zip(self.intercepts, self.slopes, strict=True)):
                step_log_odds = intercept + slope * log_odds
                rate = expit(logit(expit(step_log_odds).mean()) + mean_change)
                step_shifts[step] = shift_to(rate, step_log_odds, np.ones(len(log_odds)))
        return self.model_copy(update={"level_offsets": (step_shifts - shift * np.array(self.slopes)).tolist()})

    def intensities(self, pd: Floats, macro: dict[str, Floats]) -> Floats:
        """Return -ln(1 - hazard) for each row and step.

        The steps within the scoring model's own horizon are scaled so that together they give exactly its PD.
        """
        intensities = self._unscaled_intensities(pd, macro, slice(None))
        intensities[:, : self.anchor] *= _scaling(pd, intensities[:, : self.anchor].sum(axis=1))[:, None]
        return intensities

    def _unscaled_intensities(self, pd: Floats, macro: dict[str, Floats], steps: slice | list[int]) -> Floats:
        macro_effect = np.zeros(len(pd))
        for name, (mean, slope) in self.macro.items():
            macro_effect += slope * np.nan_to_num(macro[name] - mean)
        intercepts = np.add(self.intercepts, self.level_offsets or 0)[steps]
        score = logit(pd.clip(PD_LIMIT, 1 - PD_LIMIT))
        log_odds = intercepts + score[:, None] * np.array(self.slopes)[steps] + macro_effect[:, None]
        return -log_expit(-log_odds).clip(max=-TINY)

    def cumulative(self, pd: Floats, macro: dict[str, Floats]) -> Floats:
        """Return each row's PD up to the end of each step. No hazard is negative, so it never falls with the step."""
        cumulative_pd = -np.expm1(-np.cumsum(self.intensities(pd, macro), axis=1))
        return np.where(pd[:, None] >= 1, 1, cumulative_pd)

    def test(self, pd: Floats, macro: dict[str, Floats], outcomes: Floats) -> list[dict[str, Any]]:
        """Return a table that compares each step's hazards with the defaults of the borrowers at risk in that step.

        The cumulative rates are Kaplan-Meier estimates.
        """

        # There may be millions of test rows, so only one step's hazards are in memory at a time.
        def unscaled(step: int) -> Floats:
            return self._unscaled_intensities(pd, macro, [step])[:, 0]

        scaling = _scaling(pd, sum(map(unscaled, range(len(self.slopes[: self.anchor]))), np.zeros(len(pd))))
        is_at_risk = _at_risk(outcomes)
        predicted_survival = 1.0
        observed_survival = 1.0
        table = []
        for step in np.flatnonzero(is_at_risk.any(axis=0)).tolist():
            intensities = unscaled(step) * (scaling if step < self.anchor else 1)
            predicted = -np.expm1(-intensities[is_at_risk[:, step]])
            observed = outcomes[is_at_risk[:, step], step].astype(float)
            predicted_survival *= 1 - predicted.mean()
            observed_survival *= 1 - observed.mean()
            metrics = {figure.metric: figure.value for figure in default_metrics(predicted, observed)}
            table.append(
                {
                    "horizon_months": self.step_months * (step + 1),
                    "mean_hazard": predicted.mean(),
                    "n": len(observed),
                    "defaults": int(observed.sum()),
                    "auc": metrics["auc"],
                    "cumulative_pd": 1 - predicted_survival,
                    "cumulative_default_rate": 1 - observed_survival,
                }
            )
        return table


def forward_hazard_ratio(cumulative_pd: Floats, start_steps: Floats, length_steps: float) -> Floats:
    """Return, for each row, the cumulative hazard over a later window divided by that over the first of its length.

    The hazard is constant within a step, and the last step's continues beyond the term structure.
    """
    totals = np.pad(-np.log1p(-cumulative_pd.clip(PD_LIMIT, 1 - PD_LIMIT)), ((0, 0), (1, 0)))
    rows = np.arange(len(totals))

    def total_at(steps: Floats) -> Floats:
        whole = np.minimum(steps.astype(int), totals.shape[1] - 2)
        return totals[rows, whole] + (steps - whole) * (totals[rows, whole + 1] - totals[rows, whole])

    later = total_at(start_steps + length_steps) - total_at(start_steps)
    return np.maximum(later / total_at(np.full(len(rows), length_steps)), TINY)


def _scaling(pd: Floats, total_intensity: Floats) -> Floats:
    """Return the factor by which intensities with this total give exactly the PD."""
    return -np.log1p(-pd.clip(PD_LIMIT, 1 - PD_LIMIT)) / total_intensity


def _at_risk(outcomes: Floats) -> Mask:
    """Return, for each row and step, whether the outcome is known and the borrower had not defaulted before."""
    survived_earlier_steps = np.column_stack([np.ones(len(outcomes), dtype=bool), outcomes[:, :-1] == 0])
    return ~np.isnan(outcomes) & survived_earlier_steps


def _sample_cells_at_risk(outcomes: Floats) -> tuple[Integers, Integers]:
    """Return the row and the step of each cell at risk, for as many rows as `_MAX_CELLS` allows."""
    max_rows = _MAX_CELLS // outcomes.shape[1]
    sample = np.sort(np.random.default_rng(0).permutation(len(outcomes))[:max_rows])
    rows_in_sample, steps = np.nonzero(_at_risk(outcomes[sample]))
    return sample[rows_in_sample], steps


def _varies(values: Floats) -> bool:
    return len(set(values[np.isfinite(values)])) > 1


def _group_steps(defaults_by_step: np.ndarray) -> Integers:
    """Return a group number for each step, so that each group of consecutive steps has enough defaults.

    If the last steps have too few defaults for a group of their own, they join the group before them.
    """
    group_of_step = np.zeros(len(defaults_by_step), dtype=np.int64)
    group = 0
    defaults_in_group = 0.0
    for step, defaults in enumerate(defaults_by_step):
        if defaults_in_group >= _MIN_DEFAULTS and defaults_by_step[step:].sum() >= _MIN_DEFAULTS:
            group += 1
            defaults_in_group = 0.0
        group_of_step[step] = group
        defaults_in_group += defaults
    return group_of_step


def _period_index(periods: Integers, steps: Integers, y: Integers, hazards: Floats, anchor: int) -> Floats | None:
    """Return, for each cell, the log of its period's default rate relative to an average period.

    Periods are compared on first steps, which count each default once. The result is None if they do not differ.
    """
    periods = periods - periods.min()
    is_first = steps == 0
    expected = np.bincount(periods, hazards * is_first).astype(float)
    group_of_period = _group_steps(expected)
    expected = np.bincount(group_of_period, expected).astype(float)
    observed = np.bincount(group_of_period[periods], y * is_first)
    if len(expected) < 2:
        return None
    if chdtrc(len(expected) - 1, np.sum((observed - expected) ** 2 / expected)) >= _PERIODS_DIFFER_LEVEL:
        return None
    ratios = ((observed + 0.5) / (expected + 0.5))[group_of_period[periods]]
    return np.log(ratios / np.average(ratios, weights=hazards * (steps < anchor)))


def _fit_clustered_logit(X: Floats, y: Integers, clusters: np.ndarray) -> tuple[Floats, Floats]:
    """Return the estimates and their cluster-robust standard errors."""
    weights = np.ones(len(y))
    beta = newton(X, y, weights, ridge=_RIDGE)
    fisher = information(X, X @ beta, weights) + _RIDGE * np.eye(len(beta))
    scores = X * (y - expit(X @ beta))[:, None]
    covariance = sandwich(fisher, scores, clusters)
    return beta, np.sqrt(np.diag(covariance).clip(TINY))


def _coefficient_rows(
    first_horizons: list[int], other_terms: list[str], beta: Floats, std_errors: Floats
) -> list[dict[str, Any]]:
    """`first_horizons` has, for each group of steps, the month in which its first step ends."""
    terms: list[tuple[str, int | None]] = []
    for term in (INTERCEPT, "log_odds"):
        terms += [(term, months) for months in first_horizons]
    terms += [(name, None) for name in other_terms]
    return [
        {
            "term": term,
            "from_months": months,
            "estimate": estimate,
            "std_error": std_error,
            "p_value": 2 * ndtr(-abs(estimate / std_error)),
        }
        for (term, months), estimate, std_error in zip(terms, beta, std_errors, strict=True)
    ]
