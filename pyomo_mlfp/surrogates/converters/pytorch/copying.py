"""A private copy of a torch module: float64, in evaluation mode, on the same device."""

import copy
import itertools
import pickle
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from pyomo_mlfp.surrogates.converters.pytorch.caller import set_training
from pyomo_mlfp.surrogates.converters.pytorch.captured import (
    Captured,
    blank_function,
    fill_function,
)

_NUMPY_FLOATS = (torch.float32, torch.float64)


def private_copy(captured: Captured) -> torch.nn.Module:
    """Copy a module with all that it captures, converting each weight as it is copied."""
    module, memo = captured.modules[0], dict[int, Any]()
    for label, tensor in _tensors(captured):
        if id(tensor) not in memo:
            memo[id(tensor)] = _float64(
                tensor, label, is_buffer=not captured.reaches_weights(tensor)
            )
    memo |= {id(function): blank_function(function) for function in captured.functions}
    parts = list(dict.fromkeys(part for root in captured.modules for part in root.modules()))
    if all(map(_is_plain, parts)):
        _copy_plain(parts, memo)
    else:
        # TorchScript copies its weights itself, as they are. torch.export warns of its own code.
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            for root in captured.modules:
                memo[id(root)] = copy.deepcopy(root, memo).double()

    def copied(value: Any) -> Any:
        return _copy_attribute(value, memo) if captured.reaches_weights(value) else value

    for function in captured.functions:
        fill_function(memo[id(function)], function, copied)
    for root in captured.modules:
        set_training(memo[id(root)], False)
    return memo[id(module)]


def weights_of(captured: Captured) -> list[torch.Tensor]:
    """The floating-point tensors, with the parameters first."""
    tensors = [tensor for _, tensor in _tensors(captured) if tensor.is_floating_point()]
    return sorted(tensors, key=lambda tensor: not isinstance(tensor, torch.nn.Parameter))


def _tensors(captured: Captured) -> Iterator[tuple[str, torch.Tensor]]:
    for root in captured.modules:
        for name, tensor in itertools.chain(root.named_parameters(), root.named_buffers()):
            yield f"{type(root).__name__}.{name}", tensor
    yield from (("A tensor of the module", tensor) for tensor in captured.tensors)


def _float64(tensor: torch.Tensor, label: str, *, is_buffer: bool) -> torch.Tensor:
    if torch.nn.parameter.is_lazy(tensor) or tensor.is_meta:
        raise ValueError(f"{label} has no values yet. Train the module, or load its weights.")
    if tensor.is_mps:
        raise ValueError(f"{label} is on an Apple GPU, which has no float64. Pass module.cpu().")
    is_weight = isinstance(tensor, torch.nn.Parameter)
    source = tensor.detach()
    if source.is_cpu and source.dtype in _NUMPY_FLOATS and source.layout is torch.strided:
        # Copying with numpy does not start torch's threads.
        values = source.numpy()
        twin = torch.from_numpy(np.array(values, dtype=np.float64, order="C"))
        sound = (
            np.isfinite(values).all() if is_weight else not (is_buffer and np.isnan(values).any())
        )
    else:
        twin = source.to(torch.float64, copy=True) if source.is_floating_point() else source.clone()
        sound = not is_weight or twin.to_dense().isfinite().all()
    # A buffer may hold infinities on purpose, as an attention mask does.
    if not sound:
        raise ValueError(
            f"{label} holds weights that are not finite. "
            "Train the module again, with scaled data or a lower learning rate."
        )
    return torch.nn.Parameter(twin, requires_grad=False) if is_weight else twin


def _is_plain(part: torch.nn.Module) -> bool:
    """Whether the class leaves copying to `torch.nn.Module`."""
    cls = type(part)
    return (
        cls.__getstate__ is torch.nn.Module.__getstate__
        and cls.__setstate__ is torch.nn.Module.__setstate__
        and cls.__reduce__ is object.__reduce__
        and not hasattr(cls, "__deepcopy__")
        and not issubclass(cls, torch.jit.ScriptModule)
    )


def _copy_plain(parts: list[torch.nn.Module], memo: dict[int, Any]) -> None:
    """Do what `copy.deepcopy` does, without its cost for each of a module's empty hook tables."""
    for part in parts:
        memo[id(part)] = object.__new__(type(part))
    for part in parts:
        state = vars(memo[id(part)])
        for name, value in part.__getstate__().items():
            if isinstance(value, dict | set) and not value:
                state[name] = value.copy()
            elif name in ("_parameters", "_buffers", "_modules"):
                state[name] = {key: memo.get(id(member)) for key, member in value.items()}
            else:
                state[name] = _copy_attribute(value, memo)


def _copy_attribute(value: Any, memo: dict[int, Any]) -> Any:
    if value is None or isinstance(value, int | float | str):
        return value
    try:
        return copy.deepcopy(value, memo)
    except (TypeError, RuntimeError, pickle.PickleError):
        # An open file, a lock or a result kept from training: shared, since it cannot be copied.
        return value
