"""The scorecard's options, and the checks that they fit the training rows."""

from collections import Counter
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import Field, model_validator

from creditlake.methods.frames import as_levels
from creditlake.methods.pd_models.base import ModelOptions
from creditlake.methods.training_data import FitError

SEPARATE = "separate"
RISKIEST = "riskiest"
_MAX_LEVELS_SHOWN = 5

Value = str | bool | int | float  # a level or a number, as a user writes it


class ScorecardOptions(ModelOptions):
    min_bin_share: Annotated[float, Field(gt=0, le=0.5)] = 0.02
    max_bins: int | None = Field(None, ge=2, le=50)
    min_information_value: float = Field(0.002, ge=0)
    ridge: float | None = Field(None, gt=0)
    freedom: float | None = Field(None, ge=0)
    allow_turn: bool = False
    follow_signs: bool = False
    signs: Literal["constrained", "free"] = "constrained"
    special: dict[str, list[float]] = {}
    cuts: dict[str, list[float]] = {}
    groups: dict[str, list[list[Value]]] = {}
    # For all features or by feature: SEPARATE, RISKIEST, or a value whose bin takes the missing values.
    missing: str | dict[str, Value] = SEPARATE

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.missing, str) and self.missing not in (SEPARATE, RISKIEST):
            raise ValueError(f'missing must be "{SEPARATE}", "{RISKIEST}", or a table with a choice for each feature')
        choices = self.missing.values() if isinstance(self.missing, dict) else [self.missing]
        if self.signs == "free" and RISKIEST in choices:
            raise ValueError(
                f'with signs = "free" the riskiest bin may get the most points, so missing cannot be "{RISKIEST}"; '
                "name a value in the bin instead"
            )
        for feature, groups in self.groups.items():
            if not groups or not all(groups):
                raise ValueError(f"the groups of '{feature}' must each have at least one category")
        return self

    def columns(self) -> list[str]:
        return [*self.special, *self.cuts, *self.groups, *(self.missing if isinstance(self.missing, dict) else [])]

    def missing_choice(self, feature: str) -> Value:
        return self.missing.get(feature, SEPARATE) if isinstance(self.missing, dict) else self.missing

    def matched_to(self, rows: pl.DataFrame) -> tuple[Self, list[str]]:
        """Return the options with each level spelled as it is in the rows, and cautions on levels that are absent.

        Raise a FitError if an option does not suit its column.
        """
        groups = {}
        missing = {name: self.missing_choice(name) for name in rows.columns}
        cautions = []
        for column in rows:
            name = column.name
            if name not in self.columns():
                continue
            if column.dtype.is_numeric():
                self._require_numeric_options(name)
                continue
            if name in self.special or name in self.cuts:
                raise FitError(f"'{name}' is a category, and cannot have cuts or special values")
            levels = set(column.drop_nulls().unique().cast(pl.String))
            listed = []
            if name in self.groups:
                groups[name] = [_spelled(group, levels) for group in self.groups[name]]
                listed = [level for group in groups[name] for level in group]
                cautions += _check_listed_levels(name, listed, levels)
            if missing[name] not in (SEPARATE, RISKIEST):
                (missing[name],) = _spelled([missing[name]], levels)
                if missing[name] not in levels.union(listed):
                    raise FitError(f"missing names '{missing[name]}' for '{name}', whose levels are {_some(levels)}")
        return self.model_copy(update={"groups": groups, "missing": missing}), cautions

    def _require_numeric_options(self, name: str) -> None:
        if name in self.groups:
            raise FitError(f"'{name}' is a number, and cannot have groups; give it cuts, or list it under categorical")
        choice = self.missing_choice(name)
        if isinstance(choice, str) and choice not in (SEPARATE, RISKIEST):
            raise FitError(f'missing must be a number, "{SEPARATE}" or "{RISKIEST}" for \'{name}\', which is a number')


def _spelled(values: list[Value], levels: set[str]) -> list[str]:
    return [as_levels(pl.Series([value]), levels)[0] for value in values]


def _check_listed_levels(feature: str, listed: list[str], levels: set[str]) -> list[str]:
    """Raise a FitError if the groups overlap or match no row. Return a caution if some of their levels are absent."""
    if repeated := {level for level, count in Counter(listed).items() if count > 1}:
        raise FitError(f"the groups of '{feature}' name {_some(repeated)} more than once")
    absent = set(listed) - levels
    if len(absent) == len(listed):
        raise FitError(f"the groups of '{feature}' name none of its levels, which are {_some(levels)}")
    if absent:
        return [f"The groups of '{feature}' name {_some(absent)}, which no training row has. Check the spelling."]
    return []


def _some(levels: set[str]) -> str:
    shown = ", ".join(f"'{level}'" for level in sorted(levels)[:_MAX_LEVELS_SHOWN])
    return shown if len(levels) <= _MAX_LEVELS_SHOWN else f"{shown} and others"
