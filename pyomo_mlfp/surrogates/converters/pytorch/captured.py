"""The modules and tensors that a module reaches through functions, as by `lambda x: self.a(x)`.

`copy.deepcopy` shares functions, so a copy of the module would still use the original's weights.
"""

import contextlib
import functools
import types
from collections.abc import Iterator
from typing import Any

import torch

# A longer container is data, not a list of layers.
_LONGEST_CONTAINER = 1000


class Captured:
    """What can be reached from a module.

    Attributes:
        modules: The module, then every other one that is no part of an earlier one.
        tensors: Tensors that are not parameters or buffers.
        functions: The functions through which some of these are reached.
    """

    def __init__(self, module: torch.nn.Module) -> None:
        self.modules: list[torch.nn.Module] = []
        self.tensors: list[torch.Tensor] = []
        self.functions: list[types.FunctionType] = []
        self._reaches: dict[int, bool] = {}
        self._visit(module)

    def _visit(self, value: Any) -> bool:
        """Whether `value` is, or leads to, a module or a tensor."""
        if isinstance(value, int | float | str | None):
            return False
        if id(value) in self._reaches:
            return self._reaches[id(value)]
        self._reaches[id(value)] = isinstance(value, torch.nn.Module | torch.Tensor)
        if isinstance(value, torch.nn.Module):
            self.modules.append(value)
            parts = list(value.modules())
            self._reaches |= dict.fromkeys(map(id, parts), True)
            for part in parts:
                for name, attribute in vars(part).items():
                    if name not in ("_modules", "_parameters", "_buffers"):
                        self._visit(attribute)
        elif isinstance(value, torch.Tensor):
            self.tensors.append(value)
        elif [True for member in _members(value) if self._visit(member)]:
            self._reaches[id(value)] = True
            if isinstance(value, types.FunctionType):
                self.functions.append(value)
        return self._reaches[id(value)]

    def reaches_weights(self, value: Any) -> bool:
        return self._reaches.get(id(value), False)


def _members(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | dict) and len(value) <= _LONGEST_CONTAINER:
        return list(value.values() if isinstance(value, dict) else value)
    if isinstance(value, types.MethodType):
        return [value.__self__] if isinstance(value.__self__, torch.nn.Module) else []
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if (
        isinstance(value, types.FunctionType)
        and (value.__module__ or "").partition(".")[0] != "torch"
    ):
        cells = []
        for cell in value.__closure__ or ():
            # A variable that is not yet assigned has an empty cell.
            with contextlib.suppress(ValueError):
                cells.append(cell.cell_contents)
        used = [value.__globals__.get(name) for name in _global_names(value.__code__)]
        return [*cells, *used, value.__defaults__, value.__kwdefaults__]
    return []


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


def blank_function(function: types.FunctionType) -> types.FunctionType:
    """The same code with variables of its own, which `fill_function` sets."""
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    return types.FunctionType(function.__code__, dict(function.__globals__), None, None, cells)


def fill_function(blank: types.FunctionType, function: types.FunctionType, copied: Any) -> None:
    """Give each of the function's variables the value `copied(value)`."""
    for new, old in zip(blank.__closure__ or (), function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            new.cell_contents = copied(old.cell_contents)
    for name in set(_global_names(function.__code__)) & set(function.__globals__):
        blank.__globals__[name] = copied(function.__globals__[name])
    blank.__defaults__, blank.__kwdefaults__ = (
        copied(function.__defaults__),
        copied(function.__kwdefaults__),
    )
