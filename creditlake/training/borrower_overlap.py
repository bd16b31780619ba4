"""Measure how much a test out of time flatters a model because the same borrowers are on both sides of the split."""

import numpy as np
import polars as pl

from creditlake.columns import BORROWER, DEFAULT
from creditlake.methods.arrays import Floats, Mask
from creditlake.methods.training_data import FitError
from creditlake.methods.validation import splits
from creditlake.methods.validation.comparison import DeLong
from creditlake.methods.validation.metrics import Metric
from creditlake.status.borrowers import borrower_ids
from creditlake.training.trainer import HeldOut, Trainer

_MIN_SHARED_SHARE = 0.1
_MIN_DEFAULTS = 10
_MAX_TRAINING_ROWS = 50_000


def overlap_metrics(trainer: Trainer, training: pl.DataFrame, held_out: HeldOut) -> dict[str, list[Metric]]:
    """By model, the share of test rows whose borrower also trained it, and the AUC that it gains from that.

    The models are fitted once more, on half of the borrowers. Against the final model, that fit loses some AUC on the
    borrowers that it kept, for having fewer rows. What it loses beyond that on the others is the gain.
    """
    test = held_out.rows
    is_shared = borrower_ids(test).is_in(borrower_ids(training).implode()).to_numpy()
    share = Metric("shared_borrower_share", float(is_shared.mean()))
    if share.value is None or share.value < _MIN_SHARED_SHARE:
        return {name: [share] for name in held_out.pd if share.value}

    everyone = pl.concat(rows.select(borrower_ids(rows), DEFAULT) for rows in (training, test))
    kept_share = min(0.5, _MAX_TRAINING_ROWS / training.height)
    seed = trainer.settings.portfolio.validation.seed
    is_kept = splits.holdout(everyone[BORROWER], everyone[DEFAULT], kept_share, seed).tests[0]
    groups = [is_shared & is_kept[training.height :], is_shared & ~is_kept[training.height :]]
    default = test[DEFAULT].to_numpy()
    try:
        if any(min(default[group].sum(), (1 - default[group]).sum()) < _MIN_DEFAULTS for group in groups):
            raise FitError(f"half of the shared borrowers have fewer than {_MIN_DEFAULTS} defaults in the test rows")
        reduced = trainer.train(training.filter(is_kept[: training.height]), test)
    except FitError as error:
        return {name: [share, Metric("auc_gain_from_shared_borrowers", None, str(error))] for name in held_out.pd}

    pds: dict[str, list[Floats]] = {name: [] for name in reduced.models}
    for features in held_out.frames_where(is_shared):
        design = reduced.preprocessor.transform(features)
        for name, model in reduced.models.items():
            pds[name].append(model.predict_pd(design))

    def auc_loss(name: str, group: Mask) -> float:
        final = DeLong.of(held_out.pd[name][group], default[group]).auc
        return final - DeLong.of(np.concatenate(pds[name])[group[is_shared]], default[group]).auc

    metrics = {}
    for name in held_out.pd:
        if name in pds:
            gain = Metric("auc_gain_from_shared_borrowers", auc_loss(name, groups[1]) - auc_loss(name, groups[0]))
        else:
            gain = Metric("auc_gain_from_shared_borrowers", None, reduced.skipped[name])
        metrics[name] = [share, gain]
    return metrics
