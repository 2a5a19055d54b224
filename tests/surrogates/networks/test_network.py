import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional

from pyomo_mlfp import as_surrogate
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS
from pyomo_mlfp.surrogates.networks.network import Network
from tests.surrogates.torch_reference import assert_matches_autograd, perceptron

IN_TORCH = {"identity": torch.clone, "swish": functional.silu}


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_activation_matches_torch(name):
    function = IN_TORCH.get(name) or getattr(torch, name, None) or getattr(functional, name)
    z = np.linspace(0.1 if name in ("log", "sqrt") else -6.1, 6.0, 25)
    value = ACTIVATIONS[name].value(z)
    slope, curvature = ACTIVATIONS[name].derivatives(z, value)

    x = torch.tensor(z)
    np.testing.assert_allclose(value, function(x), atol=1e-14)
    jacobian = torch.autograd.functional.jacobian(function, x)
    np.testing.assert_allclose(slope, jacobian.diag(), atol=1e-14)
    hessian = torch.autograd.functional.hessian(lambda x: function(x).sum(), x)
    np.testing.assert_allclose(curvature, hessian.diag(), atol=1e-14)


@pytest.mark.parametrize("name", ["swish", "tanh", "sigmoid", "softplus", "mish", "gelu", "elu"])
def test_saturated_activation_does_not_overflow(name):
    z = np.array([-1e6, -800.0, 800.0, 1e6])
    value = ACTIVATIONS[name].value(z)
    assert np.isfinite([value, *ACTIVATIONS[name].derivatives(z, value)]).all()


@given(
    widths=st.lists(st.integers(1, 9), min_size=2, max_size=5),
    activation=st.sampled_from([nn.Tanh, nn.SiLU, nn.ReLU, nn.Identity, nn.LeakyReLU]),
    last=st.sampled_from([nn.Identity, nn.Sigmoid]),
)
def test_any_shape_matches_autograd(widths, activation, last):
    module = perceptron(widths, activation).append(last())
    assert_matches_autograd(as_surrogate(module), module, count=2)


def test_many_inputs_take_the_reverse_jacobian():
    module = perceptron([30, 8, 8, 2])
    surrogate = as_surrogate(module)
    x = torch.linspace(-1, 1, 30)
    expected = torch.autograd.functional.jacobian(module, x)
    np.testing.assert_allclose(surrogate.at(x).jacobian, expected, atol=1e-6)
    assert_matches_autograd(surrogate, module)


@pytest.mark.parametrize("widths", [[3, 64, 64, 2], [2, 64, 5]])
def test_a_large_batch_agrees_with_single_points(widths):
    surrogate, rng = as_surrogate(perceptron(widths, nn.SiLU)), np.random.default_rng(0)
    points, weights = rng.normal(size=(700, widths[0])), rng.normal(size=(700, widths[-1]))
    batch = surrogate.at(points)
    jacobians, hessians = batch.jacobian, batch.hessian(weights)
    for row in (0, 350, 699):
        single = surrogate.at(points[row])
        np.testing.assert_allclose(jacobians[row], single.jacobian, atol=1e-14)
        np.testing.assert_allclose(hessians[row], single.hessian(weights[row]), atol=1e-14)


def test_no_hessian_per_output_is_formed():
    surrogate = as_surrogate(perceptron([50, 64, 200]))
    tracemalloc.start()
    surrogate.at(np.ones(50)).hessian(np.ones(200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 50 * 50 * 8 / 10


@pytest.mark.parametrize("last", [nn.Identity, nn.Tanh])
def test_rescaled_folds_both_maps_in(last):
    network = as_surrogate(perceptron([2, 4, 3]).append(last())).predictor
    points = np.array([[0.3, -1.0], [2.0, 0.5]])
    scaled = network.rescaled(np.array([2.0, 3.0]), 0.5, np.array([1.0, -2.0, 4.0]), 7.0)
    expected = network.predict(points * [2, 3] + 0.5) * [1, -2, 4] + 7
    np.testing.assert_allclose(scaled.predict(points), expected)


@pytest.mark.parametrize(
    ("activation", "smooth", "curved"),
    [(nn.Tanh, True, True), (nn.ReLU, False, False), (nn.Hardswish, False, True)],
)
def test_kinks_are_reported(activation, smooth, curved):
    network = as_surrogate(perceptron([2, 3, 1], activation)).predictor
    assert (network.is_smooth, network.has_curvature) == (smooth, curved)


@pytest.mark.parametrize(
    ("weight", "activation", "message"),
    [
        (np.ones((3, 2)), "tanh", "do not fit"),
        (np.full((2, 2), np.inf), "tanh", "not finite"),
        (np.ones((2, 2)), "wiggle", "Unknown activation 'wiggle'"),
    ],
)
def test_bad_layers_are_refused(weight, activation, message):
    with pytest.raises(ValueError, match=message):
        Network((weight,), (np.zeros(2),), (activation,))
