"""Follow a module's input through torch's elementary (ATen) operators.

Every layer, every TorchScript function and every exported program comes down to these.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.pytorch.caller import ModuleCaller, recording_gradients
from pyomo_mlfp.surrogates.converters.pytorch.precision import function_name

# These hand a tensor's values to Python without calling an operator.
_EXPORTING = ("tolist", "numpy", "__array__", "__dlpack__")
# These operators read only the shape and the type of their tensor.
_DESCRIBING = ("new_", "sym_", "is_same_size", "assert_tensor_metadata")


class InputFollower(TorchDispatchMode):
    """Knows which tensors depend on the input, and calls `follow` for each operator on them.

    Dependence belongs to a tensor's storage, so views and changes in place need no special care.

    Attributes:
        dependent: The storages that depend on the input, each with what a subclass knows of it.
        reads_values: A dependent value has gone to Python, which may have branched on it.
        is_random: The module has drawn random numbers.
    """

    def __init__(self) -> None:
        super().__init__()
        self.dependent: dict[torch.UntypedStorage, Any] = {}
        self.reads_values = self.is_random = False

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        # Otherwise torch imports its compiler, which takes seconds.
        return False

    def run(self, caller: ModuleCaller, points: Array, start: Any = None) -> torch.Tensor:
        """The module's outputs. `start` is what is known of the input."""
        # TorchScript must not fuse its operators.
        with recording_gradients(), torch.jit.optimized_execution(False):
            x = caller.tensor(points)
            self.dependent[x.untyped_storage()] = start
            with _ExportWatcher(self), self:
                return caller(x)

    def depends(self, value: Any) -> bool:
        return any(tensor.untyped_storage() in self.dependent for tensor in tensors_in(value))

    def follow(self, name: str, operator: Any, args: list[Any], options: dict[str, Any]) -> Any:
        """Run an operator that has a dependent argument."""
        return operator(*args, **options)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, options = func.overloadpacket.__name__.strip("_"), kwargs or {}
        self.is_random |= torch.Tag.nondeterministic_seeded in func.tags
        # Within TorchScript, the modes of torch functions would otherwise see these calls.
        with torch._C.DisableTorchFunction():
            is_constant = name.endswith("_like") or name.startswith(_DESCRIBING)
            if is_constant or not self.depends([args, list(options.values())]):
                result = func(*args, **options)
                return result.zero_() if "empty" in name else result
            if (
                func.is_view
                or name in ("unsafe_view", "unsafe_split")
                or torch.Tag.inplace_view in func.tags
            ):
                return func(*args, **options)
            defaults = [a.default_value for a in func._schema.arguments if not a.kwarg_only]
            result = self.follow(name, func, [*args, *defaults[len(args) :]], options)
            self.reads_values |= isinstance(result, bool | int | float)
            for tensor in tensors_in(result):
                self.dependent.setdefault(tensor.untyped_storage(), None)
            return result


class _ExportWatcher(TorchFunctionMode):
    def __init__(self, follower: InputFollower) -> None:
        super().__init__()
        self._follower = follower

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function_name(func) in _EXPORTING and self._follower.depends(args):
            self._follower.reads_values = True
        return func(*args, **(kwargs or {}))


def tensors_in(value: Any) -> Iterator[torch.Tensor]:
    """The dense tensors in nested lists and tuples."""
    if isinstance(value, list | tuple):
        for member in value:
            yield from tensors_in(member)
    elif isinstance(value, torch.Tensor) and value.layout is torch.strided:
        yield value
