import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier

from creditlake.methods.training_data import FitSettings, Target
from creditlake.methods.validation.cross_validation import make_folds
from tests.methods.fitting import fit, simulate


@pytest.mark.parametrize(("asked", "used"), [(None, 12), (50, 50), (10_000, 240)])
def test_the_network_learns_in_batches_of_the_given_size(asked, used):
    X, y = simulate(0, n=300)
    model, _ = fit("mlp", X, y, FitSettings(folds=3), layers=[3], penalty=0.1, max_epochs=1, batch_size=asked)
    assert model.tables["loss_curves"][0]["batch_size"] == used

    train, _ = make_folds(Target("default", y, np.arange(300)), FitSettings())[0]
    expected = MLPClassifier(
        [3], alpha=0.1, batch_size=used, learning_rate_init=0.003, random_state=np.random.RandomState(0)
    ).partial_fit(X[train], y[train], classes=[0, 1])
    np.testing.assert_allclose(model.layers[0][0], expected.coefs_[0])
