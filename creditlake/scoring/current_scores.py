"""Each entity's current score: the champion's score of its latest row, under its status on the as-of date."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from creditlake.columns import ENTITY_NUMBER, IN_DEFAULT, KEY
from creditlake.data_lake.catalogue.results import CURRENT_SCORES
from creditlake.data_lake.catalogue.risk import TERM_STRUCTURE
from creditlake.data_lake.partitions.chunks import taken
from creditlake.data_lake.partitions.memo import Memo, Outputs, Results
from creditlake.data_lake.registry import Manifest, ModelVersion
from creditlake.data_lake.state import ModelId, State
from creditlake.methods.arrays import Integers
from creditlake.methods.regression.logit import shifted
from creditlake.run.context import PortfolioRun
from creditlake.scoring.predict import design_of, model_inputs, predict, with_defaults
from creditlake.scoring.score_history import SCORE_VALUES, ChunkScores, ScoreHistory, labels_of
from creditlake.scoring.statuses import unusual_statuses
from creditlake.scoring.term_structure import term_structure_table
from creditlake.status.history import PERFORMING


@dataclass(frozen=True)
class CurrentChunk:
    """The current scores of the entities whose latest row is in one chunk of the panel."""

    positions: Integers  # of those rows
    results: Results  # their rows of current_scores, and of term_structure if there is one


def current_scores(
    run: PortfolioRun, state: State, history: ScoreHistory, version: ModelVersion, overrides: pl.DataFrame, memo: Memo
) -> list[CurrentChunk]:
    """`overrides` has the entity_id, final_grade and override_reason of each override that is in force."""
    panel = history.panel
    statuses = unusual_statuses(run.settings, run.lake, state, panel)
    status_rows = np.full(len(panel.entities), -1)
    status_rows[statuses[ENTITY_NUMBER].to_numpy()] = np.arange(statuses.height)
    inputs = model_inputs(version, panel.no_rows(), run.name).columns
    positions = []

    def calls() -> Iterator[tuple[object, ...]]:
        for start, scores, offsets in history.chunks_with(panel.latest_rows, version.manifest.version):
            positions.append(start + offsets)
            found = status_rows[scores.chunk.read([ENTITY_NUMBER]).to_numpy()[offsets, 0]]
            unusual = statuses[found[found >= 0]].drop(ENTITY_NUMBER).with_columns(row=np.flatnonzero(found >= 0))
            yield scores.with_labels(IN_DEFAULT), offsets, unusual, overrides, version, state.champion, inputs

    results = memo.map(_current_in_chunk, calls())
    return list(map(CurrentChunk, positions, results))


def _current_in_chunk(
    scores: ChunkScores,
    offsets: Integers,
    unusual: pl.DataFrame,
    overrides: pl.DataFrame,
    version: ModelVersion,
    champion: str,
    inputs: list[str],
) -> Outputs:
    chunk = scores.chunk
    manifest = version.manifest
    latest = labels_of(chunk, [*KEY, IN_DEFAULT]).hstack(
        scores.latest(ModelId(manifest.version, champion), SCORE_VALUES)
    )
    latest = taken(latest, offsets).with_row_index("row")
    statuses = latest.select("row").join(unusual.cast({"row": pl.UInt32}), "row", "left", maintain_order="left")
    in_default = statuses["has_pd_of_one"].fill_null(False)

    # These were in default at their latest row and have cured since, or were scored before `model_pd` was kept.
    to_rescore = latest.filter(pl.col(IN_DEFAULT) & (~in_default | pl.col("model_pd").is_null()))
    if not to_rescore.is_empty():
        features = chunk.read(inputs)[offsets[to_rescore["row"].to_numpy()]]
        [rescored] = predict(version, design_of(version, features, champion), [champion], features)
        latest = latest.update(rescored.with_columns(to_rescore["row"]), on="row", include_nulls=True)

    current = with_defaults(latest.drop(IN_DEFAULT, "row", "is_champion", "is_purged"), in_default, manifest)
    current = current.with_columns(
        statuses["status"].fill_null(PERFORMING), statuses["default_since"], model_pd=pl.coalesce("model_pd", "pd")
    )
    current = current.with_columns(**_conservative_pds(manifest, champion, current["pd"]))
    yield CURRENT_SCORES, _with_overrides(current, overrides, manifest)
    if hazard := manifest.hazards.get(champion):
        macro = chunk.read(list(hazard.macro))[offsets] if hazard.macro else pl.DataFrame()
        yield TERM_STRUCTURE, term_structure_table(hazard, version.models[champion].shift, current, macro)


def _conservative_pds(manifest: Manifest, champion: str, pd: pl.Series) -> dict[str, pl.Expr]:
    conservative = manifest.level.conservative if manifest.level else None
    if conservative is None:
        return dict.fromkeys(["long_run_pd", "conservative_pd", "low_default_pd"], pl.lit(None, pl.Float64))
    values = np.asarray(pd)
    bound = pl.col("grade").replace_strict(conservative.low_default_bounds[champion], return_dtype=pl.Float64)
    return {
        "long_run_pd": pl.lit(shifted(values, conservative.long_run_shifts[champion])),
        "conservative_pd": pl.lit(shifted(values, max(0, conservative.conservative_shifts[champion]))),
        "low_default_pd": pl.max_horizontal("pd", bound),
    }


def _with_overrides(current: pl.DataFrame, overrides: pl.DataFrame, manifest: Manifest) -> pl.DataFrame:
    """An override sets a final grade beside the model's grade, which is always kept."""
    if overrides.is_empty():
        return current.with_columns(final_grade="grade", final_pd="pd", override_reason=pl.lit(None, pl.String))
    current = current.join(overrides, "entity_id", "left", maintain_order="left")
    grade_pd = pl.col("final_grade").replace_strict(manifest.grades, default=None, return_dtype=pl.Float64)
    # An override that confirms the model's grade leaves its PD alone.
    final_pd = pl.when(pl.col("final_grade") != pl.col("grade")).then(grade_pd).fill_null(pl.col("pd"))
    return current.with_columns(final_pd=final_pd, final_grade=pl.coalesce("final_grade", "grade"))
