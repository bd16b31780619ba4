"""Compare the time, peak memory and answers of five methods with other libraries, on the same simulated data.

python -m venv ../peers && ../peers/bin/pip install -r benchmarks/peers.txt
python benchmarks/speed.py ../peers/bin/python [JOB ...]

The other libraries are called peers here. Our method and its peer each run in a process of their own, and are timed
after a small call that loads what they need. Our method is also timed in its first call after installation: in a new
process, with an empty cache of compiled code, and without the small call.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from support import features, measured

Method = Callable[[np.ndarray, np.ndarray], Any]


def imputation(ours: bool) -> Method:
    if ours:
        from creditlake import NearestNeighbourImputer

        return lambda X, _: NearestNeighbourImputer(
            n_neighbors=10, metric="nan_euclidean", standardise=False
        ).fit_transform(X)
    from sklearn.impute import KNNImputer

    return lambda X, _: KNNImputer(n_neighbors=10).fit_transform(X)


def scorecard(ours: bool) -> Method:
    if ours:
        from creditlake import Scorecard

        return lambda X, y: Scorecard().fit(X, y)
    import optbinning
    import pandas as pd
    from sklearn.linear_model import LogisticRegression

    def fit(X: np.ndarray, y: np.ndarray) -> object:
        frame = pd.DataFrame(X).add_prefix("x")
        return optbinning.Scorecard(optbinning.BinningProcess(list(frame)), LogisticRegression()).fit(frame, y)

    return fit


def ordinal(ours: bool) -> Method:
    if ours:
        from creditlake import OrdinalLogit

        return lambda X, y: OrdinalLogit().fit(X, y).log_likelihood_
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    return lambda X, y: OrderedModel(y, X, distr="logit").fit(method="bfgs", disp=False).llf


def little(ours: bool) -> Method:
    if ours:
        from creditlake import little_mcar

        return lambda X, _: little_mcar(X).p_value
    import pandas as pd
    from pyampute.exploration.mcar_statistical_tests import MCARTest

    return lambda X, _: MCARTest(method="little").little_mcar_test(pd.DataFrame(X))


def stability(ours: bool) -> Method:
    """The method's second argument is a later sample of the same columns, rather than the outcomes."""
    if ours:
        from creditlake import psi

        return lambda X, later: psi(X, later)["psi"].to_numpy()
    import pandas as pd
    from evidently import Report
    from evidently.presets import DataDriftPreset

    def report(X: np.ndarray, later: np.ndarray) -> object:
        before = pd.DataFrame(X).add_prefix("x")
        after = pd.DataFrame(later).add_prefix("x")
        found = Report([DataDriftPreset(method="psi")]).run(after, before).dict()["metrics"]
        return [metric["value"] for metric in found if isinstance(metric["value"], float)]

    return report


class Job(NamedTuple):
    method: Callable[[bool], Method]  # Returns our method if it is given True, and otherwise the peer's.
    peer: str
    rows: int
    columns: int
    missing: float


class Result(NamedTuple):
    seconds: float
    gigabytes: float
    answer: np.ndarray


JOBS = {
    "imputation": Job(imputation, peer="KNNImputer", rows=20_000, columns=30, missing=0.1),
    "scorecard": Job(scorecard, peer="optbinning", rows=1_000_000, columns=20, missing=0.05),
    "ordinal": Job(ordinal, peer="OrderedModel", rows=100_000, columns=10, missing=0),
    "little": Job(little, peer="pyampute", rows=20_000, columns=20, missing=0.1),
    "psi": Job(stability, peer="evidently", rows=1_000_000, columns=20, missing=0),
}


def one_side(name: str, side: str, out: Path) -> None:
    """Time our method or its peer in this process, and save the time and the answer in `out`."""
    import pandas as pd

    warnings.simplefilter("ignore")
    if side == "first":
        os.environ["NUMBA_CACHE_DIR"] = str(out.parent)
    job = JOBS[name]
    method = job.method(side != "peer")
    X, y = features(job.rows, job.columns, job.missing)
    if name == "ordinal":
        index = X[:, :5].sum(axis=1) / 4 + np.random.default_rng(0).logistic(size=len(X))
        y = np.digitize(index, np.quantile(index, np.arange(1, 7) / 7))
    if name == "psi":
        # The later sample has new rows, and each column is shifted by a different amount.
        y, _ = features(job.rows, job.columns, job.missing, seed=1)
        y += np.linspace(0, 1, job.columns)
    if side != "first":
        method(X[:2000], y[:2000])
    started = time.perf_counter()
    answer = method(X, y)
    seconds = time.perf_counter() - started
    if name == "scorecard":
        from sklearn.metrics import roc_auc_score

        X, y = features(200_000, job.columns, job.missing, seed=1)
        answer = roc_auc_score(y, answer.predict_proba(pd.DataFrame(X).add_prefix("x"))[:, 1])
    np.savez(out, seconds=seconds, answer=answer)


def measure_side(python: str, name: str, side: str) -> Result:
    """Run `one_side` in a new process of the given interpreter. `side` is "ours", "first" or "peer"."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.npz")
        cost = measured(python, __file__, "--side", name, side, out)
        with np.load(out) as saved:
            return Result(float(saved["seconds"]), cost.gigabytes, saved["answer"])


def agreement(name: str, ours: np.ndarray, theirs: np.ndarray) -> str:
    """Describe how closely the two answers agree."""
    if name == "imputation":
        different = np.count_nonzero(~np.isclose(ours, theirs, rtol=0, atol=1e-9))
        return f"{different} of {ours.size:,} values differ"
    if name == "psi":  # The values cannot be equal, because we use deciles and the peer uses bins of equal width.
        correlation = np.corrcoef(ours, theirs)[0, 1]
        return f"correlation {correlation:.4f}, largest difference {np.abs(ours - theirs).max():.3f}"
    quantity = {"scorecard": "held-out AUC", "ordinal": "log-likelihood", "little": "p-value"}[name]
    return f"{quantity} {ours:.4f} against {theirs:.4f}"


def main(peer_python: str, chosen: list[str]) -> None:
    for name in chosen or JOBS:
        ours = measure_side(sys.executable, name, "ours")
        first = measure_side(sys.executable, name, "first")
        peer = measure_side(peer_python, name, "peer")
        print(
            f"{name}: {ours.seconds:.2f} s and {ours.gigabytes:.2f} GB; "
            f"{JOBS[name].peer} {peer.seconds:.1f} s and {peer.gigabytes:.2f} GB; "
            f"{peer.seconds / ours.seconds:.1f} times faster; "
            f"first call {first.seconds:.2f} s, {peer.seconds / first.seconds:.1f} times faster; "
            f"{agreement(name, ours.answer, peer.answer)}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1] == "--side":
        one_side(sys.argv[2], sys.argv[3], Path(sys.argv[4]))
    else:
        main(sys.argv[1], sys.argv[2:])
