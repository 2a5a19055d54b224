import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import pyomo_mlfp as mlfp
from tests.surrogates.catalogue import points
from tests.surrogates.converters.gpytorch.models import (
    BUILDERS,
    K,
    Process,
    botorch,
    built,
    gpytorch,
    own_prediction,
    plain,
    simple,
    x,
    y,
)

NEW = points(4, seed=3)


@pytest.mark.parametrize("name", BUILDERS)
def test_means_and_deviations_are_the_models_own(name, tmp_path):
    model = built(name)
    was_training = model.training
    mlfp.as_surrogate(model).save(tmp_path / "mean")
    mlfp.as_surrogate(model, std=True).save(tmp_path / "both")
    assert model.training == was_training
    expected, tolerance = own_prediction(model, NEW), 1e-4 if name == "float32" else 1e-7
    assert_allclose(mlfp.load(tmp_path / "both").predict(NEW), expected, rtol=tolerance)
    assert_allclose(
        mlfp.load(tmp_path / "mean").predict(NEW), np.hsplit(expected, 2)[0], rtol=tolerance
    )


def test_deviations_can_be_asked_for_after_the_conversion():
    later = mlfp.as_surrogate(mlfp.as_surrogate(built("botorch")), std=True)
    assert_allclose(later.predict(NEW), own_prediction(built("botorch"), NEW))


def test_a_float32_forward_keeps_its_constants_and_its_epsilon():
    mixing = 1e-4 * torch.tensor([[1.0, 2.0], [-1.0, 0.5], [0.3, 1.0]])
    model = Process(
        lambda z, norm, **parts: plain(norm(z @ mixing), **parts),
        norm=torch.nn.RMSNorm(2),
        mean=gpytorch.means.ConstantMean(),
        kernel=K.RBFKernel(),
    ).float()
    expected = own_prediction(model, NEW)
    assert_allclose(mlfp.as_surrogate(model, std=True).predict(NEW), expected, rtol=1e-4)


class Stretched(K.RBFKernel):
    def forward(self, x1, x2, **options):
        return super().forward(2 * x1, 2 * x2, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: simple(K.CosineKernel()), "CosineKernel is not supported.*fit"),
        (lambda: simple(Stretched()), "does not predict"),
        (lambda: botorch.models.SingleTaskVariationalGP(x, y[:, :1]), "only exact"),
    ],
)
def test_what_is_refused_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        mlfp.as_surrogate(build(), 3)
