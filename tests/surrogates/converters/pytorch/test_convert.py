import pickle
import threading
import warnings

import numpy as np
import pytest
import torch
from torch import nn

from pyomo_mlfp import as_surrogate
from tests.surrogates.converters.pytorch.modules import Custom, around
from tests.surrogates.torch_reference import assert_matches_autograd, perceptron


def residual():
    return Custom(lambda m, x: m.last(m.first(x) + m.middle(m.first(x).tanh())))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
@pytest.mark.parametrize("build", [lambda: around(torch.tanh), residual])
def test_module_and_surrogate_are_independent(build, dtype):
    module = build().to(dtype)
    state = torch.get_rng_state()
    surrogate = as_surrogate(module)
    before = surrogate.at(np.ones(3)).jacobian

    assert all(part.training for part in module.modules())
    assert all(p.dtype == dtype and p.requires_grad and p.grad is None for p in module.parameters())
    assert torch.equal(state, torch.get_rng_state())
    assert torch.get_default_dtype() == torch.float32
    nn.init.zeros_(module.first.weight)
    np.testing.assert_array_equal(surrogate.at(np.ones(3)).jacobian, before)


def test_the_number_of_threads_is_restored():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        as_surrogate(around(torch.tanh))
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


def test_a_module_with_an_attribute_that_cannot_be_copied():
    module = around(torch.tanh)
    module.lock = threading.Lock()
    assert as_surrogate(module).n_outputs == 2


def test_a_module_from_torchscript():
    module = perceptron([3, 4, 2])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scripted = torch.jit.trace(module, torch.ones(2, 3))
    assert_matches_autograd(as_surrogate(scripted), module)


@pytest.mark.parametrize("last", [nn.Tanh(), nn.Softmax(-1), nn.Hardshrink(0.01)])
def test_a_surrogate_can_go_to_another_process(last):
    surrogate = as_surrogate(perceptron([3, 4, 2], nn.Mish).append(last))
    expected = surrogate.at(np.ones(3)).jacobian
    found = pickle.loads(pickle.dumps(surrogate)).at(np.ones(3)).jacobian
    np.testing.assert_array_equal(found, expected)


def reshaping():
    return Custom(lambda m, x: m.first(x.view(-1, 3)))


def test_a_module_that_checks_its_inputs():
    def forward(m, x):
        assert (x > 0).all()
        return x.log()

    assert as_surrogate(Custom(forward), 2).at([1, 4]).jacobian.tolist() == [[1, 0], [0, 0.25]]


@pytest.mark.parametrize("build", [lambda: perceptron([3, 4, 2]), residual, reshaping])
def test_a_wrong_number_of_inputs_gives_both_counts(build):
    with pytest.raises(ValueError, match="takes 3 inputs, but 5 were given"):
        as_surrogate(build(), 5)


@pytest.mark.parametrize(
    "module",
    [nn.Tanh(), Custom(lambda m, x: m.first(x[:, :3])), nn.Conv1d(2, 1, 2)],
)
def test_a_number_of_inputs_that_does_not_show_is_asked_for(module):
    with pytest.raises(ValueError, match="Give as_surrogate n_inputs"):
        as_surrogate(module)


def test_a_convolution_without_its_shape_asks_for_it():
    with pytest.raises(ValueError, match=r"fails on 9 inputs.*input_shape"):
        as_surrogate(nn.Conv2d(1, 1, 2), 9)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_named(value):
    module = residual()
    module.middle.weight.data[1, 2] = value
    with pytest.raises(ValueError, match=r"Custom\.middle\.weight holds weights that are not fin"):
        as_surrogate(module)


def test_a_module_without_weights_yet():
    with pytest.raises(ValueError, match="has no values yet"):
        as_surrogate(nn.LazyLinear(2), 3)
