"""Variable selection for linear models: stepwise, or by the rules that a credit analyst would apply."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from creditlake.methods.arrays import Floats
from creditlake.methods.regression.clustering import ScoreCovariances, added_design_effect, effective_rows
from creditlake.methods.regression.likelihood import Likelihood, sandwich

Criterion = Literal["aic", "bic", "hannan_quinn", "likelihood_ratio"]

_SHORTLIST_SIZE = 3  # At each step, score and Wald tests rank the moves, and only this many are fitted in full.
_MAX_START_ESTIMATE = 12  # Larger estimates come from separation, and are a bad starting point for another fit.

# Very small p-values are cut off, and the test statistic then breaks the tie between them.
_MIN_P_VALUE = 1e-300
_MIN_LOG_P_VALUE = -690
_TIE_BREAK_WEIGHT = 1e-9


@dataclass(frozen=True)
class Block:
    """Columns that enter or leave the model together, such as the dummies of one categorical feature."""

    columns: list[int]
    parents: tuple[str, ...] = ()  # an interaction's main effects, which must be in the model whenever it is
    sign: int = 0  # the expected sign of a single coefficient, or 0 for either sign
    forced: bool = False  # whether the block always stays in the model


@dataclass(frozen=True)
class _Fit:
    columns: list[int]
    beta: Floats
    log_likelihood: float


class _Move(NamedTuple):
    """The result of adding or dropping one block."""

    name: str
    fit: _Fit
    statistic: float  # of the likelihood-ratio test, divided by its design effect
    gain: float


@dataclass
class Selection:
    """A search among blocks of columns. It starts with all blocks in the model.

    Each method changes `chosen`, the names of the blocks in the model, and adds its decisions to `steps`.

    With `clusters`, each test statistic is divided by its design effect, and the criteria count effective rows. So
    repeating every row does not change what is chosen.
    """

    matrix: Floats
    likelihood: Likelihood
    blocks: dict[str, Block]
    clusters: np.ndarray | None = None  # each row's borrower, if a borrower has several rows
    chosen: list[str] = field(default_factory=list)
    steps: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._current = _Fit([], *self.likelihood.maximise(self.matrix[:, :0]))
        self._effective_rows = effective_rows(self.likelihood, self.matrix, self.clusters)
        self._choose(list(self.blocks))

    def stepwise(self, direction: str, criterion: Criterion, level: float, *, thorough: bool = False) -> None:
        """Add or drop one block at a time, for as long as that improves the criterion.

        A "backward" search starts from all blocks. A search that goes "forward", or in both directions, starts from
        the forced blocks. `level` is the significance level of the "likelihood_ratio" criterion.
        A `thorough` search fits every move before it stops, because Wald tests misjudge blocks with sparse cells.
        """
        if direction != "backward":
            self._choose(self._forced_blocks())
        deviance = -2 * self._current.log_likelihood * self._effective_rows / self.likelihood.n
        self._record("start", term=None, criterion=self._criterion_value(deviance, criterion))
        visited = {frozenset(self.chosen)}

        def best_of(names: list[str]) -> _Move | None:
            new = [name for name in names if frozenset(self._toggled(name)) not in visited]
            moves = [self._try_move(name, criterion, level) for name in new]
            return max((move for move in moves if move.gain > 0), key=lambda move: move.gain, default=None)

        while True:
            ranked = self._ranked_moves(direction, criterion, level)
            best = best_of(ranked[:_SHORTLIST_SIZE])
            if best is None and thorough:
                best = best_of(ranked[_SHORTLIST_SIZE:])
            if best is None:
                return
            action = "drop" if best.name in self.chosen else "add"
            p_value = chdtrc(self._degrees_of_freedom(best.name), best.statistic)
            deviance += best.statistic if action == "drop" else -best.statistic
            self.chosen = self._toggled(best.name)
            self._current = best.fit
            visited.add(frozenset(self.chosen))
            self._record(action, best.name, criterion=self._criterion_value(deviance, criterion), p_value=p_value)

    def expert(self, level: float, max_correlation: float) -> None:
        """Try each block once: the strongest first, and interactions after all main effects.

        A block is skipped if it is too strongly correlated with a chosen block. It stays only if all blocks are then
        significant at `level`, and have the expected sign.
        """
        self._choose([])
        strength = {name: value / self._degrees_of_freedom(name) for name, value in self._test_statistics().items()}
        self._choose(self._forced_blocks())
        self._record("start", term=None)

        def priority(name: str) -> tuple[bool, float, str]:
            is_interaction = bool(self.blocks[name].parents)
            return is_interaction, -strength[name], name

        for name in sorted(self.blocks.keys() - set(self.chosen), key=priority):
            reason = self._reason_to_skip(name, max_correlation)
            if reason:
                self._record("skip", name, reason=reason)
            else:
                self._add_if_acceptable(name, level)

    def enforce_signs(self) -> None:
        """Drop the blocks whose coefficient has the wrong sign, one at a time, the least significant first."""
        while True:
            droppable = [name for name in self._wrong_signs() if not self._must_stay(name)]
            if not droppable:
                return
            p_values = self._robust_p_values()
            name = max(droppable, key=lambda name: p_values[name])
            self._choose(self._toggled(name))
            self._record("drop", name, p_value=p_values[name], reason="wrong sign")

    def _reason_to_skip(self, name: str, max_correlation: float) -> str | None:
        if not self._has_main_effects(name):
            return "a main effect is not in the model"
        for other in self.chosen:
            correlation = self._correlation(name, other)
            if correlation > max_correlation:
                return f"correlated with {other} ({correlation:.2f})"
        return None

    def _add_if_acceptable(self, name: str, level: float) -> None:
        previous = list(self.chosen)
        self._choose([*previous, name])
        p_values = self._robust_p_values()
        objections = [f"{other} has the wrong sign" for other in self._wrong_signs()]
        for other in self.chosen:
            if p_values[other] >= level and not self._must_stay(other):
                objections.append(f"{other} is not significant")
        if objections:
            self._choose(previous)
            self._record("reject", name, p_value=p_values[name], reason="; ".join(objections))
        else:
            self._record("add", name, p_value=p_values[name], reason=None)

    def _forced_blocks(self) -> list[str]:
        """Return the forced blocks and their main effects."""
        forced = {name for name, block in self.blocks.items() if block.forced}
        main_effects = {parent for name in forced for parent in self.blocks[name].parents}
        return [name for name in self.blocks if name in forced or name in main_effects]

    def _must_stay(self, name: str) -> bool:
        return self.blocks[name].forced or any(name in self.blocks[other].parents for other in self.chosen)

    def _has_main_effects(self, name: str) -> bool:
        return set(self.blocks[name].parents) <= set(self.chosen)

    def _degrees_of_freedom(self, name: str) -> int:
        return len(self.blocks[name].columns)

    def _toggled(self, name: str) -> list[str]:
        """Return the chosen blocks without this block if it is one of them, and otherwise with it."""
        if name in self.chosen:
            return [other for other in self.chosen if other != name]
        return [*self.chosen, name]

    def _choose(self, names: list[str]) -> None:
        self._current = self._fit(names)
        self.chosen = names

    def _fit(self, names: list[str]) -> _Fit:
        columns = [j for name in names for j in self.blocks[name].columns]
        start = self._estimates_on(columns) if np.abs(self._current.beta).max() < _MAX_START_ESTIMATE else None
        return _Fit(columns, *self.likelihood.maximise(self.matrix[:, columns], start))

    def _try_move(self, name: str, criterion: Criterion, level: float) -> _Move:
        fit = self._fit(self._toggled(name))
        statistic = 2 * abs(fit.log_likelihood - self._current.log_likelihood)
        if self.clusters is not None:
            smaller = fit if name in self.chosen else self._current
            X = self.matrix[:, [*smaller.columns, *self.blocks[name].columns]]
            statistic /= added_design_effect(self.likelihood, X, smaller.beta, self.clusters).mean
        return _Move(name, fit, statistic, self._gain(name, statistic, criterion, level))

    def _estimates_on(self, columns: list[int]) -> Floats:
        """Return the current estimates for these columns, with a zero for each column that is not in the model."""
        intercepts, slopes = np.split(self._current.beta, [self.likelihood.intercept_count])
        slope_of_column = dict(zip(self._current.columns, slopes, strict=True))
        return np.r_[intercepts, [slope_of_column.get(j, 0.0) for j in columns]]

    def _penalty_per_parameter(self, criterion: Criterion) -> float:
        if criterion == "aic":
            return 2.0
        if criterion == "bic":
            return np.log(self._effective_rows)
        if criterion == "hannan_quinn":
            return 2 * np.log(np.log(self._effective_rows))
        return 0.0

    def _criterion_value(self, deviance: float, criterion: Criterion) -> float:
        return deviance + self._penalty_per_parameter(criterion) * len(self._current.beta)

    def _gain(self, name: str, statistic: float, criterion: Criterion, level: float) -> float:
        """Return the gain from adding this block, or from dropping it if it is in the model. Positive is better."""
        df = self._degrees_of_freedom(name)
        if criterion == "likelihood_ratio":
            log_p_value = max(np.log(max(chdtrc(df, statistic), _MIN_P_VALUE)), _MIN_LOG_P_VALUE)
            gain_from_block = np.log(level) - log_p_value + _TIE_BREAK_WEIGHT * statistic
        else:
            gain_from_block = statistic - self._penalty_per_parameter(criterion) * df
        return float(-gain_from_block if name in self.chosen else gain_from_block)

    def _ranked_moves(self, direction: str, criterion: Criterion, level: float) -> list[str]:
        """Return the blocks that may be added or dropped, the most promising first. No other model is fitted."""

        def is_allowed(name: str) -> bool:
            if name in self.chosen:
                return direction != "forward" and not self._must_stay(name)
            return direction != "backward" and self._has_main_effects(name)

        gains = {
            name: self._gain(name, statistic, criterion, level)
            for name, statistic in self._test_statistics().items()
            if is_allowed(name)
        }
        return sorted(gains, key=lambda name: -gains[name])

    def _test_statistics(self) -> dict[str, float]:
        """Return the Wald statistic of each block in the model, and the score statistic of each other block."""
        intercept_count = self.likelihood.intercept_count
        all_columns = list(range(self.matrix.shape[1]))
        scores, fisher = self.likelihood.scores_and_information(self.matrix, self._estimates_on(all_columns))
        gradient = scores.sum(axis=0)
        fitted = list(range(intercept_count)) + [intercept_count + j for j in self._current.columns]
        covariance = np.linalg.pinv(fisher[np.ix_(fitted, fitted)], hermitian=True)
        statistics = {name: self._wald_statistic(name, covariance) for name in self.chosen}
        for name, block in self.blocks.items():
            if name in self.chosen:
                continue
            added = [intercept_count + j for j in block.columns]
            explained = fisher[np.ix_(added, fitted)] @ covariance @ fisher[np.ix_(fitted, added)]
            score_precision = np.linalg.pinv(fisher[np.ix_(added, added)] - explained, hermitian=True)
            statistics[name] = float(gradient[added] @ score_precision @ gradient[added])
        if self.clusters is not None:
            covariances = ScoreCovariances(scores, fisher, fitted, self.clusters)
            for name, block in self.blocks.items():
                tested = [intercept_count + j for j in block.columns]
                statistics[name] /= covariances.design_effect(tested).mean
        return statistics

    def _parameter_positions(self, name: str) -> list[int]:
        """Return the positions of a chosen block's coefficients among the current estimates."""
        return [self.likelihood.intercept_count + self._current.columns.index(j) for j in self.blocks[name].columns]

    def _wald_statistic(self, name: str, covariance: Floats) -> float:
        positions = self._parameter_positions(name)
        beta = self._current.beta[positions]
        return float(beta @ np.linalg.pinv(covariance[np.ix_(positions, positions)], hermitian=True) @ beta)

    def _robust_p_values(self) -> dict[str, float]:
        scores, fisher = self.likelihood.scores_and_information(
            self.matrix[:, self._current.columns], self._current.beta
        )
        covariance = sandwich(fisher, scores, self.clusters)
        return {
            name: float(chdtrc(self._degrees_of_freedom(name), self._wald_statistic(name, covariance)))
            for name in self.chosen
        }

    def _wrong_signs(self) -> list[str]:
        """Return the chosen blocks whose coefficient has the wrong sign, except the forced blocks."""
        names = []
        for name in self.chosen:
            block = self.blocks[name]
            if not block.forced and block.sign * self._current.beta[self._parameter_positions(name)[0]] < 0:
                names.append(name)
        return names

    def _correlation(self, name: str, other: str) -> float:
        """Return the absolute correlation of two blocks' first columns, or 0 for an interaction and its main effect."""
        if other in self.blocks[name].parents:
            return 0
        first = self.matrix[:, self.blocks[name].columns[0]]
        second = self.matrix[:, self.blocks[other].columns[0]]
        return float(abs(np.corrcoef(first, second)[0, 1]))

    def _record(self, action: str, term: str | None, **figures: Any) -> None:
        self.steps.append(
            {"step": len(self.steps), "action": action, "term": term, "terms": len(self._current.columns), **figures}
        )
