"""Compare a refit with the version in use, before it goes live."""

from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, PERIOD
from creditlake.data_lake.catalogue.models import TEST_SCORES
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import ModelId
from creditlake.governance.comparison import BORROWER_NUMBER, compare, last_trained, stored_test_scores, unseen_rows
from creditlake.methods.regression.logit import shifted
from creditlake.run.context import PortfolioRun
from creditlake.scoring.predict import design_of, grade
from creditlake.scoring.score_history import SCORE_KEY
from creditlake.status.borrowers import BORROWER_IF_ANY, borrower_numbers
from creditlake.training.refit import Refit


def review_refit(run: PortfolioRun, in_use: ModelId, new: Refit) -> dict[str, Any]:
    """Return the row of refit_tests. The two champions are compared on the new version's test rows."""
    rule = run.settings.portfolio.decisions
    scale = new.manifest.rating_scale
    pairs = _pairs(run, run.registry.load(in_use.version), in_use.model, new)
    pairs = pairs.with_columns(borrower_numbers(pairs).alias(BORROWER_NUMBER))
    comparison = compare(lambda: [pairs], scale, rule.min_defaults)
    new_name = f"{new.champion} of version {new.manifest.version}"
    old_name = f"{in_use.model} of version {in_use.version}"
    if comparison.p_value is None:
        p_value = None
        is_worse = False
        evidence = f"{new_name} cannot be compared with {old_name}: {comparison.shortage} that neither was trained on."
    else:
        p_value = 1 - comparison.p_value
        is_worse = -comparison.gain > (rule.max_notch_loss if scale else rule.max_auc_loss) and p_value < rule.level
        verdict = "It is clearly worse." if is_worse else "It is not clearly worse."
        evidence = f"{comparison.describe(new_name, old_name, p_value)} {verdict}"
    return {
        "model": new.champion,
        "model_version": new.manifest.version,
        "from_model": in_use.model,
        "from_version": in_use.version,
        "metric": comparison.metric,
        "n": pairs.height,
        "defaults": comparison.defaults,
        "from_value": comparison.old_value,
        "value": comparison.new_value,
        "p_value": p_value,
        "is_worse": bool(is_worse),
        "evidence": evidence,
    }


def _pairs(run: PortfolioRun, old: ModelVersion, old_model: str, new: Refit) -> pl.DataFrame:
    label = run.settings.kind.label
    tested = new.held_out.rows.select(label, BORROWER_IF_ANY, entity_id=ENTITY, period=PERIOD).with_row_index(
        "position"
    )
    if new.champion not in new.held_out.pd:
        return TEST_SCORES.empty().with_columns(pl.lit(0).alias(label), pd_new="pd", rating_new="rating")
    graded = TEST_SCORES.empty().select("pd", "rating")
    new_scores = new.manifest.grade(new.held_out.pd[new.champion], new.held_out.rated.get(new.champion))
    tested = tested.hstack(pl.concat([graded, new_scores], how="diagonal").select(pd_new="pd", rating_new="rating"))

    # Where the old model was trained on a row, its own held-out prediction of that row is used, if it has one.
    trained_to = last_trained(tested, run.registry.last_training_rows(old.manifest.version))
    if new.is_out_of_time:
        unseen = unseen_rows(tested, trained_to, run.settings.outcome_months)
    else:  # The new model has not seen these borrowers at all, so the old one must not have either.
        unseen = tested.filter(trained_to.is_null())
    is_unseen = np.zeros(tested.height, dtype=bool)
    is_unseen[unseen["position"].to_numpy()] = True
    old_scores = [
        grade(old, design_of(old, rows, run.name), old_model).drop("score", "grade")
        for rows in new.held_out.frames_where(is_unseen)
    ]
    pairs = unseen.hstack(pl.concat([graded, *old_scores], how="diagonal").select("pd", "rating"))
    if is_unseen.all():
        return pairs

    seen = tested.filter(~is_unseen)
    is_wanted = (pl.col("model") == old_model) & pl.col("period").is_between(seen["period"].min(), seen["period"].max())
    held_out = stored_test_scores(run.lake, run.name, old.manifest, is_wanted, [*SCORE_KEY, "pd", "rating"])
    if held_out is None:
        return pairs
    # The two kinds of score are ranked together, so they must be at the same level.
    held_out = held_out.with_columns(
        pd=shifted(held_out["pd"].to_numpy(), old.manifest.shift_after_validation(old_model))
    )
    return pl.concat([pairs, seen.join(held_out, SCORE_KEY)]).sort("position")
