"""Rounding in the original is no mistranslation, and it hides none."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.converters.comparison import SINGLE, disagreement, tolerance_for
from tests.surrogates.catalogue import ONE_OUTPUT, TWO_OUTPUTS, X, Y, points

NEW = points(10, seed=2)
IN_FLOAT32 = [
    *("target yeo-johnson", "target box-cox", "target pca", "yeo-johnson", "nystroem", "pls"),
    *("gp periodic", "gp pairwise", "ridge chi2", "ridge cosine", "mlp tanh", "poisson"),
]


@pytest.mark.parametrize("name", IN_FLOAT32)
def test_a_model_fitted_in_float32_is_taken(name):
    targets = Y if name in TWO_OUTPUTS else Y[:, 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = clone((ONE_OUTPUT | TWO_OUTPUTS)[name])
        model.fit(X.astype(np.float32), targets.astype(np.float32))
    expected = model.predict(NEW).reshape(len(NEW), -1)
    assert_allclose(mlfp.as_surrogate(model).predict(NEW), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("error", "is_seen"), [(0.0, False), (1e-3, True)])
def test_noise_in_one_output_excuses_no_error_in_another(error, is_seen):
    def original(x):
        x = x.astype(np.float32)
        return np.hstack([(x + np.float32(3e4)) - np.float32(3e4), x])

    probes = np.random.default_rng(0).uniform(1, 2, (8, 1))
    fault = disagreement(
        lambda x: np.hstack([x, x + error]), original, probes, tolerance_for(SINGLE), SINGLE
    )
    assert "output 1" in fault if is_seen else fault is None


def test_a_function_transformer_may_combine_columns():
    def features(x):
        return np.column_stack([1 / x[:, 0], x[:, 1] * np.log(x[:, 2]), np.maximum(x[:, 0], 350)])

    model = make_pipeline(FunctionTransformer(features), Ridge(1e-3)).fit(X, Y)
    surrogate = mlfp.as_surrogate(model)
    assert_allclose(surrogate.predict(NEW), model.predict(NEW))
    assert not surrogate.predictor.is_smooth
