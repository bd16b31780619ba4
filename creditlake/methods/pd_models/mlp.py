"""A feed-forward neural network (multi-layer perceptron), with early stopping on a fifth of the training rows."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import expit

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import Array, CalibratedModel, ModelOptions
from creditlake.methods.regression.logit import log_likelihood
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation.cross_validation import Candidate, Fold, make_folds, tune

Activation = Literal["relu", "tanh", "logistic"]
Layers = list[tuple[Array, Array]]  # the weights and the biases of each layer

_PENALTIES = (0.1, 1.0)  # the L2 penalties that tuning tries
_PATIENCE = 10  # Training stops after this many epochs without a lower validation loss.
_EARLY_STOPPING_FOLDS = 5  # One of these folds is the validation set.
_BATCHES_PER_EPOCH = 20
_MAX_BATCH_ROWS = 512
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda x: np.maximum(x, 0),
    "tanh": np.tanh,
    "logistic": expit,
}


class NetworkOptions(ModelOptions):
    layers: list[Annotated[int, Field(ge=1, le=1000)]] = Field([32, 16], min_length=1)
    activation: Activation = "relu"
    penalty: float | None = Field(None, ge=0)
    learning_rate: float = Field(0.003, gt=0, le=1)
    max_epochs: int = Field(200, ge=1, le=10_000)
    batch_size: int | None = Field(None, ge=1)  # None gives about _BATCHES_PER_EPOCH batches.


class Network(CalibratedModel):
    Options: ClassVar = NetworkOptions

    layers: Layers
    activation: Activation

    @classmethod
    def fit(cls, design: Design, target: Target, options: NetworkOptions, fit_settings: FitSettings) -> Self:
        X = design.matrix

        def predict(candidate: Candidate, folds: list[Fold]) -> list[Floats]:
            scores = []
            for train, test in folds:
                fold_layers, _ = _train(X, target, train, options, fit_settings.seed, candidate["penalty"])
                scores.append(forward_pass(fold_layers, options.activation, X[test]))
            return scores

        penalties = _PENALTIES if options.penalty is None else [options.penalty]
        tuned = tune([{"penalty": penalty} for penalty in penalties], predict, target, fit_settings)
        all_rows = np.arange(len(target.values))
        layers, loss_curve = _train(X, target, all_rows, options, fit_settings.seed, tuned.choice["penalty"])
        layer_sizes = "-".join(str(size) for size in [len(design.terms), *options.layers, 1])
        return cls.from_tuning(
            tuned,
            estimator=f"{layer_sizes} {options.activation}",
            tables={"loss_curves": loss_curve},
            layers=layers,
            activation=options.activation,
        )

    def raw_score(self, design: Design) -> Floats:
        return forward_pass(self.layers, self.activation, self.matrix(design))


def forward_pass(layers: Layers, activation: str, X: Floats) -> Floats:
    """Return the network's output for each row, as log-odds."""
    for weights, biases in layers[:-1]:
        X = _ACTIVATIONS[activation](X @ weights + biases)
    output_weights, output_bias = layers[-1]
    return (X @ output_weights + output_bias).ravel()


def _train(
    X: Floats, target: Target, rows: Integers, options: NetworkOptions, seed: int, penalty: float
) -> tuple[Layers, list[dict[str, Any]]]:
    """Return the layers of the epoch with the lowest validation loss, and a table of the losses of every epoch."""
    from sklearn.neural_network import MLPClassifier

    split_settings = FitSettings(seed=seed, folds=_EARLY_STOPPING_FOLDS, max_rows=len(rows))
    train, validation = make_folds(target.take(rows), split_settings)[0]
    X_train = X[rows[train]]
    X_validation = X[rows[validation]]
    train_target = target.take(rows[train])
    validation_target = target.take(rows[validation])
    batch_size = options.batch_size or int(np.clip(len(X_train) // _BATCHES_PER_EPOCH, 1, _MAX_BATCH_ROWS))
    batch_size = min(batch_size, len(X_train))
    network = MLPClassifier(
        hidden_layer_sizes=options.layers,
        activation=options.activation,
        alpha=penalty,
        batch_size=batch_size,
        learning_rate_init=options.learning_rate,
        random_state=np.random.RandomState(seed),
    )

    best_layers: Layers = []
    best_loss = np.inf
    best_epoch = 0
    loss_curve = []
    for epoch in range(1, options.max_epochs + 1):
        network.partial_fit(X_train, train_target.values, sample_weight=train_target.sample_weights, classes=[0, 1])
        layers = [
            (weights.copy(), biases.copy()) for weights, biases in zip(network.coefs_, network.intercepts_, strict=True)
        ]
        train_loss = _log_loss(forward_pass(layers, options.activation, X_train), train_target)
        validation_loss = _log_loss(forward_pass(layers, options.activation, X_validation), validation_target)
        loss_curve.append({"epoch": epoch, "train_loss": train_loss, "validation_loss": validation_loss})
        if validation_loss < best_loss:
            best_layers = layers
            best_loss = validation_loss
            best_epoch = epoch
        elif epoch - best_epoch >= _PATIENCE:
            break
    return best_layers, [{**row, "chosen": row["epoch"] == best_epoch, "batch_size": batch_size} for row in loss_curve]


def _log_loss(log_odds: Floats, target: Target) -> float:
    return -log_likelihood(log_odds, target.values, target.weights) / target.weights.sum()
