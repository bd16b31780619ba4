"""Logistic regression, with interactions, splines, screening and selection of terms, undersampling and bagging."""

from itertools import combinations, product
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from creditlake.methods.arrays import Integers
from creditlake.methods.missing_data.srmi import Pooled
from creditlake.methods.pd_models.base import INTERCEPT, ModelOptions, pooled_table, require_rows
from creditlake.methods.pd_models.linear import (
    LinearModel,
    Term,
    TermGroups,
    all_terms,
    require_features,
    spline_terms,
    term_matrix,
    terms_by_feature,
)
from creditlake.methods.pd_models.logistic_inference import (
    SampleFit,
    average_fits,
    fit_cautions,
    fit_sample,
    goodness_of_fit,
    wald_tests,
)
from creditlake.methods.preprocessing.oversampling import Oversampled, without_copies
from creditlake.methods.regression.clustering import cluster_df, entity_clusters
from creditlake.methods.regression.collinearity import redundant_columns, sample_covariance
from creditlake.methods.regression.likelihood import Binomial
from creditlake.methods.regression.logit import shift_to, with_intercept
from creditlake.methods.regression.screening import one_variable_test
from creditlake.methods.regression.selection import Block, Criterion, Selection
from creditlake.methods.training_data import Design, FitError, FitSettings, Target

# The largest model that `all_interactions` may start from: its terms, and its terms times its rows.
_MAX_SEARCHED_TERMS = 500
_MAX_SEARCHED_CELLS = 50_000_000


class LogisticOptions(ModelOptions):
    interactions: list[tuple[str, str]] = []
    all_interactions: bool | list[str] = False  # of each two features, or of each two of those listed
    splines: list[str] = []
    knots: int = Field(4, ge=3, le=7)
    screening_level: Annotated[float, Field(gt=0, lt=1)] | None = None
    selection: Literal["none", "backward", "forward", "stepwise", "expert"] = "none"
    criterion: Criterion = "aic"
    level: Annotated[float, Field(gt=0, lt=1)] = 0.05
    max_correlation: Annotated[float, Field(gt=0, le=1)] = 0.7
    forced: list[str] = []
    enforce_signs: bool = False
    # "auto" is "clustered" if a borrower has several rows, and otherwise "model".
    errors: Literal["auto", "model", "robust", "clustered"] = "auto"
    goods_per_default: float | None = Field(None, gt=0)
    bags: int = Field(1, ge=1, le=1000)

    @field_validator("all_interactions", mode="before")
    @classmethod
    def _check_all_interactions(cls, value: Any) -> Any:
        if isinstance(value, bool) or (isinstance(value, list) and all(isinstance(name, str) for name in value)):
            return value
        raise ValueError('give true, or a list of features such as ["age", "income", "region"]')

    def interactions_by_name(self) -> dict[str, tuple[str, str]]:
        """Return the two features of each interaction, by a name such as "age * income"."""
        return {f"{first} * {second}": (first, second) for first, second in self.interactions}

    def forced_pairs(self) -> dict[str, tuple[str, str]]:
        """Return the interaction that each such name under `forced` means. The two features may be in either order."""
        pairs = {f"{second} * {first}": (first, second) for first, second in self.interactions}
        pairs |= self.interactions_by_name()
        for name in self.forced:
            first, _, second = name.partition(" * ")
            if self.all_interactions and second and name not in pairs:
                pairs[name] = pairs[f"{second} * {first}"] = (first, second)
        return {name: pairs[name] for name in self.forced if name in pairs}

    def columns(self) -> list[str]:
        interacting = [feature for pair in (*self.interactions, *self.forced_pairs().values()) for feature in pair]
        forced_features = [name for name in self.forced if name not in self.forced_pairs()]
        listed = self.all_interactions if isinstance(self.all_interactions, list) else []
        return [*self.splines, *interacting, *listed, *forced_features]

    def with_all_pairs(self, features: list[str]) -> Self:
        """Return these options, with the pairs of these features that `all_interactions` asks for in `interactions`."""
        if self.all_interactions is not True:
            features = [feature for feature in features if feature in (self.all_interactions or ())]
        named = [*self.interactions, *self.forced_pairs().values()]
        further = [pair for pair in combinations(features, 2) if pair not in named and pair[::-1] not in named]
        return self.model_copy(update={"interactions": [*named, *further]})


class Logistic(LinearModel):
    Options: ClassVar = LogisticOptions

    @classmethod
    def fit(cls, design: Design, target: Target, options: LogisticOptions, fit_settings: FitSettings) -> Self:
        # Oversampling must not inflate the tests' sample size.
        weighted, target = _with_each_default_once(target), without_copies(target)
        groups = terms_by_feature(design)
        require_features(options.columns(), groups)
        groups, screening_steps = _screen(groups, design, target, options)
        options = options.with_all_pairs(list(groups))
        groups, candidate_cautions = _with_requested_terms(groups, design, target, options)
        groups, selection_steps = _select_terms(groups, design, target, options, fit_settings)
        steps = [{**step, "step": number} for number, step in enumerate(screening_steps + selection_steps)]
        terms = all_terms(groups)
        names = [INTERCEPT, *(term.name for term in terms)]
        X = with_intercept(term_matrix(terms, design))
        require_rows(len(X), len(terms))

        clusters = entity_clusters(target)
        error_type = options.errors
        if error_type == "auto":
            error_type = "model" if clusters is None else "clustered"
        test_df = cluster_df(clusters) if error_type == "clustered" else np.inf

        # Fit each sample of each imputation. Average over the samples, and pool the imputations by Rubin's rules.
        samples = _draw_samples(target, options, fit_settings.seed)
        imputed_matrices = [with_intercept(term_matrix(terms, draw)) for draw in design.draws] or [X]
        fits: list[SampleFit] = []
        averages = []
        for matrix in imputed_matrices:
            sample_fits = [fit_sample(matrix[rows], weighted.take(rows), names, error_type) for rows in samples]
            estimates, covariance = average_fits(sample_fits, target.default_rate)
            if weighted is not target:  # The prior correction gives the right mean PD only if the model is true.
                estimates[0] += shift_to(target.default_rate, matrix @ estimates, target.weights)
            is_clustered = clusters is not None or sample_fits[0].error_type == "clustered"
            if is_clustered and options.bags > 1 and not options.goods_per_default:
                # Clustering a bootstrap sample would count the rows that were drawn twice as further repeats.
                covariance = fit_sample(matrix, weighted, names, error_type).covariance
            averages.append((estimates, covariance))
            fits += sample_fits
        pooled = Pooled.of(averages)

        coefficients, pooling_tables = pooled_table(names, pooled, test_df)
        statistics, fit_tests = goodness_of_fit(X, target, pooled.estimates)
        return cls(
            estimator=_describe_estimator(fits, options, imputations=len(design.draws)),
            terms=terms,
            coefficients=coefficients,
            statistics=statistics,
            cautions=candidate_cautions + fit_cautions(fits, target, len(terms)),
            tables={
                **pooling_tables,
                "selection_steps": steps,
                "model_tests": fit_tests + wald_tests(groups, pooled.estimates, pooled.covariance, test_df),
            },
        )


def _with_each_default_once(target: Target) -> Target:
    """Scale oversampled weights. That changes no maximum-likelihood fit, but copies would outweigh Firth's penalty."""
    if not isinstance(target, Oversampled):
        return target
    return Target(target.outcome, target.values, target.entities, target.weights / target.factor)


def _screen(
    groups: TermGroups, design: Design, target: Target, options: LogisticOptions
) -> tuple[TermGroups, list[dict[str, Any]]]:
    """Return the features that are significant on their own, and a step of the selection for each other feature.

    A feature that the options name is kept, because a spline or an interaction may matter where a slope does not.
    """
    if options.screening_level is None:
        return groups, []
    clusters = entity_clusters(target)
    kept = dict(groups)
    steps = []
    for name, terms in groups.items():
        if name in options.columns():
            continue
        p_value = one_variable_test(term_matrix(terms, design), target, clusters)["p_value"]
        if p_value >= options.screening_level:
            del kept[name]
            step = {"action": "reject", "term": name, "terms": len(all_terms(kept)), "p_value": p_value}
            steps.append({**step, "reason": "not significant on its own"})
    return kept, steps


def _with_requested_terms(
    groups: TermGroups, design: Design, target: Target, options: LogisticOptions
) -> tuple[TermGroups, list[str]]:
    """Add the terms of interactions and splines. Also return a caution about those that cannot be used."""
    requested: TermGroups = {}
    for name, (first, second) in options.interactions_by_name().items():
        requested[name] = _interaction_terms(groups[first], groups[second])
    for feature in options.splines:
        requested[feature] = spline_terms(design, feature, options.knots)
    if not requested:
        return groups, []

    main_terms = all_terms(groups)
    requested_terms = all_terms(requested)
    if options.all_interactions:
        _require_few_terms(len(main_terms) + len(requested_terms), target)
    matrix = np.column_stack([term_matrix(main_terms, design), term_matrix(requested_terms, design)])
    means = matrix.mean(axis=0)
    redundant = set(redundant_columns(sample_covariance(matrix)))
    left_out = []
    for column, term in enumerate(requested_terms, start=len(main_terms)):
        term.mean = means[column]
        if column in redundant:
            left_out.append(term.name)
    groups = dict(groups)
    for name, terms in requested.items():
        groups[name] = groups.get(name, []) + [term for term in terms if term.name not in left_out]
    left_out += [f"the spline of {name}" for name, terms in requested.items() if not terms]
    cautions = [f"Left out as constant or collinear: {', '.join(left_out)}."] if left_out else []
    return {name: terms for name, terms in groups.items() if terms}, cautions


def _require_few_terms(term_count: int, target: Target) -> None:
    """The number of pairs grows with the square of the number of features, and soon outruns the data or the memory."""
    limits = {
        "rows of the rarer outcome": int(np.bincount(target.values).min()),
        f"terms that can be searched with {len(target.values):,} rows": min(
            _MAX_SEARCHED_TERMS, _MAX_SEARCHED_CELLS // len(target.values)
        ),
    }
    for what, limit in limits.items():
        if term_count > limit:
            raise FitError(
                f"all_interactions gives {term_count:,} terms, which is more than the {limit:,} {what}; "
                "list fewer features in that option, or lower the option screening_level"
            )


def _interaction_terms(first: list[Term], second: list[Term]) -> list[Term]:
    """Return the product of each term of one feature with each term of another, except missing-value indicators."""

    def factor_names(terms: list[Term]) -> list[str]:
        return [term.name for term in terms if not term.name.endswith(" is missing")]

    return [Term(name=f"{a} * {b}", factors=[a, b]) for a, b in product(factor_names(first), factor_names(second))]


def _select_terms(
    groups: TermGroups, design: Design, target: Target, options: LogisticOptions, fit_settings: FitSettings
) -> tuple[TermGroups, list[dict[str, Any]]]:
    """Return the groups that the selection keeps, and a row for each of its steps."""
    if options.selection == "none" and not options.enforce_signs:
        return groups, []
    terms = all_terms(groups)
    column_of_term = {term.name: j for j, term in enumerate(terms)}
    interactions = options.interactions_by_name()
    blocks = {}
    for name, group in groups.items():
        # An expected sign applies only to a numeric feature that enters as a straight line.
        has_one_slope = group[0].name == name and name not in options.splines
        blocks[name] = Block(
            columns=[column_of_term[term.name] for term in group],
            parents=interactions.get(name, ()),
            sign=fit_settings.signs.get(name, 0) if has_one_slope else 0,
            forced=name in options.forced or interactions.get(name) in options.forced_pairs().values(),
        )
    likelihood = Binomial(target.values, target.weights)
    selection = Selection(term_matrix(terms, design), likelihood, blocks, entity_clusters(target))
    if options.selection == "expert":
        selection.expert(options.level, options.max_correlation)
    elif options.selection != "none":
        selection.stepwise(options.selection, options.criterion, options.level, thorough=bool(options.all_interactions))
    if options.enforce_signs:
        selection.enforce_signs()
    return {name: group for name, group in groups.items() if name in selection.chosen}, selection.steps


def _draw_samples(target: Target, options: LogisticOptions, seed: int) -> list[Integers | slice]:
    """Return the rows of each sample to fit.

    With undersampling, a sample has all defaults and a random part of the good rows. With bagging alone, it is a
    bootstrap sample of each class. Otherwise there is one sample of all rows.
    """
    rng = np.random.default_rng(seed)
    good = np.flatnonzero(target.values == 0)
    bad = np.flatnonzero(target.values == 1)
    if options.goods_per_default:
        good_count = min(len(good), max(2, round(options.goods_per_default * len(bad))))
        return [np.r_[rng.choice(good, good_count, replace=False), bad] for _ in range(options.bags)]
    if options.bags > 1:
        return [np.r_[rng.choice(good, len(good)), rng.choice(bad, len(bad))] for _ in range(options.bags)]
    return [slice(None)]


def _describe_estimator(fits: list[SampleFit], options: LogisticOptions, imputations: int) -> str:
    is_separated = any(fit.separated_by is not None for fit in fits)
    parts = ["Firth's penalised likelihood" if is_separated else "maximum likelihood"]
    if options.bags > 1:
        parts.append(f"mean of {options.bags} samples")
    elif options.goods_per_default:
        parts.append("mean of 1 sample")
    if imputations:
        parts.append(f"pooled over {imputations} imputations")
    parts.append(f"{fits[0].error_type} errors")
    return ", ".join(parts)
