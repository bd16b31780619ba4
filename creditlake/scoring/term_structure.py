"""Each entity's cumulative PD at every horizon, from the champion's hazard model."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats
from creditlake.methods.pd_models.hazard import Hazard
from creditlake.scoring.score_history import SCORE_KEY


def macro_values(rows: pl.DataFrame, series: Iterable[str]) -> dict[str, Floats]:
    return {name: rows[name].to_numpy() for name in series}


def term_structure_table(hazard: Hazard, shift: float, current: pl.DataFrame, macro: pl.DataFrame) -> pl.DataFrame:
    """`current` has the entities' current scores, and `macro` the hazard model's series in their latest rows."""
    if not hazard.level_offsets:  # The version is from a release before 0.2.
        hazard = hazard.at_level(shift)
    cumulative_pd = hazard.cumulative(current["pd"].to_numpy(), macro_values(macro, hazard.macro))
    rows, steps = np.divmod(np.arange(cumulative_pd.size), cumulative_pd.shape[1])
    return current.select(*SCORE_KEY, "model", "model_version")[rows].with_columns(
        horizon_months=(steps + 1) * hazard.step_months,
        pd=cumulative_pd.ravel(),
        marginal_pd=np.diff(cumulative_pd, prepend=0).ravel(),
        extended=steps >= hazard.observed_steps,
    )
