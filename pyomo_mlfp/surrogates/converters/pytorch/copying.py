"""A private copy of a torch module: float64, in evaluation mode, on the same device."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

_NUMPY_FLOATS = (torch.float32, torch.float64)


def private_copy(module: torch.nn.Module) -> torch.nn.Module:
    """Copy `module`, converting each weight on the way so that no second copy is ever held."""
    module = getattr(module, "_orig_mod", module)  # Unwraps torch.compile.
    memo: dict[int, Any] = {}
    parts = list(module.named_modules())
    for path, part in parts:
        for name, tensor in _tensors(part):
            if id(tensor) not in memo:
                label = f"{type(module).__name__}.{path}.{name}".replace("..", ".")
                memo[id(tensor)] = _float64(tensor, label)
    if all(_is_plain(part) for _, part in parts):
        twin = _copy_plain([part for _, part in parts], memo)
    else:
        # TorchScript copies its weights itself, as they are.
        with torch.no_grad():
            twin = copy.deepcopy(module, memo).double()
    # A module from torch.export has its mode built in, and refuses to change it.
    with contextlib.suppress(NotImplementedError):
        twin.eval()
    return twin


def device_of(module: torch.nn.Module) -> torch.device:
    """Where the module's weights are."""
    for tensors in (module.parameters(), module.buffers()):
        for tensor in tensors:
            return tensor.device
    return torch.device("cpu")


def _tensors(part: torch.nn.Module) -> Iterator[tuple[str, torch.Tensor]]:
    for table in (part._parameters, part._buffers):
        yield from ((name, tensor) for name, tensor in table.items() if tensor is not None)
    # Checking the exact type is much faster than isinstance on torch's classes.
    yield from ((name, value) for name, value in vars(part).items() if type(value) is torch.Tensor)


def _float64(tensor: torch.Tensor, label: str) -> torch.Tensor:
    if torch.nn.parameter.is_lazy(tensor) or tensor.is_meta:
        raise ValueError(f"{label} has no values yet. Train the module, or load its weights.")
    if tensor.is_mps:
        raise ValueError(f"{label} is on an Apple GPU, which has no float64. Pass module.cpu().")
    is_weight = isinstance(tensor, torch.nn.Parameter)
    source = tensor.detach()
    if source.is_cpu and source.dtype in _NUMPY_FLOATS and source.layout is torch.strided:
        # Copying with numpy leaves torch's threads asleep.
        values = source.numpy()
        twin = torch.from_numpy(np.array(values, dtype=np.float64, order="C"))
        sound = np.isfinite(values).all() if is_weight else not np.isnan(values).any()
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


def _copy_plain(parts: list[torch.nn.Module], memo: dict[int, Any]) -> torch.nn.Module:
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
    return memo[id(parts[0])]


def _copy_attribute(value: Any, memo: dict[int, Any]) -> Any:
    if value is None or isinstance(value, int | float | str):
        return value
    try:
        return copy.deepcopy(value, memo)
    except (TypeError, RuntimeError):
        # An open file, a lock or a result kept from training: shared, since it cannot be copied.
        return value
