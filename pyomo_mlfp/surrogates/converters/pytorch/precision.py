"""Keep a module's own `forward` in float64."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

_NARROW = (torch.float32, torch.float16, torch.bfloat16)
_NARROWING = ("float", "half", "bfloat16")


class Float64Mode(TorchFunctionMode):
    """Widens what `forward` makes or casts itself, such as an LSTM's zero state or `x.float()`.

    Unlike `torch.set_default_dtype`, a mode holds for one thread and one call.

    Attributes:
        called: The names of the torch functions called so far.
    """

    def __init__(self) -> None:
        super().__init__()
        self.called: set[str] = set()

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name = getattr(func, "__name__", "").partition(".")[0]
        if name == "__get__":
            name = getattr(func.__self__, "__name__", name)  # type: ignore[attr-defined]
        self.called.add(name)
        if name in _NARROWING:
            func = torch.Tensor.double
        widened = [_widened(value) for value in args]
        if args and _writes_in_place(name):
            widened[0] = args[0]
        options = {key: _widened(value) for key, value in kwargs.items()} if kwargs else {}
        return self.call(name, func, widened, options)

    def call(
        self, name: str, func: Callable[..., Any], args: list[Any], options: dict[str, Any]
    ) -> Any:
        """Run one torch function on widened arguments."""
        result = func(*args, **options)
        return _widened(result) if isinstance(result, torch.Tensor) else result


def _writes_in_place(name: str) -> bool:
    return name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))


def _widened(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return value.double() if value.dtype in _NARROW else value
    if type(value) in (tuple, list):
        return type(value)(map(_widened, value))
    if isinstance(value, torch.dtype) and value in _NARROW:
        return torch.float64
    return torch.DoubleTensor if value is torch.FloatTensor else value
