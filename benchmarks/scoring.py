"""Compare the cross-validated AUC of every model, with its default settings, with that of three other libraries.

python benchmarks/scoring.py DATA_FOLDER [MODEL,MODEL,...]
python benchmarks/scoring.py --million      time `gam` and `scorecard` on a million simulated rows

A row's fold is its position in the file modulo 5. optbinning is run if it is installed; otherwise its recorded
figures (version 1.0, default settings, the same folds) are shown. The explainable boosting machine, `ebm`, is run if
interpret-core is installed. Times are processor seconds, so that they do not depend on the number of cores.
"""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from support import features

from creditlake import read_table
from creditlake.methods.pd_models import MODELS
from creditlake.methods.preprocessing import preprocessor as preprocessing
from creditlake.methods.training_data import Design, FitSettings, Target

FOLDS = 5


class Dataset(NamedTuple):
    file: str
    target: str
    default_value: str | int
    optbinning_auc: float


DATA = {
    "German": Dataset(
        "german_credit/germancredit_labelled.csv", target="creditability", default_value="bad", optbinning_auc=0.783
    ),
    "HMEQ": Dataset("hmeq/hmeq.csv", target="BAD", default_value=1, optbinning_auc=0.911),
    "Taiwan": Dataset(
        "taiwan_credit_card/UCI_Credit_Card.csv",
        target="default.payment.next.month",
        default_value=1,
        optbinning_auc=0.769,
    ),
    "Polish": Dataset("polish_bankruptcy/5year.arff", target="class", default_value=1, optbinning_auc=0.922),
}

# A predictor takes the training rows, their outcomes and the test rows, and returns the PDs of the test rows.
Predictor = Callable[[pl.DataFrame, np.ndarray, pl.DataFrame], np.ndarray]


def ours(name: str) -> Predictor:
    def predict(train: pl.DataFrame, y: np.ndarray, test: pl.DataFrame) -> np.ndarray:
        target = Target("default", y, np.arange(len(y)))
        preprocessor, design, _ = preprocessing.learn(train, target, preprocessing.Options())
        model = MODELS[name].fit(design, target, MODELS[name].Options(), FitSettings())
        return model.predict_pd(preprocessor.transform(test))

    return predict


def histogram_boosting(train: pl.DataFrame, y: np.ndarray, test: pl.DataFrame) -> np.ndarray:
    model = HistGradientBoostingClassifier(random_state=0)
    model.fit(train.cast({pl.String: pl.Categorical}).to_pandas(), y)
    return model.predict_proba(test.cast({pl.String: pl.Categorical}).to_pandas())[:, 1]


def optbinning(train: pl.DataFrame, y: np.ndarray, test: pl.DataFrame) -> np.ndarray:
    from optbinning import BinningProcess, Scorecard

    card = Scorecard(BinningProcess(train.columns), LogisticRegression(max_iter=1000))
    return card.fit(train.to_pandas(), y).predict_proba(test.to_pandas())[:, 1]


def explainable_boosting(train: pl.DataFrame, y: np.ndarray, test: pl.DataFrame) -> np.ndarray:
    from interpret.glassbox import ExplainableBoostingClassifier

    model = ExplainableBoostingClassifier(outer_bags=2, interactions=10, n_jobs=1)
    return model.fit(train.to_pandas(), y).predict_proba(test.to_pandas())[:, 1]


def mean_auc(predict: Predictor, folder: Path, dataset: Dataset) -> float:
    """Return the mean of the folds' AUCs."""
    rows = read_table(folder / dataset.file).drop("ID", strict=False)
    X = rows.drop(dataset.target).cast({pl.Boolean: pl.String})
    y = (rows[dataset.target] == dataset.default_value).to_numpy().astype(int)
    aucs = []
    for fold in range(FOLDS):
        is_test = np.arange(len(y)) % FOLDS == fold
        pd = predict(X.filter(~is_test), y[~is_test], X.filter(is_test))
        aucs.append(roc_auc_score(y[is_test], pd))
    return float(np.mean(aucs))


def show(name: str, aucs: list[float], note: str) -> None:
    figures = "".join(f"{auc:>9.4f}" for auc in aucs)
    print(f"{name:<20}{figures}{np.mean(aucs):>9.4f}  {note}", flush=True)


def main(data: Path, chosen: list[str]) -> None:
    predictors = {name: ours(name) for name in MODELS if name not in ("altman", "external")}
    predictors["scikit-learn"] = histogram_boosting
    if find_spec("optbinning"):
        predictors["optbinning"] = optbinning
    if find_spec("interpret"):
        predictors["ebm"] = explainable_boosting
    print(" " * 20 + "".join(f"{name:>9}" for name in (*DATA, "mean")))
    for name in chosen or predictors:
        start = time.process_time()
        aucs = [mean_auc(predictors[name], data, dataset) for dataset in DATA.values()]
        show(name, aucs, f"{time.process_time() - start:.0f} s")
    if "optbinning" not in predictors:
        show("optbinning", [dataset.optbinning_auc for dataset in DATA.values()], "recorded")


def time_million_rows() -> None:
    def simulate(rows: int, seed: int) -> tuple[Design, np.ndarray]:
        X, y = features(rows, columns=30, missing=0.05, seed=seed)
        design = Design.of(X, [f"x{j}" for j in range(X.shape[1])])
        design.rows = design.rows.fill_nan(None)
        return design, y

    (train, y), (test, test_y) = simulate(1_000_000, seed=0), simulate(200_000, seed=1)
    for name in ("gam", "scorecard"):
        start = time.process_time()
        model = MODELS[name].fit(train, Target("default", y, np.arange(len(y))), MODELS[name].Options(), FitSettings())
        seconds = time.process_time() - start
        print(f"{name:<20}{seconds:.0f} s, AUC {roc_auc_score(test_y, model.predict_pd(test)):.4f}")


if __name__ == "__main__":
    if sys.argv[1] == "--million":
        time_million_rows()
    else:
        main(Path(sys.argv[1]), sys.argv[2].split(",") if sys.argv[2:] else [])
