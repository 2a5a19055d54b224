"""The calls of external functions, which become links."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr import value

from pyomo_mlfp._arrays import Mask
from pyomo_mlfp.compiler.external_function import ExternalFunctionPredictor
from pyomo_mlfp.compiler.operators import is_constant
from pyomo_mlfp.modeling.surrogate_function import BlockFunction
from pyomo_mlfp.nlp.problem import Link


@dataclass
class _CallGroup:
    """Calls with one signature, each with its columns. See `ExternalFunctionPredictor`."""

    function: Any
    arguments: tuple[Any, ...]
    fixed: tuple[bool, ...]
    inputs: list[list[int]] = field(default_factory=list)
    outputs: list[list[int]] = field(default_factory=list)

    def link(self, calls: list[int], is_constant_input: tuple[bool, ...]) -> Link:
        inputs, outputs = np.array(self.inputs)[calls], np.array(self.outputs)[calls]
        if isinstance(self.function, BlockFunction):
            return Link(_name(self.function), inputs, outputs, self.function.predictor)
        fixed = np.array(self.fixed)
        fixed[[argument is None for argument in self.arguments]] |= is_constant_input
        predictor = ExternalFunctionPredictor(self.function, self.arguments, tuple(fixed.tolist()))
        return Link(predictor.name, inputs, outputs, predictor)


class FunctionCalls:
    """Gives each call columns for its arguments and its value.

    A block's surrogate is among them where a tool has rewritten its constraints, or taken them
    into a subsystem.
    """

    def __init__(self, argument: Callable[[Any], int], helper: Callable[[Any], int]) -> None:
        """`argument` gives the column that holds an expression's value, `helper` a new one."""
        self._argument, self._helper = argument, helper
        self._groups: dict[Any, _CallGroup] = {}
        self._outputs: dict[Any, list[int]] = {}
        # The arguments that are not numbers, with the values that they had.
        self.texts: list[tuple[Any, Any]] = []

    def __bool__(self) -> bool:
        return bool(self._groups)

    def column_of(self, call: Any) -> int:
        """The column of a call's value."""
        function, operands = call._fcn, list(call.args)
        if not isinstance(function, BlockFunction):
            if id(call) not in self._outputs:
                self._outputs[id(call)] = self._add(function, operands, [call])
            return self._outputs[id(call)][0]
        # All the outputs at the same inputs are one instance.
        number, *inputs = operands
        key = (id(function), *map(id, inputs))
        if key not in self._outputs:
            numbers, name = range(function.predictor.n_outputs), _name(function)
            meanings = [f"output {k} of '{name}'" for k in numbers]
            self._outputs[key] = self._add(function, inputs, meanings)
        return self._outputs[key][int(value(number))]

    def _add(self, function: Any, operands: list[Any], meanings: list[Any]) -> list[int]:
        others = [_non_numeric(operand) for operand in operands]
        self.texts += [pair for pair in zip(operands, others, strict=True) if pair[1] is not None]
        if isinstance(function, PythonCallbackFunction):
            others[-1] = int(value(operands[-1]))
        pairs = list(zip(operands, others, strict=True))
        fixed = tuple(other is not None or is_constant(operand) for operand, other in pairs)
        group = self._groups.setdefault(
            (id(function), tuple(map(repr, others)), fixed),
            _CallGroup(function, tuple(others), fixed),
        )
        group.inputs.append([self._argument(operand) for operand, other in pairs if other is None])
        group.outputs.append([self._helper(meaning) for meaning in meanings])
        return group.outputs[-1]

    def texts_are_unchanged(self) -> bool:
        """Whether each argument that is not a number, such as a Param of text, is as it was."""
        return all(_non_numeric(operand) is text for operand, text in self.texts)

    def links(self, is_used: Mask, is_constant_column: Mask) -> tuple[list[Link], list[int]]:
        """The links of the calls whose value `is_used`, and the value columns of the others.

        An argument whose column is constant needs no derivative, and may have none.
        """
        is_used = is_used.copy()
        for group in self._groups.values():
            is_used[group.inputs] = True
        links, unused = [], []
        for group in self._groups.values():
            calls: dict[tuple[bool, ...], list[int]] = {}
            for call, (inputs, outputs) in enumerate(zip(group.inputs, group.outputs, strict=True)):
                if is_used[outputs].any():
                    calls.setdefault(tuple(is_constant_column[inputs].tolist()), []).append(call)
                else:
                    unused += outputs
            links += [group.link(chosen, constant) for constant, chosen in calls.items()]
        return links, unused


def _name(function: BlockFunction) -> str:
    block = function.parent_block()
    return function.name if block is None else block.name


def _non_numeric(operand: Any) -> Any:
    """The text or other object that an external function is given; None for a number."""
    if type(operand) in native_numeric_types:
        return None
    if not hasattr(operand, "is_numeric_type"):
        return operand
    if operand.is_parameter_type() and isinstance(text := operand(exception=False), str):
        return text
    return None if operand.is_numeric_type() else value(operand)
