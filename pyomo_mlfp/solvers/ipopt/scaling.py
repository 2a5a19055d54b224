"""Scaling factors for IPOPT, which multiplies each variable and function by its own."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.program import EvaluationError

# IPOPT's defaults for nlp_scaling_max_gradient and nlp_scaling_min_value.
_STEEPEST, _LEAST_FACTOR = 100.0, 1e-8


class IpoptScaling(NamedTuple):
    objective: float
    variables: Array
    rows: Array


def users_scaling(space: FullSpace, x: Array) -> IpoptScaling | None:
    """The model's `scaling_factor` suffix, followed by IPOPT's gradient-based scaling at `x`.

    IPOPT applies one or the other, and a model with only some factors is then worse off than
    with none. None if the model has no factor.
    """
    problem = space.problem
    if problem.variable_scale is None or problem.constraint_scale is None:
        return None
    of_rows = np.concatenate([problem.constraint_scale, problem.variable_scale[space.outputs]])
    given = (problem.objective_scale, problem.variable_scale, of_rows)
    if all(np.isnan(part).all() for part in given):
        return None
    objective, variables, rows = (np.nan_to_num(part, nan=1.0) for part in given)
    of_objective, of_rows = _steepest_slopes(space, x, 1 / variables)
    return IpoptScaling(
        float(objective * _flattening(objective * of_objective)),
        variables,
        rows * _flattening(rows * of_rows),
    )


def scaling_by_sizes(space: FullSpace, x: Array, sizes: Array, objective: float) -> IpoptScaling:
    """Factors that turn the variables' `sizes`, the `objective`'s and each row's slope into 1."""
    slopes = _steepest_slopes(space, x, sizes)[1]
    return IpoptScaling(1 / (objective or 1.0), 1 / sizes, 1 / np.where(slopes > 0, slopes, 1.0))


def _flattening(slopes: Array | float) -> Array:
    return np.maximum(_STEEPEST / np.maximum(slopes, _STEEPEST), _LEAST_FACTOR)


def _steepest_slopes(space: FullSpace, x: Array, sizes: Array) -> tuple[float, Array]:
    """Of the objective and of each row, per size of a variable; zero where they are undefined."""
    point, (rows, columns) = space.at(x), space.jacobian_pattern
    sizes = np.where(space.problem.lower < space.problem.upper, sizes, 0.0)
    steepest = np.zeros(space.n_rows)
    try:
        gradient, jacobian = point.gradient * sizes, point.jacobian * sizes[columns]
    except EvaluationError:
        return 0.0, steepest
    np.maximum.at(steepest, rows, np.nan_to_num(np.abs(jacobian), posinf=0.0))
    return float(np.nan_to_num(np.abs(gradient), posinf=0.0).max(initial=0.0)), steepest
