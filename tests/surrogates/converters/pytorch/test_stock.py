import copy

import numpy as np
import pytest
import torch
from torch import nn

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.converters.conversion import Request
from pyomo_mlfp.surrogates.converters.pytorch.stock import stock_network

X = np.random.default_rng(0).normal(size=(5, 3))


def sequential(activation=nn.Tanh):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return nn.Sequential(nn.Linear(3, 4), activation(), nn.Linear(4, 4), nn.Linear(4, 2))


def in_float64(module):
    return copy.deepcopy(module).double()(torch.from_numpy(X)).detach().numpy()


@pytest.mark.parametrize("precision", [torch.float32, torch.float64])
@pytest.mark.parametrize("activation", [nn.Tanh, nn.Sigmoid, nn.SiLU, nn.ReLU])
def test_stock_layers_are_read_directly_into_a_copy(activation, precision):
    module = sequential(activation).to(precision)
    expected, network = in_float64(module), stock_network(module, Request(None, None))
    with torch.no_grad():
        module[0].weight += 1
        module[0].bias += 1
    assert network.predict(X) == pytest.approx(expected, abs=1e-14)


def test_a_hook_too_faint_for_float32_still_counts():
    module = sequential()
    module[1].register_forward_hook(lambda part, inputs, outputs: outputs * (1 + 1e-6))
    assert mlfp.as_surrogate(module).predict(X) == pytest.approx(in_float64(module), abs=1e-14)
