"""Split each move between grades into what the data did and what the model did, and put it in words."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import logit

from creditlake.data_lake.catalogue.results import GRADE_CHANGES
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.data_lake.registry import Manifest, ModelVersion
from creditlake.errors import DataError
from creditlake.methods.arrays import Floats
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.methods.training_data import Design
from creditlake.run.context import PortfolioRun
from creditlake.scoring.predict import PARTITION_ROWS, design_of, model_inputs

# Contributions are slow for some models, so a run names a feature for only this many moves.
MAX_NAMED_MOVES = 20_000
_MIN_CAUSE_SHARE = 0.2  # of the effects in the direction of the move
NEGLIGIBLE = 1e-8  # in log-odds
_SIGNIFICANT_DIGITS = 4


@dataclass(frozen=True)
class Scorer:
    """A champion, and the panel whose rows it scored."""

    panel: Panel
    version: ModelVersion
    model: str

    @property
    def manifest(self) -> Manifest:
        return self.version.manifest

    @property
    def name(self) -> str:
        return f"{self.model} of version {self.manifest.version}"

    def can_score(self, panel: Panel) -> bool:
        try:
            model_inputs(self.version, panel.no_rows(), self.name)
        except DataError:
            return False
        return True

    def design(self, panel: Panel, positions: pl.Series) -> Design:
        """The design of a panel's rows at these positions, which may be in any order."""
        inputs = model_inputs(self.version, panel.no_rows(), self.name).columns
        return design_of(self.version, panel.rows_at(positions.to_numpy(), inputs), self.name)

    def log_odds(self, panel: Panel, positions: pl.Series) -> Floats:
        model = self.version.models[self.model]
        parts = positions.to_frame().iter_slices(PARTITION_ROWS)
        return _log_odds(np.concatenate([model.predict_pd(self.design(panel, part.to_series())) for part in parts]))


def explained_moves(run: PortfolioRun, moves: pl.DataFrame, before: Scorer, now: Scorer) -> list[pl.DataFrame]:
    """The rows of the table for these moves, each of which has its positions in both panels."""
    moves = moves.cast({pl.selectors.categorical(): pl.String})
    notches = pl.lit(None, pl.Int64)
    if list(before.manifest.grades) == list(now.manifest.grades):
        rank = {name: pl.col(name).replace_strict(now.manifest.grade_ranks) for name in ("grade", "from_grade")}
        notches = rank["grade"] - rank["from_grade"]
    moves = moves.with_columns(notches=notches)
    is_change_of_status = pl.col("in_default") | pl.col("was_in_default")
    parts = [_defaults_and_cures(moves.filter(is_change_of_status))]
    performing = moves.filter(~is_change_of_status)
    if not performing.is_empty():
        parts.append(_with_causes(performing, before, now))
    working_columns = ("row", "from_row", "in_default", "was_in_default")
    return [GRADE_CHANGES.conform(part.drop(working_columns), as_of=run.as_of) for part in parts]


def _defaults_and_cures(moves: pl.DataFrame) -> pl.DataFrame:
    """A borrower that stays in default has not moved, even if a new master scale gives its grade another name."""
    return moves.filter(pl.col("in_default") != pl.col("was_in_default")).with_columns(
        cause=pl.when("in_default").then(pl.lit("default")).otherwise(pl.lit("cure")),
        reason=pl.when("in_default").then(pl.lit("It has defaulted.")).otherwise(pl.lit("Its default has ended.")),
    )


def _with_causes(moves: pl.DataFrame, before: Scorer, now: Scorer) -> pl.DataFrame:
    old = _log_odds(moves["from_pd"].to_numpy())
    new = _log_odds(moves["pd"].to_numpy())
    moves = moves.with_columns(log_odds_change=new - old)
    model_reason = _model_reason(before, now)
    # The data effect is what one model makes of the two rows, so that model must be able to score both.
    judge = now
    if before.name == now.name:
        data_effect = new - old
    elif now.can_score(before.panel):
        data_effect = new - now.log_odds(before.panel, moves["from_row"])
    elif before.can_score(now.panel):
        judge = before
        data_effect = before.log_odds(now.panel, moves["row"]) - old
    else:
        reason = f"{model_reason} The data's columns changed too, so the two effects cannot be told apart."
        return moves.with_columns(cause=pl.lit("both"), reason=pl.lit(reason))

    data_effect[np.abs(data_effect) < NEGLIGIBLE] = 0
    moves = moves.with_columns(data_effect=data_effect, model_effect=new - old - data_effect)
    is_regraded = pl.lit(_is_regraded(moves, before, now))
    moves = moves.with_columns(cause=pl.when(is_regraded).then(pl.lit("model")).otherwise(_cause()))
    moves = _with_data_reasons(moves, judge, before.panel, now.panel)
    is_restated = pl.col("period") == pl.col("from_period")
    return moves.with_columns(
        reason=pl.concat_str(
            pl.when(is_restated, pl.col("cause") != "model").then(pl.lit("The period's data were restated.")),
            pl.when(pl.col("cause") != "model").then("reason"),
            pl.when(is_regraded)
            .then(pl.lit(f"The master scale changed in version {now.manifest.version}."))
            .when(pl.col("cause") != "data")
            .then(pl.lit(model_reason)),
            separator=" ",
            ignore_nulls=True,
        )
    )


def _log_odds(pd: Floats) -> Floats:
    return logit(pd.clip(PD_LIMIT, 1 - PD_LIMIT))


def _is_regraded(moves: pl.DataFrame, before: Scorer, now: Scorer) -> pl.Series:
    """Whether a change of the master scale is enough to give each previous PD the current grade."""
    has_no_pds = None in now.manifest.grades.values()
    if has_no_pds or before.manifest.master_scale == now.manifest.master_scale:
        return pl.repeat(False, moves.height, eager=True)
    return now.manifest.grade(moves["from_pd"].to_numpy())["grade"] == moves["grade"]


def _cause() -> pl.Expr:
    """An effect that is small, or that works against the move, is not its cause."""
    direction = pl.col("log_odds_change").sign()
    data = (direction * pl.col("data_effect")).clip(0)
    model = (direction * pl.col("model_effect")).clip(0)
    return (
        pl.when(data <= _MIN_CAUSE_SHARE * (data + model), pl.col("data_effect") != pl.col("log_odds_change"))
        .then(pl.lit("model"))
        .when(model <= _MIN_CAUSE_SHARE * (data + model))
        .then(pl.lit("data"))
        .otherwise(pl.lit("both"))
    )


def _model_reason(before: Scorer, now: Scorer) -> str:
    fits = {manifest.fitted_by or manifest.run_id for manifest in (before.manifest, now.manifest)}
    if before.model == now.model and len(fits) == 1:
        return f"The PDs were recalibrated, from version {before.manifest.version} to version {now.manifest.version}."
    return f"The model changed from {before.name} to {now.name}."


def _with_data_reasons(moves: pl.DataFrame, judge: Scorer, old_panel: Panel, new_panel: Panel) -> pl.DataFrame:
    """Add a `reason` for the data effect, with a feature for the largest moves. Downgrades come first."""
    named = moves.filter(pl.col("cause") != "model").sort(
        pl.col("log_odds_change") < 0, -pl.col("log_odds_change").abs(), "entity_id"
    )
    if named.is_empty():
        return moves.with_columns(reason=pl.lit(None, pl.String))
    named = named.head(MAX_NAMED_MOVES)
    features = _main_features(judge, judge.design(old_panel, named["from_row"]), judge.design(new_panel, named["row"]))
    if features is None:
        return moves.with_columns(reason=pl.lit(f"The data changed. {judge.model} cannot split its score by feature."))
    too_many = f"The data changed. A run names a feature only for its {MAX_NAMED_MOVES:,} largest moves."
    moves = moves.join(features.with_columns(named["row"]), "row", "left", maintain_order="left")
    return moves.with_columns(pl.col("reason").fill_null(too_many))


def _main_features(judge: Scorer, old: Design, new: Design) -> pl.DataFrame | None:
    """For each pair of rows, the feature whose change contributed most. None for a model without contributions."""
    model = judge.version.models[judge.model]
    old_contributions = model.contributions(old)
    changes = {name: values - old_contributions[name] for name, values in model.contributions(new).items()}
    if not changes:
        return None
    direction = np.sign(sum(changes.values()))
    effects = [np.full(len(direction), NEGLIGIBLE)]  # The first stands for no feature.
    for name, change in changes.items():
        # Through an interaction, a feature's contribution can change although its value has not.
        has_changed = old.rows[name].ne_missing(new.rows[name]) | (new.rows[name].is_null() & model.imputes)
        effects.append(np.where(has_changed.to_numpy(), direction * change, 0))
    choices = np.argmax(effects, axis=0)

    unexplained = pl.DataFrame({"position": np.flatnonzero(choices == 0)})
    parts = [unexplained.with_columns(reason=pl.lit("The data changed, but no single feature explains the move."))]
    for number, name in enumerate(changes, 1):
        positions = np.flatnonzero(choices == number)
        values = pl.DataFrame(
            {"position": positions, "old": old.rows[name][positions], "new": new.rows[name][positions]}
        )
        parts.append(_described(name, values))
    return pl.concat(parts, how="diagonal").sort("position").drop("position")


def _described(feature: str, values: pl.DataFrame) -> pl.DataFrame:
    """Put each change from `old` to `new` in words, such as "debt rose from 0.2 to 0.8."."""
    old = pl.col("old")
    new = pl.col("new")
    verb = pl.lit("changed")
    texts = pl.col("old", "new").cast(pl.String)
    if values.schema["new"].is_numeric():
        verb = pl.when(new > old).then(pl.lit("rose")).when(new < old).then(pl.lit("fell")).otherwise(verb)
        numbers = pl.col("old", "new").cast(pl.Float64).round_sig_figs(_SIGNIFICANT_DIGITS)
        texts = numbers.cast(pl.String).str.strip_suffix(".0")
    change = pl.format(" {} from {} to {}.", "verb", old.fill_null("missing"), new.fill_null("missing"))
    imputation = pl.lit(" is missing, and its imputed value changed.")
    return values.with_columns(texts, verb=verb).select(
        "position",
        feature=pl.lit(feature),
        from_feature_value=old,
        feature_value=new,
        reason=pl.lit(feature) + pl.when(old.is_null(), new.is_null()).then(imputation).otherwise(change),
    )
