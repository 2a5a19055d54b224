"""Find the closed form of a module by repeating on symbols each operator that it runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.converters.pytorch.caller import ModuleCaller
from pyomo_mlfp.surrogates.converters.pytorch.follow import InputFollower, tensors_in
from pyomo_mlfp.surrogates.converters.pytorch.linear import linear_operator
from pyomo_mlfp.surrogates.converters.pytorch.operations import OPERATIONS
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.conditions import Condition
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, arguments, rearranged
from pyomo_mlfp.surrogates.predictor import Predictor


def traced(caller: ModuleCaller, point: Array) -> Symbol:
    """The module's outputs as symbols, from a run of its real `forward`, hooks included.

    Raises NotImplementedError, with the reason, if it has no closed form.
    """
    if caller.device.type != "cpu":
        raise NotImplementedError("it is not on the CPU")
    is_private = caller.is_widened and isinstance(caller.module, torch.nn.Module)
    recorder = _Recorder(list(caller.module.parameters()) if is_private else [])  # type: ignore[attr-defined]
    one = replace(caller, style="single") if caller.style == "batch" else caller
    outputs = recorder.run(one, point[None], arguments([point.shape])[0])
    if recorder.reads_values or recorder.is_random:
        raise NotImplementedError("it branches on its input, leaves torch or draws random numbers")
    if recorder.obstacle is not None:
        raise NotImplementedError(recorder.obstacle)
    result = recorder.read(outputs)
    if not isinstance(result, Symbol):
        raise NotImplementedError("its outputs are not a continuous function of its inputs")
    return result


def traced_network(caller: ModuleCaller, point: Array) -> Predictor:
    return as_network(traced(caller, point), caller.n_inputs)


class _Recorder(InputFollower):
    """Holds a flat symbol for each dependent storage. A tensor is a choice of its elements."""

    def __init__(self, private_weights: list[torch.Tensor]) -> None:
        super().__init__()
        self.obstacle: str | None = None
        self._private = {weight.untyped_storage() for weight in tensors_in(private_weights)}

    def follow(self, name: str, operator: Any, args: list[Any], options: dict[str, Any]) -> Any:
        # Errors are kept and not raised, since `forward` might catch them and go another way.
        symbols: Any = ()
        if self.obstacle is None:
            try:
                # Before the operator runs, since it may overwrite its arguments.
                symbols = self._on_symbols(name, operator, args, options)
            except Exception as error:
                self.obstacle = f"its operator {name} has no closed form here ({error})"
        result = operator(*args, **options)
        symbols = symbols if isinstance(symbols, tuple) else (symbols,)
        try:
            for tensor, symbol in zip(tensors_in(result), symbols, strict=False):
                self._write(tensor, symbol)
        except Exception as error:
            self.obstacle = f"its operator {name} has no closed form here ({error})"
        return result

    def read(self, value: Any) -> Any:
        """A symbol for a tensor that depends on the input, and an array for any other."""
        if isinstance(value, list | tuple):
            return [self.read(member) for member in value]
        if not isinstance(value, torch.Tensor):
            return value
        if not self.depends(value):
            constant = value.detach().to_dense()
            array = (constant.double() if constant.is_floating_point() else constant).numpy()
            is_private = constant.untyped_storage() in self._private
            return array if is_private else array.copy()
        whole = self.dependent[value.untyped_storage()]
        if whole is None:
            raise NotImplementedError("it uses an index or a flag that depends on the input")
        if _is_whole(value):
            return whole.reshape(value.shape)
        return whole[_places(value)]

    def _on_symbols(
        self, name: str, operator: Any, args: list[Any], options: dict[str, Any]
    ) -> Any:
        operands, keywords = self.read(args), {k: self.read(v) for k, v in options.items()}
        if name in OPERATIONS:
            return OPERATIONS[name](*operands, **keywords)
        return linear_operator(name, operator, operands, keywords)

    def _write(self, tensor: torch.Tensor, symbol: Any) -> None:
        storage = tensor.untyped_storage()
        if not (tensor.is_floating_point() or isinstance(symbol, Condition)):
            raise NotImplementedError("it rounds a value that depends on the input")
        if symbol.size != tensor.numel():
            symbol = rearranged(lambda places: np.broadcast_to(places, tensor.shape), symbol)
        if not _is_whole(tensor):
            size, places = storage.nbytes() // tensor.element_size(), _places(tensor).ravel()

            def overwritten(old: Indices, new: Indices) -> Indices:
                old[places] = new.ravel()
                return old

            # A storage that was constant keeps its other elements.
            symbol = rearranged(overwritten, self.read(tensor.as_strided((size,), (1,), 0)), symbol)
        if isinstance(symbol, np.ndarray):
            raise NotImplementedError("it overwrites its input with a constant")
        self.dependent[storage] = symbol.reshape((-1,))


def _is_whole(tensor: torch.Tensor) -> bool:
    return tensor.is_contiguous() and tensor.nbytes == tensor.untyped_storage().nbytes()


def _places(tensor: torch.Tensor) -> Indices:
    """Where each of the tensor's elements lies in its storage."""
    places = np.array(tensor.storage_offset())
    for size, stride in zip(tensor.shape, tensor.stride(), strict=True):
        places = places[..., None] + stride * np.arange(size)
    return places
