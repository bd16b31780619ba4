"""Turn raw features into a design matrix. Every step is learnt on training rows only."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, as_matrix, row_blocks
from creditlake.methods.missing_data import diagnostics, srmi
from creditlake.methods.missing_data.knn import METRICS, Donors, centres_of
from creditlake.methods.missing_data.little_mcar import McarTest, little_mcar
from creditlake.methods.preprocessing.column_transforms import (
    FILLED,
    CategoricalFeature,
    Dropped,
    NumericFeature,
    screen,
)
from creditlake.methods.preprocessing.recipe import ExternalColumn, Options, Recipe
from creditlake.methods.regression.collinearity import redundant_columns, sample_covariance
from creditlake.methods.training_data import Design, FitError, Target

# A missing-value indicator needs this many entities that lack the value. With fewer, it would only identify those
# entities: for example, a few very small and rich countries that report little data.
MIN_ENTITIES_FOR_INDICATOR = 20
_MAX_TESTED_ROWS = 100_000  # in Little's test and in the check on hidden cells
_MAX_REASONS_SHOWN = 5
_FILLED_ROWS = 125_000  # Gaps are filled in this many rows at a time, to limit memory.
_BLOCK_ROWS = 4096  # few enough to stay in the processor's cache


class _Term(NamedTuple):
    feature: str
    values: Floats


@dataclass
class Preprocessor:
    """Applies a recipe to rows."""

    recipe: Recipe
    donor_rows: pl.DataFrame  # capped training values, from which missing values are filled

    @cached_property
    def _donors(self) -> Donors:
        options = self.recipe.options
        centres = np.array(self.recipe.centres) if self.recipe.centres else None
        values = as_matrix(self.donor_rows)
        return Donors(
            values, int(options.neighbours), options.distance, centres=centres, share_ties=self.recipe.share_ties
        )

    @property
    def imputation_method(self) -> str:
        """The published name of the imputation method."""
        return "nearest_neighbours" if self.recipe.expected is None else "sequential_regression"

    def transform(self, rows: pl.DataFrame) -> Design:
        """Return the rows' design. Its matrix is built only when a model asks for it."""
        rows = without_codes(rows, self.recipe.options.codes)
        return self._design(rows)

    @cached_property
    def median_design(self) -> Design:
        """One row with the training median of each number, and the commonest level of each category."""
        recipe = self.recipe
        levels = {category.name: category.levels[0] for category in recipe.categories}
        row = dict.fromkeys(recipe.inputs) | dict.fromkeys(recipe.extras, 0.0) | recipe.medians | levels
        return self.transform(pl.DataFrame([row]))

    def fill(self, rows: pl.DataFrame) -> Floats:
        """Return the numeric features, capped and with their missing values filled."""
        numbers = self.recipe.numbers
        if not numbers:
            return np.empty((rows.height, 0))
        lower, upper = [number.lower for number in numbers], [number.upper for number in numbers]
        values = as_matrix(without_codes(rows, self.recipe.options.codes)[[number.name for number in numbers]])
        values.clip(lower, upper, out=values)
        if self.recipe.expected is None:
            return self._donors.fill(values)
        return self.recipe.expected.fill(values).clip(lower, upper)

    def filled_column(self, design: Design, number: NumericFeature) -> Floats:
        """Return a numeric feature's capped and filled values, in its original units."""
        return design.matrix[:, design.terms.index(number.name)] * number.std + number.mean

    def substitutions(self, rows: pl.DataFrame) -> dict[tuple[str, str], pl.Series]:
        """Return, for each column and method of replacement, a mask of the rows whose value is replaced."""
        masks = {}
        for feature in self.recipe.features:
            for method, mask in feature.substitutions(rows[feature.name]).items():
                method_name = self.imputation_method if method == FILLED else method
                masks[feature.name, method_name] = mask
        for column in self.recipe.external:
            masks[column.name, "missing_pd"] = rows[column.name].is_null()
        return masks

    def _design(self, rows: pl.DataFrame, completed: Floats | None = None) -> Design:
        build = partial(self._matrix, rows, list(self.recipe.terms), completed)
        return Design(rows.select(self.recipe.inputs), self.recipe.terms, build, rows.select(self.recipe.extras))

    def _matrix(self, rows: pl.DataFrame, names: list[str], completed: Floats | None = None) -> Floats:
        """Return a column for each named term. `completed` has the numbers, if their gaps are filled already."""
        matrix = np.empty((rows.height, len(names)), order="F")
        for part in row_blocks(rows.height, _FILLED_ROWS):
            filled = self.fill(rows[part]) if completed is None else completed[part].copy()
            terms = self._all_terms(rows[part], filled)
            for block in row_blocks(len(filled), _BLOCK_ROWS):
                for j, name in enumerate(names):
                    matrix[part][block, j] = terms[name].values[block]
        return matrix

    def _all_terms(self, rows: pl.DataFrame, filled: Floats) -> dict[str, _Term]:
        """Return every term by name, including the collinear ones. `filled` is standardised in place."""
        numbers = self.recipe.numbers
        filled -= [number.mean for number in numbers]
        filled /= [number.std for number in numbers]
        terms = {}
        for number, values in zip(numbers, filled.T, strict=True):
            terms[number.name] = _Term(number.name, values)
        for category in self.recipe.categories:
            for name, values in category.dummies(rows[category.name]).items():
                terms[name] = _Term(category.name, values)
        for feature in self.recipe.indicators:
            terms[f"{feature} is missing"] = _Term(feature, rows[feature].is_null().to_numpy())
        return terms


def learn(
    rows: pl.DataFrame,
    target: Target,
    options: Options,
    extras: pl.DataFrame | None = None,
    external: Sequence[pl.Series] = (),
    feature_sets: Sequence[list[str]] = (),
) -> tuple[Preprocessor, Design, McarTest]:
    """Learn a recipe from the training rows.

    Returns the preprocessor, the design of the training rows, and the result of Little's test, which decides whether
    missing values get indicators. Raises FitError if no column can be used. `external` has the columns of external
    models, which need no feature beside them. `feature_sets` has the features that each other model is offered.
    """
    if extras is None:
        extras = pl.DataFrame()
    numbers, categories, dropped = usable_features(rows, target, options, may_be_none=bool(external))
    rows = without_codes(pl.DataFrame({column.name: column for column in (*rows, *external)}), options.codes)
    feature_names = {number.name for number in numbers} | {category.name for category in categories}
    values = capped(rows, numbers)
    mcar = _littles_test(values, target.entities, options.seed)
    options = _resolve_auto_options(options, rows, numbers, target)
    recipe = Recipe(
        options=options,
        numbers=numbers,
        categories=categories,
        indicators=_choose_indicators(values, target, options, mcar),
        dropped=dropped,
        terms={},
        extras=extras.columns,
        external=[ExternalColumn.learn(rows[column.name]) for column in external if column.name not in feature_names],
        share_ties=True,
    )
    completed_samples = []
    if options.method == "srmi" and numbers:
        dummies = [dummy for category in categories for dummy in category.dummies(rows[category.name]).values()]
        other_predictors = np.column_stack([target.values, *dummies])
        counts = srmi.count_positions(rows, values.columns, options.counts)
        completed_samples = srmi.complete(as_matrix(values), other_predictors, options.draws, options.seed, counts)
        recipe.expected = srmi.ExpectedValues.learn(completed_samples)
    preprocessor = Preprocessor(recipe, _choose_donors(values, options))
    if options.method == "neighbours" and values.height > options.exact_rows:
        recipe.centres = centres_of(as_matrix(preprocessor.donor_rows)).tolist()

    del values  # It is as large as the matrix.
    terms = preprocessor._all_terms(rows.clear(), np.empty((0, len(numbers))))
    feature_of = {name: term.feature for name, term in terms.items()}
    matrix = _choose_terms(recipe, preprocessor._matrix(rows, list(terms)), feature_of, feature_sets)
    design = Design(rows.select(recipe.inputs), recipe.terms, lambda: matrix, extras)
    if any(number.missing_share for number in numbers):
        design.draws = [preprocessor._design(design.rows.hstack(extras), sample) for sample in completed_samples]
    return preprocessor, design, mcar


def usable_features(
    rows: pl.DataFrame, target: Target, options: Options, *, may_be_none: bool = False
) -> tuple[list[NumericFeature], list[CategoricalFeature], list[Dropped]]:
    """Return the numeric features, the categorical ones and the unusable columns. Raise FitError if none is left."""
    rows = without_codes(rows, options.codes)
    numbers, categories, dropped = screen(rows, target, options.cap_percentiles, options.max_missing_share)
    if not (numbers or categories or may_be_none):
        reasons = "; ".join(f"{column.name}: {column.reason}" for column in dropped[:_MAX_REASONS_SHOWN])
        raise FitError(f"no column is usable ({reasons or 'there is no feature column'})")
    return numbers, categories, dropped


def without_codes(rows: pl.DataFrame, codes: dict[str, list[float]]) -> pl.DataFrame:
    """Return the rows with null in place of each number that stands for a missing value."""
    names = [name for name in codes if name in rows.columns and rows[name].dtype.is_numeric()]
    return rows.with_columns(pl.when(~pl.col(name).cast(pl.Float64).is_in(codes[name])).then(name) for name in names)


def capped(rows: pl.DataFrame, numbers: list[NumericFeature]) -> pl.DataFrame:
    """Return these features, each limited to its caps. Missing values stay missing."""
    return pl.select(pl.lit(rows[number.name]).cast(pl.Float64).clip(number.lower, number.upper) for number in numbers)


def hidden_cell_errors(
    rows: pl.DataFrame, numbers: list[NumericFeature], target: Target, options: Options
) -> list[dict[str, Any]]:
    """Return the imputation errors of the standard settings and of the configured ones.

    The result is empty if none of the numbers is missing from these training rows.
    """
    if not any(number.missing_share for number in numbers):
        return []
    neighbours = set(diagnostics.NEIGHBOURS)
    if options.neighbours != "auto":
        neighbours.add(options.neighbours)
    distances = [name for name in METRICS if name in diagnostics.DISTANCES or name == options.distance]
    stride = 1 + rows.height // _MAX_TESTED_ROWS
    return diagnostics.hidden_cell_errors(
        as_matrix(capped(rows.gather_every(stride), numbers)),
        target.entities[::stride],
        sorted(neighbours),
        distances,
        options.max_donors,
        options.seed,
    )


def _littles_test(values: pl.DataFrame, entities: np.ndarray, seed: int) -> McarTest:
    """The test needs independent rows, so it takes one row of each entity."""
    order = np.random.default_rng(seed).permutation(values.height)
    _, first_rows = np.unique(entities[order], return_index=True)
    sample = order[np.sort(first_rows)][:_MAX_TESTED_ROWS]
    if len(sample) == values.height:
        return little_mcar(values)
    test = little_mcar(values[sample])
    note = f"The rows are a random sample of the {values.height:,} in training, with at most one for each entity."
    return replace(test, notes=(*test.notes, note))


def _choose_indicators(values: pl.DataFrame, target: Target, options: Options, mcar: McarTest) -> list[str]:
    """Return the features that get a missing-value indicator."""
    is_rejected = mcar.p_value is not None and mcar.p_value < options.mcar_level
    if options.indicators == "never" or (options.indicators == "auto" and not is_rejected):
        return []
    return [
        column.name
        for column in values
        if pl.Series(target.entities).filter(column.is_null()).n_unique() >= MIN_ENTITIES_FOR_INDICATOR
    ]


def _resolve_auto_options(
    options: Options, rows: pl.DataFrame, numbers: list[NumericFeature], target: Target
) -> Options:
    """Replace each "auto" by the setting that has the lowest error on hidden cells, or else by its default."""
    if "auto" not in (options.neighbours, options.distance):
        return options
    candidates = [
        row
        for row in hidden_cell_errors(rows, numbers, target, options)
        if row["method"] != diagnostics.BASELINE
        and options.neighbours in ("auto", row["neighbours"])
        and options.distance in ("auto", row["method"])
    ]
    defaults = Options()
    fallback: dict[str, Any] = {"neighbours": defaults.neighbours, "method": defaults.distance}
    best = min(candidates, key=lambda row: row["rmse"], default=fallback)
    resolved = options.model_copy()
    if options.neighbours == "auto":
        resolved.neighbours = best["neighbours"]
    if options.distance == "auto":
        resolved.distance = best["method"]
    return resolved


def _choose_donors(values: pl.DataFrame, options: Options) -> pl.DataFrame:
    """Return a seeded sample of the rows, to limit the cost. Rows are added so that each column has enough values."""
    if values.height <= options.max_donors:
        return values
    # Sorting first makes the sample independent of the rows' order.
    in_order = values.select(pl.arg_sort_by(values.columns)).to_series().to_numpy()
    shuffled = in_order[np.random.default_rng(options.seed).permutation(values.height)]
    chosen = [shuffled[: options.max_donors]]
    for column in values:
        if column.gather(chosen[0]).count() < int(options.neighbours):
            rows_with_value = shuffled[column.is_not_null().to_numpy()[shuffled]]
            chosen.append(rows_with_value[: int(options.neighbours)])
    return values[np.unique(np.concatenate(chosen))]


def _choose_terms(
    recipe: Recipe, matrix: Floats, feature_of: dict[str, str], feature_sets: Sequence[list[str]]
) -> Floats:
    """Give the recipe its terms, and return their matrix.

    A constant or collinear term is dropped, unless it is not collinear within one of the sets of features.
    """
    names = list(feature_of)
    if not names:
        return matrix
    covariance = sample_covariance(matrix)
    redundant = redundant_columns(covariance)
    needed = set()
    for features in feature_sets if redundant else ():
        columns = np.flatnonzero([feature in features for feature in feature_of.values()])
        needed |= set(np.delete(columns, list(redundant_columns(covariance[np.ix_(columns, columns)]))))
    dropped = [j for j in redundant if j not in needed]
    for j in dropped:
        reason = f"collinear with {', '.join(names[k] for k in redundant[j])}" if redundant[j] else "constant"
        recipe.dropped.append(Dropped(name=names[j], cause="collinear", reason=reason))
    recipe.terms = {name: feature_of[name] for j, name in enumerate(names) if j not in dropped}
    recipe.has_collinear_terms = len(dropped) < len(redundant)
    return np.delete(matrix, dropped, axis=1) if dropped else matrix
