"""Find the closed form of a module by watching it run."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from pyomo_mlfp.surrogates.converters.pytorch.operations import (
    DESCRIBING,
    OPERATIONS,
    RESHAPING,
    SELECTING,
)
from pyomo_mlfp.surrogates.converters.pytorch.precision import Float64Mode
from pyomo_mlfp.surrogates.converters.tracing.chain import as_chain
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, rearranged
from pyomo_mlfp.surrogates.networks.network import Network


def traced_network(module: torch.nn.Module, sample: torch.Tensor) -> Network | None:
    """The network that `module` computes on one sample, or None if it is anything else.

    The real `forward` runs, hooks included. Every way of branching on a value (a comparison,
    `bool`, `item`, `numpy`) is a torch function that the trace does not know, and ends it.
    """
    recorder = _Recorder(module, sample)
    try:
        with torch.no_grad(), recorder:
            output = module(sample)
        while isinstance(output, tuple | list) and len(output) == 1:
            output = output[0]
        result = recorder.translate(output)
    except Exception:
        # Autograd comes next, and reports a module that does not run at all.
        return None
    if recorder.failed or not isinstance(result, Symbol):
        return None
    return as_chain(result.steps, result.number, sample.numel())


class _Recorder(Float64Mode):
    """Repeats on symbols each torch call that involves the input."""

    def __init__(self, module: torch.nn.Module, sample: torch.Tensor) -> None:
        super().__init__()
        self.failed = False
        self._own = {id(parameter) for parameter in module.parameters()}
        # Holding each tensor keeps its id from being used again.
        self._known: dict[int, tuple[torch.Tensor, int, Symbol]] = {}
        self._bind(sample, Symbol([], 0, sample.shape))

    def call(
        self, name: str, func: Callable[..., Any], args: list[Any], options: dict[str, Any]
    ) -> Any:
        name = name.strip("_")
        if self.failed or not self._involves_input([*args, *options.values()]):
            return super().call(name, func, args, options)
        if name in DESCRIBING and not self._involves_input([*args[1:], *options.values()]):
            return super().call(name, func, args, options)
        if name in RESHAPING and args and not self._involves_input(args[:1]):
            # As in `constant.to(x)`: the input lends only its type or its shape.
            return super().call(name, func, args, options)
        # A `forward` that catches our errors must not go on as if it had been traced.
        self.failed = True
        # Translated first, since the call may overwrite its arguments.
        operands = [self.translate(value) for value in args]
        keywords = {key: self.translate(value) for key, value in options.items()}
        result = func(*args, **options)
        if name in RESHAPING:
            symbol = Symbol(operands[0].steps, operands[0].number, result.shape)
        elif name in SELECTING and not self._involves_input([*args[1:], *options.values()]):
            symbol = rearranged(
                lambda places: func(torch.from_numpy(places), *args[1:], **options), operands[0]
            )
        else:
            symbol = OPERATIONS[name](*operands, **keywords)
        self.failed = symbol.shape != result.shape or result.dtype is not torch.float64
        self._bind(result, symbol)
        return result

    def translate(self, value: Any) -> Any:
        """A symbol for a tensor that depends on the input, and an array for any other."""
        if not isinstance(value, torch.Tensor):
            return value
        if id(value) in self._known:
            _, version, symbol = self._known[id(value)]
            if version != value._version:
                raise NotImplementedError("the tensor was changed through another view of it")
            return symbol
        values = value.detach().numpy()
        return values if id(value) in self._own else np.array(values, dtype=np.float64)

    def _bind(self, tensor: torch.Tensor, symbol: Symbol) -> None:
        self._known[id(tensor)] = (tensor, tensor._version, symbol)

    def _involves_input(self, values: Any) -> bool:
        for value in values:
            if isinstance(value, slice):
                value = (value.start, value.stop, value.step)
            if id(value) in self._known or (
                isinstance(value, tuple | list) and self._involves_input(value)
            ):
                return True
        return False
