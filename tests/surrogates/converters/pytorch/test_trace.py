import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from pyomo_mlfp import as_surrogate
from pyomo_mlfp.surrogates.networks.network import Network
from tests.surrogates.converters.pytorch.modules import Custom, around
from tests.surrogates.torch_reference import assert_matches_autograd, perceptron


def assert_closed_form(module, **options):
    surrogate = as_surrogate(module)
    assert isinstance(surrogate.predictor, Network)
    assert_matches_autograd(surrogate, module, **options)
    return surrogate.predictor


ACTIVATIONS = [
    *(nn.Tanh(), nn.Sigmoid(), nn.SiLU(inplace=True), nn.ReLU(inplace=True), nn.Mish()),
    *(nn.Softplus(), nn.Softplus(beta=3), nn.GELU(), nn.GELU("tanh"), nn.Softsign()),
    *(nn.ELU(), nn.ELU(0.3), nn.CELU(2.0), nn.SELU(), nn.LeakyReLU(0.2), nn.ReLU6()),
    *(nn.Hardtanh(-0.3, 0.4), nn.Hardswish(), nn.LogSigmoid(), nn.Tanhshrink()),
    *(torch.sin, torch.cosh, functional.tanh, torch.special.expit, torch.Tensor.tanh_),
    lambda z: z * torch.sigmoid(1.7 * z),
    lambda z: z / (1 + torch.exp(-z)),
    lambda z: z * torch.tanh(functional.softplus(z)),
    lambda z: torch.exp(-(z**2)),
    lambda z: z + torch.sin(2 * z).pow(2) / 2,
    lambda z: 1 - 2**z,
    lambda z: torch.log1p(z * z) - 1 / (2 + z.square()),
    lambda z: z.clamp(min=-0.1),
]


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_activation_takes_the_closed_form(activation):
    assert_closed_form(around(activation))


def test_hand_written_swish_is_recognised():
    network = assert_closed_form(around(lambda z: torch.sigmoid(z) * z))
    assert network.activations == ("swish", "swish", "identity")


def in_place(m, x):
    x -= m.mean
    h = m.first(x)
    h *= 2
    h += 1
    return m.last(h.tanh_())


FORWARDS = [
    lambda m, x: m.first(torch.subtract(x, m.mean.to(x))).tanh() + m.gain.type_as(x),
    in_place,
    lambda m, x: m.last(torch.tanh(m.first((x - m.mean) / 3))) * 10 + m.mean[:2],
    lambda m, x: torch.tanh(x @ m.first.weight.T + m.first.bias) @ m.gain,
    lambda m, x: functional.linear(torch.addmm(m.gain, x, m.first.weight.t()).sin(), m.last.weight),
    lambda m, x: m.last(torch.tanh(m.gain * m.first(x.view(x.size(0), -1)))).squeeze(),
    lambda m, x: m.last(m.first(x[:, [2, 0, 1]]).tanh())[:, 1],
    lambda m, x: torch.exp(m.last(m.first(torch.atan(x)).tanh())) * 2,
    lambda m, x: m.middle(m.middle(m.first(x).tanh()).tanh()).reshape(-1, 2, 2),
]


@pytest.mark.parametrize("forward", FORWARDS)
def test_own_forward_takes_the_closed_form(forward):
    module = Custom(forward)
    surrogate = as_surrogate(module, 3)
    assert isinstance(surrogate.predictor, Network)
    assert_matches_autograd(surrogate, module)


def test_batch_norm_and_dropout_are_folded_in_evaluation_mode():
    module = nn.Sequential(
        *(nn.BatchNorm1d(3), nn.Linear(3, 4), nn.BatchNorm1d(4), nn.Tanh(), nn.Dropout(0.5)),
        *(nn.BatchNorm1d(4, affine=False), nn.Linear(4, 4), nn.PReLU(4), nn.Linear(4, 2)),
    )
    module(torch.randn(20, 3) * 3 + 1)
    network = assert_closed_form(module)
    assert network.activations[0] == "tanh"
    assert len(network.weights) == 3


def test_parametrised_weights():
    module = perceptron([3, 4, 2])
    nn.utils.parametrizations.weight_norm(module[0])
    nn.utils.parametrizations.spectral_norm(module[2])
    assert_closed_form(module)


def test_hooks_are_part_of_the_function():
    module = perceptron([3, 4, 2])
    module[0].register_forward_pre_hook(lambda _, inputs: inputs[0] * 2)
    module[1].register_forward_hook(lambda _, inputs, output: output + inputs[0])
    assert_closed_form(module)


def test_casts_to_float32_are_widened():
    module = Custom(lambda m, x: m.last(m.first(x.float()).tanh().to(torch.float32)))
    plain = nn.Sequential(module.first, nn.Tanh(), module.last)
    surrogate = as_surrogate(module)
    assert isinstance(surrogate.predictor, Network)
    assert_matches_autograd(surrogate, plain)


def test_a_closure_over_the_original_is_copied():
    layer = nn.Linear(3, 1)
    surrogate = as_surrogate(Custom(lambda m, x: layer(x)), 3)
    expected = layer(torch.ones(3)).detach().numpy()
    nn.init.zeros_(layer.weight)
    np.testing.assert_allclose(surrogate.predict(np.ones(3)), expected, atol=1e-6)


def swallowing(m, x):
    try:
        far = x.max().item() > 1e4
    except Exception:
        far = False
    return m.first(x) * (2 if far else 1)


def through_a_view(m, x):
    h = m.first(x)
    h.view(-1).clamp_(max=1e4).clamp_(min=-1e4)
    return h


@pytest.mark.parametrize(
    "forward",
    [
        lambda m, x: m.first(x) * (2 if x.sum() > 1e4 else 1),
        lambda m, x: m.first(x) * (2 if x.detach().numpy().max() > 1e4 else 1),
        lambda m, x: m.first(x) * (2 if max(x.tolist()[0]) > 1e4 else 1),
        lambda m, x: torch.where(x.sum(1, keepdim=True) > 1e4, 2.0, 1.0) * m.first(x),
        lambda m, x: m.first(x) / x.shape[0],
        swallowing,
        through_a_view,
    ],
)
def test_a_branch_that_no_probe_takes_is_not_lost(forward):
    module = Custom(forward).double()
    points = np.array([[1e6, 1e6, 1e6], [1.0, 2.0, 3.0]])
    expected = [module(torch.tensor(point[None]))[0].detach().numpy() for point in points]
    np.testing.assert_allclose(as_surrogate(module, 3).predict(points), expected)


def test_asinh_keeps_its_digits_far_below_zero():
    x = np.array([[-1e9], [-1e6], [1e-12]])
    assert np.allclose(as_surrogate(torch.asinh, 1).predict(x), np.arcsinh(x), rtol=1e-14, atol=0)
