"""The present values of a block's inputs, and the ranges that they can take."""

import math
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Var, is_constant, value
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions

from pyomo_mlfp.modeling.starting_values import inside

_ANYTHING = (-math.inf, math.inf)


def present_value(item: Any) -> float:
    """The input's value, or a point inside its range if it has none."""
    try:
        return float(value(item, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return inside(*permanent_range(item))


def permanent_range(item: Any) -> tuple[float, float]:
    """A range that still holds after a Param has changed or a Var has been unfixed."""
    if is_constant(item):
        return value(item), value(item)
    if item.is_variable_type():
        return _variable_range(item)
    stand_ins = {id(part): _stand_in(_variable_range(part)) for part in identify_variables(item)}
    stand_ins |= {id(part): _stand_in(_ANYTHING) for part in identify_mutable_parameters(item)}
    try:
        free = replace_expressions(item, stand_ins, remove_named_expressions=True)
        lower, upper = compute_bounds_on_expr(free)
    except (PyomoException, ValueError, ArithmeticError):
        return _ANYTHING
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _variable_range(variable: Any) -> tuple[float, float]:
    lower, upper = (
        widest if bound is None or not is_constant(bound) else value(bound)
        for bound, widest in zip((variable.lower, variable.upper), _ANYTHING, strict=True)
    )
    if variable.fixed and variable.value is not None:
        return min(lower, variable.value), max(upper, variable.value)
    return lower, upper


def _stand_in(bounds: tuple[float, float]) -> Any:
    variable = Var(bounds=bounds)
    variable.construct()
    return variable
