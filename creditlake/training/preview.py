"""Say which rows and columns a refit would use, without fitting anything."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from creditlake.columns import DEFAULT
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import State
from creditlake.methods.preprocessing.column_transforms import Dropped
from creditlake.methods.training_data import FitError
from creditlake.run.context import PortfolioRun
from creditlake.training.labelled_rows import labelled_rows
from creditlake.training.refit import no_model_error
from creditlake.training.trainer import Trainer


class ColumnUse(NamedTuple):
    name: str
    type: str
    role: str  # id, period, target, external, feature or left out
    reason: str = ""


@dataclass(frozen=True)
class FitPreview:
    train_rows: int
    test_rows: int
    defaults: int | None  # None for a target of ratings
    validation: str
    columns: list[ColumnUse]


def preview_fit(run: PortfolioRun, state: State) -> FitPreview:
    """Raise the error that would stop a refit before its models are fitted, if there is one."""
    try:
        rows, split, _, refused = labelled_rows(run, run.panel(state))
        dropped = Trainer(run.settings, state.candidate_features, refused, None).screen(rows.where(split.train).read())
    except FitError as error:
        raise no_model_error(run.name, error) from None
    return FitPreview(
        train_rows=int(split.train.sum()),
        test_rows=int(sum(is_test.sum() for is_test in split.tests)),
        defaults=None if run.settings.rating_scale else int(rows.labels[DEFAULT].sum()),
        validation=split.description,
        columns=_uses(run, state, state.candidate_features, dropped, state.left_out_features),
    )


def uses_in_version(run: PortfolioRun, state: State, version: ModelVersion) -> list[ColumnUse]:
    """A change to the features takes effect at the next refit, so the version may differ from the configuration."""
    recipe = version.preprocessor.recipe
    waiting = dict.fromkeys(state.candidate_features, "not a feature until the next refit")
    left_out = {
        name: reason for name, reason in (waiting | state.left_out_features).items() if name not in recipe.inputs
    }
    return _uses(run, state, [feature.name for feature in recipe.features], recipe.dropped, left_out)


def _uses(
    run: PortfolioRun, state: State, features: list[str], dropped: list[Dropped], left_out: dict[str, str]
) -> list[ColumnUse]:
    portfolio = run.settings.portfolio
    schema = run.panel(state).schema
    reasons = left_out | {column.name: column.reason for column in dropped if column.name in schema}
    external = run.settings.external_models
    reasons = {name: reason for name, reason in reasons.items() if name not in {o.column for o in external.values()}}

    def type_of(name: str) -> str:
        return "" if name not in schema else "category" if schema[name] == pl.String else "number"

    keys = [
        (portfolio.id, "text", "id"),
        (portfolio.period, "date", "period"),
        (portfolio.target, "category", "target"),
    ]
    return [
        *(ColumnUse(name, type, role) for name, type, role in keys if name),
        *(
            ColumnUse(options.column, type_of(options.column), "external", f"the input of the model {model}")
            for model, options in external.items()
        ),
        *(ColumnUse(name, type_of(name), "feature") for name in features if name not in reasons),
        *(
            ColumnUse(name, type_of(name).replace("category", "text"), "left out", reason)
            for name, reason in reasons.items()
        ),
    ]
