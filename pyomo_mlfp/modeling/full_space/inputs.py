"""The present values of a block's inputs, and the ranges that they can take."""

import math
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Var, is_constant, value
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions

from pyomo_mlfp.modeling.starting_values import inside

# By the id of a Var that an earlier block computes: the range that it can take.
KnownRanges = dict[int, tuple[float, float]]
_ANYTHING = (-math.inf, math.inf)


def present_value(item: Any) -> float:
    """The input's value, or a point inside its range if it has none."""
    try:
        return float(value(item, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return inside(*permanent_range(item, {}))


def permanent_range(item: Any, known: KnownRanges) -> tuple[float, float]:
    """A range that still holds after a Param has changed or a Var has been unfixed."""
    if is_constant(item):
        return value(item), value(item)
    if item.is_variable_type():
        return _variable_range(item, known)
    stand_ins = {
        id(part): _stand_in(_variable_range(part, known)) for part in identify_variables(item)
    }
    stand_ins |= {id(part): _stand_in(_ANYTHING) for part in identify_mutable_parameters(item)}
    try:
        free = replace_expressions(item, stand_ins, remove_named_expressions=True)
        lower, upper = compute_bounds_on_expr(free)
    except (PyomoException, ValueError, ArithmeticError):
        return _ANYTHING
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _variable_range(variable: Any, known: KnownRanges) -> tuple[float, float]:
    lower, upper = (
        widest if bound is None or not is_constant(bound) else value(bound)
        for bound, widest in zip((variable.lower, variable.upper), _ANYTHING, strict=True)
    )
    if variable.fixed and variable.value is not None:
        lower, upper = min(lower, variable.value), max(upper, variable.value)
    least, most = known.get(id(variable), _ANYTHING)
    # Ranges that do not meet leave the model infeasible, on whichever range it is written.
    return min(max(lower, least), upper), max(min(upper, most), lower)


def _stand_in(bounds: tuple[float, float]) -> Any:
    variable = Var(bounds=bounds)
    variable.construct()
    return variable
