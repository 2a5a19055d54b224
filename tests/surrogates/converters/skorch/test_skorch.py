import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import pyomo_mlfp as mlfp
from tests.surrogates.torch_reference import perceptron

skorch = pytest.importorskip("skorch")
X = np.random.default_rng(0).normal(size=(6, 3)).astype(np.float32)


@pytest.mark.parametrize(
    ("criterion", "width"), [(torch.nn.CrossEntropyLoss, 3), (torch.nn.BCEWithLogitsLoss, 1)]
)
def test_a_classifier_gives_its_probabilities(criterion, width):
    kind = skorch.NeuralNetClassifier if width > 1 else skorch.NeuralNetBinaryClassifier
    net = kind(perceptron([3, 4, width]), criterion=criterion).initialize()
    surrogate = mlfp.as_surrogate(net)
    assert net.module_.training
    assert_allclose(surrogate.predict(X), net.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("cast", ["passthrough", FunctionTransformer(lambda x: x.astype("f4"))])
def test_a_float32_net_in_a_pipeline(cast):
    net = skorch.NeuralNetRegressor(perceptron([3, 4, 1]).float()).initialize()
    model = make_pipeline(StandardScaler().fit(X), cast, net)
    assert_allclose(mlfp.as_surrogate(model).predict(X), model.predict(X), atol=1e-6)


def test_an_unfitted_net_and_an_overridden_prediction_are_refused():
    class Doubled(skorch.NeuralNetRegressor):
        def predict(self, X):
            return 2 * super().predict(X)

    net = Doubled(perceptron([3, 4, 1]))
    with pytest.raises(ValueError, match="is not fitted"):
        mlfp.as_surrogate(net)
    with pytest.raises(ValueError, match="does not predict"):
        mlfp.as_surrogate(net.initialize())
