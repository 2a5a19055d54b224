"""A plain function of tensors, converted as a module that calls it."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.pytorch.convert import convert_module
from pyomo_mlfp.surrogates.converters.pytorch.precision import function_name


def convert_function(function: Callable[..., Any], request: Request) -> Conversion:
    name = f"the function {getattr(function, '__name__', 'given')}"
    function = getattr(function, "_torchdynamo_orig_callable", function)  # Unwraps torch.compile.
    try:
        return convert_module(_FunctionModule(function), request, name)
    except ValueError as error:
        raise TorchFunctionError(
            f"{str(error)[:1].upper()}{str(error)[1:]} A function that does not compute with torch "
            "goes into BlackBoxBlock or, with its derivatives, into from_functions. Instead of a "
            "model's predict method, pass the model."
        ) from error


class TorchFunctionError(TypeError, ValueError):
    """The function may be of the wrong kind, or have been given the wrong inputs."""


class _FunctionModule(torch.nn.Module):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self.wrapped_function = function

    def forward(self, *samples: torch.Tensor) -> Any:
        with _StayingInTorch():
            return self.wrapped_function(*samples)


class _StayingInTorch(TorchFunctionMode):
    """Stops a simulator that was passed by mistake as it reads its inputs, before it can run."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = function_name(func)
        if (
            name in ("__array__", "numpy", "tolist", "item", "__float__", "__format__")
            and args[0].requires_grad
        ):
            raise TypeError("it takes its input out of torch")
        return func(*args, **(kwargs or {}))
