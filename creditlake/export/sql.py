"""Write a scorecard, a gam or a linear model as one SELECT statement that runs in both DuckDB and PostgreSQL."""

import math
from collections.abc import Iterable

import numpy as np

from creditlake.config.risk import Behaviour
from creditlake.data_lake.database import identifier, literal
from creditlake.errors import UsageError, listing
from creditlake.export.spellings import MISSING_WORDS, Spellings
from creditlake.export.sql_defaults import default_condition, status_number
from creditlake.methods.pd_models.additive.gam import Gam
from creditlake.methods.pd_models.additive.terms import Table
from creditlake.methods.pd_models.linear import LinearModel
from creditlake.methods.pd_models.scorecard import ScorecardModel
from creditlake.methods.preprocessing.binning import Binning
from creditlake.methods.preprocessing.column_transforms import MISSING, OTHER, CategoricalFeature
from creditlake.methods.preprocessing.recipe import Recipe
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.run.active_version import ActiveVersion

_MAX_EXPONENT = 700  # exp() overflows a little above this value.


def select(active: ActiveVersion, table: str, complete_rows: bool) -> str:
    """Return a SELECT that adds pd, score, grade and decision to the rows of `table`, using the active model.

    The table must have a column for each of the model's features. SQL cannot impute, so a linear model that was
    trained on rows with missing values is refused unless `complete_rows` is true.
    """
    version = active.version
    name = active.model
    model = version.models[name]
    manifest = version.manifest
    notes = [f"creditlake: {name}, version {manifest.version}, fitted as of {manifest.as_of}."]
    recipe = version.preprocessor.recipe
    if isinstance(model, ScorecardModel):
        used = {binning.feature for binning in model.binnings}
        features = zip(model.binnings, model.effects, strict=True)
        effects = (_by_bin(binning, map(_number, effect), recipe) for binning, effect in features)
        summands = [_number(model.intercept), *effects]
    elif isinstance(model, Gam):
        used = {binning.feature for binning in model.binnings}
        summands = [_number(model.intercept), *(_table_effect(term, recipe) for term in model.terms)]
    elif isinstance(model, LinearModel):
        used = {recipe.terms[factor] for term in model.terms for factor in term.factors}
        if not complete_rows:
            _require_no_imputation(used, recipe, name)
        summands = _linear_summands(model, _design_columns(recipe))
        notes.append("A row that lacks a number gets no PD here; creditlake fills the gap from its nearest neighbours.")
    else:
        raise UsageError(
            f"{name} cannot be written as SQL. Export a gam, scorecard, logistic or lda model with --model."
        )
    log_odds = "\n        + ".join([*summands, _number(model.shift)])

    points = manifest.points
    factor = points.doubling / math.log(2)
    offset = points.score - factor * math.log(points.odds)
    log_odds_limit = math.log(1 / PD_LIMIT - 1)
    score = f"{_number(offset)} - {_number(factor)} * {_clipped('m.z', -log_odds_limit, log_odds_limit)}"
    if points.whole:
        score = f"floor({score} + 0.5)"
    if points.limits:
        score = _clipped(score, *points.limits)

    model_pd = f"1 / (1 + exp(-({_clipped('m.z', -_MAX_EXPONENT, _MAX_EXPONENT)})))"
    lowest_score = _number(manifest.grade(np.ones(1))["score"][0])
    scale = manifest.master_scale
    grades = " ".join(
        f"when p.pd <= {_number(upper_pd)} then {literal(grade)}"
        for grade, upper_pd in zip(scale.grades, scale.upper_pd, strict=True)
    )
    cutoff = _number(manifest.cutoffs[name])
    quoted_table = ".".join(map(identifier, table.split(".")))
    in_default, default_notes = default_condition(active, quoted_table)
    comments = "".join(f"-- {note}\n" for note in [*notes, *default_notes])
    return f"""{comments}select
    t.*,
    p.pd,
    case when d.in_default then {lowest_score} else {score} end as score,
    case {grades} end as grade,
    case when d.in_default or p.pd > {cutoff} then 'refuse' when p.pd <= {cutoff} then 'accept' end as decision
from {quoted_table} as t
{_numbers(used, recipe, active.run.settings.portfolio.behaviour)}cross join lateral (
    select {log_odds} as z
    offset 0  -- Without this, PostgreSQL would compile the sum again for each use of z, which can take minutes.
) as m
{in_default}
cross join lateral (
    select case when d.in_default then 1 else {model_pd} end as pd
) as p
"""


def _require_no_imputation(used_features: set[str], recipe: Recipe, name: str) -> None:
    imputed = [feature.name for feature in recipe.numbers if feature.name in used_features and feature.missing_share]
    if imputed:
        raise UsageError(
            f"{name} fills the gaps in {listing(imputed, 6)} from nearest neighbours, which SQL cannot do. Export a "
            "scorecard, which has bins for missing values. Or pass --complete-rows, so that a row with a missing "
            "number gets no PD."
        )


def _linear_summands(model: LinearModel, design_columns: dict[str, str]) -> list[str]:
    """Return the intercept, and each term multiplied by its coefficient. Their sum is the log-odds of default."""
    intercept, *estimates = model.estimates()
    summands = [_number(intercept)]
    for term, estimate in zip(model.terms, estimates, strict=True):
        x = " * ".join(design_columns[factor] for factor in term.factors)
        if term.knots:
            # A spline term is a weighted sum of truncated cubic functions, one for each knot.
            cubics = [
                f"{_number(weight)} * case when {x} <= {_number(knot)} then 0 else power({x} - {_number(knot)}, 3) end"
                for weight, knot in term.truncated_cubics()
            ]
            x = f"({' + '.join(cubics)})"
        summands.append(f"{_number(estimate)} * {x}")
    return summands


def _design_columns(recipe: Recipe) -> dict[str, str]:
    """Return the expression for each column of the design matrix, by the column's name."""
    columns = {}
    for feature in recipe.numbers:
        x = f"x.{identifier(feature.name)}"
        capped = _clipped(x, feature.lower, feature.upper)
        columns[feature.name] = f"(({capped} - {_number(feature.mean)}) / {_number(feature.std)})"
        # The indicator is null instead of 1 for a missing value, so that the row gets no PD.
        columns[f"{feature.name} is missing"] = f"(case when {x} is not null then 0 end)"
    for category in recipe.categories:
        spellings = Spellings.of(category.name, recipe)
        for level in category.levels[1:]:  # The first level is the reference, and has no coefficient.
            columns[f"{category.name} = {level}"] = _dummy(category, level, spellings)
    return columns


def _dummy(category: CategoricalFeature, level: str, spellings: Spellings) -> str:
    """Return an expression that is 1 for a row with this level of the category, and 0 for any other row."""
    named_levels = [name for name in category.levels if name not in (MISSING, OTHER)]
    level_of_missing = MISSING if MISSING in category.levels else OTHER
    is_missing = _is_missing(category.name, spellings)
    when_missing = f"when {is_missing} then {int(level == level_of_missing)}"
    if level == OTHER:
        return f"(case {when_missing} when {_is_among(category.name, named_levels, spellings)} then 0 else 1 end)"
    if level == MISSING:
        return f"(case {when_missing} else 0 end)"
    return f"(case {when_missing} when {_is_among(category.name, [level], spellings)} then 1 else 0 end)"


def _table_effect(table: Table, recipe: Recipe) -> str:
    """Return an expression for what a shape or a pair of a gam adds to the log-odds of default."""
    if len(table.binnings) == 1:
        return _by_bin(table.binnings[0], map(_number, table.effects), recipe)
    # A pair is an array with its cells line by line, because a case for each cell would be slow. Arrays count from 1.
    first, second = table.binnings
    height, width = table.effects.shape
    line_start = _by_bin(first, map(str, range(1, height * width + 1, width)), recipe)
    offset = _by_bin(second, map(str, range(width)), recipe)
    lines = ",\n            ".join(", ".join(f"'{effect!r}'" for effect in line) for line in table.effects.tolist())
    return f"(array[\n            {lines}\n        ]::float8[])[{line_start} + {offset}]"


def _by_bin(binning: Binning, effects: Iterable[str], recipe: Recipe) -> str:
    """Return an expression that chooses among `effects` by the row's bin of one feature."""
    *bin_effects, other_effect, missing_effect = effects
    if binning.edges is None:  # The feature is categorical.
        spellings = Spellings.of(binning.feature, recipe)
        cases = [(_is_missing(binning.feature, spellings), missing_effect)]
        for group, effect in zip(binning.groups, bin_effects, strict=True):
            cases.append((_is_among(binning.feature, group, spellings), effect))
        otherwise = other_effect
    else:
        x = f"x.{identifier(binning.feature)}"
        range_count = len(binning.edges) + 1
        range_effects = bin_effects[:range_count]
        special_effects = bin_effects[range_count:]
        cases = [(f"{x} is null", missing_effect)]
        for value, effect in zip(binning.special, special_effects, strict=True):
            cases.append((f"{x} = {_number(value)}", effect))
        for edge, effect in zip(binning.edges, range_effects[:-1], strict=True):
            cases.append((f"{x} <= {_number(edge)}", effect))
        otherwise = range_effects[-1]  # The last range has no upper edge.
    lines = "".join(f"\n            when {condition} then {effect}" for condition, effect in cases)
    return f"case{lines}\n            else {otherwise}\n        end"


def _number(value: float) -> str:
    # A literal without the cast would be a decimal, which rounds differently from a float.
    return f"'{float(value)!r}'::float8"


def _numbers(used_features: set[str], recipe: Recipe, behaviour: Behaviour) -> str:
    """Return a subquery `x` with the numeric features. NaN, and a code that stands for a missing value, become null."""
    columns = []
    for name in (feature.name for feature in recipe.numbers if feature.name in used_features):
        x = status_number(behaviour) if name == behaviour.status else _as_double(f"t.{identifier(name)}")
        for code in [math.nan, *recipe.options.codes.get(name, [])]:
            x = f"nullif({x}, {_number(code)})"
        columns.append(f"\n        {x} as {identifier(name)}")
    return f"cross join lateral (\n    select{','.join(columns)}\n    offset 0\n) as x\n" if columns else ""


def _as_double(column: str) -> str:
    # A plain cast would turn a single-precision 0.3 into 0.30000001, which is beyond a bin's edge at 0.3.
    is_single = f"pg_typeof({column})::text in ('real', 'float')"
    return f"case when {is_single} then {column}::text::float8 else {column}::float8 end"


def _clipped(expression: str, lower: float, upper: float) -> str:
    low = _number(lower)
    high = _number(upper)
    return f"case when {expression} < {low} then {low} when {expression} > {high} then {high} else {expression} end"


def _matches(column: str, spellings: Iterable[str]) -> str:
    """Return a condition that the column has one of these spellings. Like creditlake, it ignores case."""
    choices = ", ".join(f"lower({literal(spelling)})" for spelling in dict.fromkeys(spellings))
    return f"lower(trim(t.{identifier(column)}::text)) in ({choices})" if choices else "false"


def _is_among(column: str, levels: list[str], spellings: Spellings) -> str:
    """Return a condition that the column has one of `levels`."""
    return _matches(column, (text for level in levels for text in spellings.texts(level)))


def _is_missing(column: str, spellings: Spellings) -> str:
    """Return a condition that a categorical column is null, is empty, or has a word that means "missing"."""
    condition = f"t.{identifier(column)} is null or {_matches(column, MISSING_WORDS)}"
    return f"{condition} or t.{identifier(column)}::text = 'NA'" if spellings.na_is_missing else condition
