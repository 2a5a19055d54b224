"""Run a module's own `forward` in float64, while it computes the same function as before."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

_NARROW = (torch.float32, torch.float16, torch.bfloat16)
_NARROWING = {"float": torch.float32, "half": torch.float16, "bfloat16": torch.bfloat16}

# Pairs of a tensor and the copy that is to stand for it.
Snapshots = Sequence[tuple[torch.Tensor, torch.Tensor]]


class Float64Mode(TorchFunctionMode):
    """Widens what `forward` makes or casts itself, such as an LSTM's zero state or `x.float()`.

    Tensors still report the `original` type, so that `torch.finfo(x.dtype).eps` keeps its value.
    Unlike `torch.set_default_dtype`, a mode holds for one thread and one call.

    Attributes:
        widened: The narrow types met so far.
    """

    def __init__(self, original: torch.dtype, snapshots: Snapshots = ()) -> None:
        super().__init__()
        self.widened: set[torch.dtype] = {original}
        self._original = original
        self._snapshots = {id(tensor): copy for tensor, copy in snapshots}

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name = function_name(func)
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                self.widened.add(torch.get_autocast_dtype(device))
        if name in _NARROWING:
            self.widened.add(_NARROWING[name])
            func = torch.Tensor.double
        operands = [self._widen(value) for value in args]
        if args and _writes_in_place(name):
            operands[0] = args[0]
        options = {key: self._widen(value) for key, value in kwargs.items()} if kwargs else {}
        if name == "rms_norm" and len(operands) > 3:
            options["eps"] = operands.pop()
        if name == "rms_norm" and options.get("eps") is None:
            # torch takes the epsilon of the type in which it accumulates.
            options["eps"] = torch.finfo(torch.promote_types(self._original, torch.float32)).eps
        result = func(*operands, **options)
        if name == "dtype" and result is torch.float64:
            return self._original
        return self._widen(result) if isinstance(result, torch.Tensor) else result

    def _widen(self, value: Any) -> Any:
        if isinstance(value, torch.Tensor):
            value = self._snapshots.get(id(value), value)
            return value.double() if value.dtype in _NARROW else value
        if type(value) in (tuple, list):
            return type(value)(map(self._widen, value))
        if isinstance(value, torch.dtype) and value in _NARROW:
            self.widened.add(value)
            return torch.float64
        return torch.DoubleTensor if value is torch.FloatTensor else value


def function_name(func: Any) -> str:
    """The name of a torch function, method, operator or attribute that a mode is called for."""
    name = getattr(func, "__name__", "").partition(".")[0]
    return getattr(func.__self__, "__name__", name) if name == "__get__" else name


def _writes_in_place(name: str) -> bool:
    return name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
