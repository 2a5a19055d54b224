"""The table of everything that is constant during a solve."""

from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.expressions import value_of

# The place of the number 1.
ONE = 0


class ConstantTable:
    """Numbers, Params, fixed Vars and their products. Each has a place in the array of `read`."""

    def __init__(self) -> None:
        self.numbers: list[float] = [1.0]
        self._parameters: dict[int, Any] = {}
        self._places: dict[int, int] = {}
        # The place of each product or quotient, by the places of its operands.
        self._products: dict[tuple[int, int, bool], int] = {}
        self.fixed_variables: list[Any] = []

    def place(self, node: Any) -> int:
        """The place of a number, a Param, a fixed Var, or an expression of Params."""
        place = self._places.get(id(node))
        if place is not None:
            return place
        place = len(self.numbers)
        if not hasattr(node, "is_expression_type"):
            self.numbers.append(float(node))
            return place
        self.numbers.append(0.0)
        self._places[id(node)], self._parameters[place] = place, node
        if node.is_variable_type():
            self.fixed_variables.append(node)
        return place

    def product(self, factor: int, node: Any, divides: bool = False) -> int:
        """The place of the constant at `factor` times `node`, or divided by it."""
        other = self.place(node)
        if factor == ONE and not divides:
            return other
        place = self._products.setdefault((factor, other, divides), len(self.numbers))
        if place == len(self.numbers):
            self.numbers.append(0.0)
        return place

    def read(self) -> Array:
        """The present values."""
        numbers = self.numbers.copy()
        known: dict[int, Any] = {}
        for place, node in self._parameters.items():
            numbers[place] = constant_value(node, known)
        for (factor, other, divides), place in self._products.items():
            if not divides:
                numbers[place] = numbers[factor] * numbers[other]
            elif numbers[other]:
                numbers[place] = numbers[factor] / numbers[other]
            elif numbers[factor]:
                raise ValueError(
                    f"The model divides by '{self._parameters[other]}', which is constant during "
                    "the solve and is 0. Give it another value."
                )
        return np.array(numbers)


def constant_value(node: Any, known: dict[int, Any] | None = None) -> float:
    """The present value of a Param, a fixed Var, or an expression of them."""
    number = value_of(node, known)
    if number != number:
        raise ValueError(
            f"'{node}' is constant during the solve but has no value. Give every Param and every "
            "fixed Var a value at which the expressions that use it are defined."
        )
    return number
