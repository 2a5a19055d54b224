"""A short cut for a `Sequential` of stock layers, whose tracing would outlast a small solve."""

import numpy as np
import torch
from torch import nn

from pyomo_mlfp.surrogates.converters.comparison import mismatch
from pyomo_mlfp.surrogates.converters.conversion import Request, probe_points
from pyomo_mlfp.surrogates.networks.network import Network

_ACTIVATIONS = {nn.Tanh: "tanh", nn.Sigmoid: "sigmoid", nn.SiLU: "swish", nn.ReLU: "relu"}
# The module itself is the reference, in its own precision.
_TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-7}


def stock_network(module: nn.Module, request: Request) -> Network | None:
    """The closed form; None for anything out of the ordinary, which is left to tracing."""
    hooks = nn.modules.module
    if type(module) is not nn.Sequential or request.input_shapes is not None:
        return None
    if hooks._global_forward_hooks or hooks._global_forward_pre_hooks or not _is_stock(module):
        return None
    layers: list[nn.Linear] = []
    activations: list[str] = []
    for part in module:
        if not _is_stock(part):
            return None
        if type(part) is nn.Linear and _is_ordinary(part.weight) and _is_ordinary(part.bias):
            layers.append(part)
            activations.append("identity")
        elif type(part) in _ACTIVATIONS and activations[-1:] == ["identity"]:
            activations[-1] = _ACTIVATIONS[type(part)]
        else:
            return None
    if not layers or request.n_inputs not in (None, layers[0].weight.shape[1]):
        return None
    return _checked(module, layers, activations)


def _is_stock(part: nn.Module) -> bool:
    return not (part._forward_hooks or part._forward_pre_hooks or "forward" in vars(part))


def _is_ordinary(weights: torch.Tensor | None) -> bool:
    return (
        type(weights) is nn.Parameter
        and weights.is_cpu
        and weights.dtype in _TOLERANCES
        and weights.layout is torch.strided
    )


def _checked(module: nn.Module, layers: list[nn.Linear], activations: list[str]) -> Network | None:
    weights = tuple(layer.weight.detach().numpy().astype(np.float64, order="C") for layer in layers)
    biases = tuple(layer.bias.detach().numpy().astype(np.float64) for layer in layers)
    precision = layers[0].weight.dtype
    try:
        network = Network(weights, biases, tuple(activations))
        probes = probe_points(network.n_inputs)
        with torch.no_grad():
            expected = module(torch.tensor(probes, dtype=precision)).double().numpy()
    except (ValueError, RuntimeError):
        return None
    return None if mismatch(network.predict(probes), expected, _TOLERANCES[precision]) else network
