"""From raw features to a design matrix. Everything here is learnt on training rows only."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel

from creditlake.methods.arrays import Floats, as_matrix
from creditlake.methods.collinearity import redundant_columns
from creditlake.methods.design import Design, FitError, Target
from creditlake.methods.donors import Donors
from creditlake.methods.features import Category, Dropped, Number, screen
from creditlake.methods.mcar import McarTest, little_mcar

# With fewer, an indicator would learn who those few are: rich microstates report little.
MIN_ENTITIES_FOR_INDICATOR = 20


class Options(BaseModel):
    cap_percentiles: tuple[float, float] = (1, 99)
    max_missing_share: float = 0.5
    neighbours: int = 10
    distance: str = "absolute"
    max_donors: int = 20_000
    indicators: Literal["auto", "always", "never"] = "auto"
    mcar_level: float = 0.05
    seed: int = 0


class Recipe(BaseModel):
    options: Options
    numbers: list[Number]
    categories: list[Category]
    indicators: list[str]
    dropped: list[Dropped]
    terms: dict[str, str]  # each with its feature
    extras: list[str] = []  # columns that are passed on untouched

    @property
    def features(self) -> list[Number | Category]:
        return [*self.numbers, *self.categories]

    @property
    def inputs(self) -> list[str]:
        return [feature.name for feature in self.features]


@dataclass
class Preprocessor:
    recipe: Recipe
    donor_rows: pl.DataFrame

    @cached_property
    def _donors(self) -> Donors:
        options = self.recipe.options
        return Donors(as_matrix(self.donor_rows), options.neighbours, options.distance)

    def transform(self, rows: pl.DataFrame) -> Design:
        def build() -> Floats:
            terms = self._all_terms(rows)
            return np.column_stack([terms[name][1] for name in self.recipe.terms])

        return Design(rows.select(self.recipe.inputs), self.recipe.terms, build, rows.select(self.recipe.extras))

    def substitutions(self, rows: pl.DataFrame) -> dict[tuple[str, str], pl.Series]:
        """By column and method, the rows whose own value the model does not use."""
        return {
            (feature.name, method): where
            for feature in self.recipe.features
            for method, where in feature.substitutions(rows[feature.name]).items()
        }

    def _all_terms(self, rows: pl.DataFrame) -> dict[str, tuple[str, Floats]]:
        recipe, terms = self.recipe, {}
        if recipe.numbers:
            filled = self._donors.fill(as_matrix(_capped(rows, recipe.numbers)))
            for number, column in zip(recipe.numbers, filled.T, strict=True):
                terms[number.name] = number.name, (column - number.mean) / number.std
        for category in recipe.categories:
            terms |= {term: (category.name, dummy) for term, dummy in category.dummies(rows[category.name]).items()}
        for name in recipe.indicators:
            terms[f"{name} is missing"] = name, rows[name].is_null().to_numpy().astype(float)
        return terms


def learn(
    rows: pl.DataFrame, target: Target, options: Options, extras: pl.DataFrame | None = None
) -> tuple[Preprocessor, Design, McarTest]:
    """Learn the recipe. Also give the training design, and the test that decided on indicators."""
    extras = pl.DataFrame() if extras is None else extras
    numbers, categories, dropped = screen(rows, target, options.cap_percentiles, options.max_missing_share)
    if not numbers and not categories:
        reasons = "; ".join(f"{d.name}: {d.reason}" for d in dropped[:5]) or "there is no feature column"
        raise FitError(f"no column is usable ({reasons})")

    capped = _capped(rows, numbers)
    mcar = little_mcar(capped)
    rejected = mcar.p_value is not None and mcar.p_value < options.mcar_level
    wanted = options.indicators == "always" or (options.indicators == "auto" and rejected)
    with_gaps = {c.name: len(set(target.entities[c.is_null().to_numpy()])) for c in capped if wanted}
    indicators = [name for name, entities in with_gaps.items() if entities >= MIN_ENTITIES_FOR_INDICATOR]

    recipe = Recipe(
        options=options,
        numbers=numbers,
        categories=categories,
        indicators=indicators,
        dropped=dropped,
        terms={},
        extras=extras.columns,
    )
    preprocessor = Preprocessor(recipe, _choose_donors(capped, options))
    terms = preprocessor._all_terms(rows)
    names, matrix = list(terms), np.column_stack([values for _, values in terms.values()])
    redundant = redundant_columns(np.atleast_2d(np.cov(matrix, rowvar=False)))
    for j, causes in redundant.items():
        reason = f"collinear with {', '.join(names[k] for k in causes)}" if causes else "constant"
        recipe.dropped.append(Dropped(name=names[j], cause="collinear", reason=reason))
    kept = [j for j in range(len(names)) if j not in redundant]
    recipe.terms = {names[j]: terms[names[j]][0] for j in kept}
    return preprocessor, Design(rows.select(recipe.inputs), recipe.terms, lambda: matrix[:, kept], extras), mcar


def _capped(rows: pl.DataFrame, numbers: list[Number]) -> pl.DataFrame:
    return pl.DataFrame([rows[n.name].cast(pl.Float64).clip(n.lower, n.upper) for n in numbers])


def _choose_donors(capped: pl.DataFrame, options: Options) -> pl.DataFrame:
    """A seeded sample bounds the cost, and every column keeps some rows that can lend it."""
    if capped.height <= options.max_donors:
        return capped
    order = np.random.default_rng(options.seed).permutation(capped.height)
    lenders = [order[c.is_not_null().to_numpy()[order]][: options.neighbours] for c in capped]
    return capped[np.unique(np.concatenate([order[: options.max_donors], *lenders]))]
