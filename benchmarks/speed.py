"""Five methods beside their peers, on the same simulated data: time, peak memory, and whether the answers agree.

python -m venv /tmp/peers && /tmp/peers/bin/pip install -r benchmarks/peers.txt
python benchmarks/speed.py /tmp/peers/bin/python [JOB ...]

Each side runs in a process of its own, and is timed after a small call that loads what it needs.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from support import features, measured

Method = Callable[[np.ndarray, np.ndarray], object]


def imputation(ours: bool) -> Method:
    if ours:
        from creditlake import NearestNeighbourImputer

        return lambda X, _: NearestNeighbourImputer(10, "nan_euclidean", standardise=False).fit_transform(X)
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
    """Against the same rows, with each column shifted by its own amount."""
    if ours:
        from creditlake import psi

        return lambda X, later: psi(X, later)["psi"].to_numpy()
    import pandas as pd
    from evidently import Report
    from evidently.presets import DataDriftPreset

    def report(X: np.ndarray, later: np.ndarray) -> object:
        before, after = (pd.DataFrame(values).add_prefix("x") for values in (X, later))
        found = Report([DataDriftPreset(method="psi")]).run(after, before).dict()["metrics"]
        return [metric["value"] for metric in found if isinstance(metric["value"], float)]

    return report


# Each with its peer, and its rows, columns and share missing.
JOBS = {
    "imputation": (imputation, "KNNImputer", 20_000, 30, 0.1),
    "scorecard": (scorecard, "optbinning", 1_000_000, 20, 0.05),
    "ordinal": (ordinal, "OrderedModel", 100_000, 10, 0),
    "little": (little, "pyampute", 20_000, 20, 0.1),
    "psi": (stability, "evidently", 1_000_000, 20, 0),
}


def one_side(job: str, ours: bool, out: Path) -> None:
    import pandas as pd

    warnings.simplefilter("ignore")
    method, (X, y) = JOBS[job][0](ours), features(*JOBS[job][2:])
    if job == "ordinal":
        index = X[:, :5].sum(axis=1) / 4 + np.random.default_rng(0).logistic(size=len(X))
        y = np.digitize(index, np.quantile(index, np.arange(1, 7) / 7))
    if job == "psi":
        y = features(*JOBS[job][2:], seed=1)[0] + np.linspace(0, 1, X.shape[1])
    method(X[:2000], y[:2000])
    started = time.perf_counter()
    answer = method(X, y)
    seconds = time.perf_counter() - started
    if job == "scorecard":
        from sklearn.metrics import roc_auc_score

        X, y = features(200_000, *JOBS[job][3:], seed=1)
        answer = roc_auc_score(y, answer.predict_proba(pd.DataFrame(X).add_prefix("x"))[:, 1])
    np.savez(out, seconds=seconds, answer=answer)


def agreement(job: str, ours: np.ndarray, theirs: np.ndarray) -> str:
    if job == "imputation":
        return f"{np.count_nonzero(~np.isclose(ours, theirs, rtol=0, atol=1e-9))} of {ours.size:,} values differ"
    if job == "psi":  # the bins differ: deciles against equal widths
        return (
            f"correlation {np.corrcoef(ours, theirs)[0, 1]:.4f}, largest difference {np.abs(ours - theirs).max():.3f}"
        )
    quantity = {"scorecard": "held-out AUC", "ordinal": "log-likelihood", "little": "p-value"}[job]
    return f"{quantity} {ours:.4f} against {theirs:.4f}"


def main(peer_python: str, jobs: list[str]) -> None:
    for job in jobs or JOBS:
        with tempfile.TemporaryDirectory() as folder:
            sides = []
            for python, side in ((sys.executable, "ours"), (peer_python, "peer")):
                _, memory, _ = measured(python, __file__, "--side", job, side, out := Path(folder, f"{side}.npz"))
                sides.append(dict(np.load(out)) | {"memory": memory})
        ours, peer = sides
        print(
            f"{job}: {ours['seconds']:.2f} s and {ours['memory']:.2f} GB; {JOBS[job][1]} {peer['seconds']:.1f} s and "
            f"{peer['memory']:.2f} GB; {peer['seconds'] / ours['seconds']:.1f} times faster; "
            + agreement(job, ours["answer"], peer["answer"]),
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1] == "--side":
        one_side(sys.argv[2], sys.argv[3] == "ours", Path(sys.argv[4]))
    else:
        main(sys.argv[1], sys.argv[2:])
