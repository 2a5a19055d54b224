import numpy as np
import pytest
import torch
from torch import nn

from pyomo_mlfp import as_surrogate
from tests.surrogates.converters.pytorch.modules import Custom, around
from tests.surrogates.torch_reference import assert_matches_autograd


def recurrent(m, x):
    return m.last(m.lstm(x.reshape(len(x), -1, 2))[0][:, -1])


def test_lstm():
    module = Custom(recurrent, lstm=nn.LSTM(2, 4, batch_first=True))
    assert_matches_autograd(as_surrogate(module, 6), module)


def test_lstm_that_makes_its_own_float32_state():
    def forward(m, x):
        state = torch.zeros(1, len(x), 4), torch.zeros(1, len(x), 4)
        return m.last(m.lstm(x, state)[0][:, -1])

    module = Custom(forward, lstm=nn.LSTM(2, 4, batch_first=True))
    surrogate = as_surrogate(module, input_shape=(3, 2))
    module.compute = recurrent
    assert_matches_autograd(surrogate, module)


def test_convolution():
    module = nn.Sequential(nn.Conv2d(1, 2, 2), nn.Tanh(), nn.AvgPool2d(2))
    surrogate = as_surrogate(module, input_shape=(1, 3, 3))
    assert_matches_autograd(surrogate, module, shape=(1, 1, 3, 3))


def test_attention():
    module = nn.TransformerEncoderLayer(2, 1, 4, activation="gelu", batch_first=True)
    surrogate = as_surrogate(module, input_shape=(2, 2))
    with torch.nn.attention.sdpa_kernel(torch.nn.attention.SDPBackend.MATH):
        assert_matches_autograd(surrogate, module, shape=(1, 2, 2), tolerance=1e-8)


@pytest.mark.parametrize(
    "forward",
    [
        lambda m, x: m.last(m.first(x) + m.middle(m.first(x).tanh())),
        lambda m, x: m.first(x).softmax(-1).reshape(-1, 2, 2),
        lambda m, x: x.sum(-1) + 1,
        lambda m, x: m.first(x - x.mean(0) / 2).tanh(),
        lambda m, x: m.gain.expand(len(x), 4),
    ],
)
def test_any_forward(forward):
    module = Custom(forward)
    assert_matches_autograd(as_surrogate(module, 3), module)


def test_a_forward_written_for_one_bare_sample():
    module = Custom(lambda m, x: x[0] ** 2 * x[1] + torch.sin(x[2]))
    assert_matches_autograd(as_surrogate(module, 3), module, shape=(3,))


def test_several_outputs_are_joined():
    module = Custom(lambda m, x: {"a": x[:, 0] * x[:, 1], "b": (x**2, None)})
    assert as_surrogate(module, 3).predict([[2, 3, 4]]).tolist() == [[6, 4, 9, 16]]


class Cube(torch.autograd.Function):
    """Its backward pass goes through numpy, so has neither a batched form nor a derivative."""

    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return torch.from_numpy(x.detach().numpy() ** 3)

    @staticmethod
    def backward(context, adjoint):
        (x,) = context.saved_tensors
        return torch.from_numpy(3 * x.detach().numpy() ** 2 * adjoint.detach().numpy())


def test_fallbacks_where_autograd_is_not_vectorised_or_has_no_second_derivative():
    surrogate = as_surrogate(around(Cube.apply))
    torch.manual_seed(0)
    assert_matches_autograd(surrogate, around(lambda z: z**3), tolerance=1e-6)


def test_a_module_that_differentiates_inside_forward():
    def forward(m, x):
        return torch.autograd.grad((x**4).sum(), x, create_graph=True)[0]

    evaluation = as_surrogate(Custom(forward), 3).at([1.0, 2.0, 3.0])
    np.testing.assert_allclose(evaluation.hessian(np.ones(3)), np.diag([24.0, 48.0, 72.0]))


@pytest.mark.parametrize("context", [torch.no_grad, torch.inference_mode])
def test_the_callers_gradient_mode_does_not_matter(context):
    module = Custom(lambda m, x: m.first(x).softmax(-1) * x[:, :1])
    expected = as_surrogate(module).at(np.ones(3)).hessian(np.ones(4))
    with context():
        found = as_surrogate(module).at(np.ones(3)).hessian(np.ones(4))
    assert expected.any()
    np.testing.assert_array_equal(found, expected)


def test_kinks_are_reported():
    module = Custom(lambda m, x: m.first(x) + m.middle(m.first(x).relu()))
    predictor = as_surrogate(module).predictor
    assert (predictor.is_smooth, predictor.has_curvature) == (False, False)


@pytest.mark.parametrize(
    ("forward", "message"),
    [
        (lambda m, x: nn.functional.dropout(m.first(x)), "different outputs for the same inputs"),
        (lambda m, x: x.sinc() * x.detach(), "gradient of Custom does not match"),
        (lambda m, x: torch.tensor(np.sin(x.tolist())), "gradient of Custom does not match"),
        (lambda m, x: x.argmax(-1), "tensors of real numbers"),
    ],
)
def test_what_autograd_would_get_wrong_is_refused(forward, message):
    state = torch.get_rng_state
    module, before = Custom(forward), state()
    with pytest.raises(ValueError, match=message):
        as_surrogate(module, 3)
    assert torch.equal(before, state())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_module_on_a_gpu_stays_there():
    module = around(torch.tanh)
    surrogate = as_surrogate(module.cuda())
    assert surrogate.predictor.caller.device.type == "cuda"
    assert_matches_autograd(surrogate, module.cpu())
