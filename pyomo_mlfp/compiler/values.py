"""Reading the numbers of a model that may change between solves."""

import math
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Reals

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.constants import constant_value
from pyomo_mlfp.compiler.layout import ModelLayout
from pyomo_mlfp.modeling.starting_values import inside

_PLAIN = (type(None), int, float)


def read_variables(
    layout: ModelLayout, constants: Array, integers: list[int] | None = None
) -> tuple[Array, Array, Array]:
    """The start and the bounds of each column. Integer ones go into `integers`, or else raise."""
    rows: list[tuple[float, float, float]] = []
    for variable in layout.variables:
        if variable is None:
            rows.append((0.0, -math.inf, math.inf))
            continue
        # Var.bounds would take most of the time of a second solve.
        lower, upper = variable._lb, variable._ub
        if not (variable._domain is Reals and type(lower) in _PLAIN and type(upper) in _PLAIN):
            if not variable.is_continuous():
                if integers is None or not variable.is_integer():
                    raise _discrete_domain_error(variable)
                integers.append(len(rows))
            lower, upper = variable.bounds
        start = variable.value
        if start is None or not math.isfinite(start):
            start = inside(lower, upper)
        rows.append(
            (start, -math.inf if lower is None else lower, math.inf if upper is None else upper)
        )
    table = np.array(rows, dtype=np.float64).reshape(-1, 3)
    table[list(layout.constant_columns)] = constants[list(layout.constant_columns.values()), None]
    starts, lowers, uppers = np.ascontiguousarray(table.T)
    return np.clip(starts, lowers, uppers), lowers, uppers


def _discrete_domain_error(variable: Any) -> ValueError:
    mend = "Write it as a sum over binary Vars, or as a Disjunction."
    if variable.is_integer():
        mend = (
            "Solve with SolverFactory('mlfp'), fix it, or relax it with the transformation "
            "core.relax_integer_vars."
        )
    return ValueError(
        f"The variable '{variable.name}' is free and has the discrete domain {variable.domain}, "
        f"which this solver cannot take. {mend}"
    )


def read_constraint_bounds(layout: ModelLayout) -> tuple[Array, Array]:
    """The bounds of each row."""
    known: dict[int, Any] = {}
    lower = [_bound(bounds[0], -math.inf, known) for bounds in layout.bounds]
    upper = [_bound(bounds[1], math.inf, known) for bounds in layout.bounds]
    return np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)


def _bound(bound: Any, absent: float, known: dict[int, Any]) -> float:
    if bound is None:
        return absent
    is_number = type(bound) in native_numeric_types and bound == bound
    return bound if is_number else constant_value(bound, known)
