"""The measures of feasibility and optimality that the test of termination uses."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.residuals import row_violations, term_sizes
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.scaling import ScaledModel


class KktError(NamedTuple):
    """How far an iterate is from a KKT point, each measure relative to the size of its terms."""

    feasibility: float
    optimality: float


def violations(program: Program, point: Point) -> Array:
    """The violation of each row, in the user's units."""
    return row_violations(point.constraints, program.constraint_lower, program.constraint_upper)


def outer_violations(program: Program, point: Point) -> Array:
    """With zeros for the defining rows, which the inner simulation has converged."""
    return violations(program, point) * ~program.defining


def feasibility_error(model: ScaledModel, violations: Array, tolerance: float) -> float:
    """The largest violation beyond rounding, relative to the size of its row.

    A large row counts as smaller, so that a user also sees its violation fall below 1e-7.
    """
    if not violations.any():
        return 0.0
    sizes = np.minimum(model.row_sizes, max(1.0, 0.1 * parameters.ACCEPTABLE / tolerance))
    if max_norm(violations / model.row_sizes) <= parameters.ACCEPTABLE:
        point = model.point
        rounding = parameters.ROUNDING * term_sizes(point.constraints, point.jacobian, point.x)
        violations = np.maximum(violations - 4 * rounding, 0.0)
    return max_norm(violations / sizes)


def is_feasible(model: ScaledModel, violations: Array, tolerance: float) -> bool:
    """The looser test, for a point from which no step makes progress."""
    loose = parameters.ACCEPTABLE * np.minimum(model.row_sizes, 1.0)
    return bool((violations <= np.maximum(tolerance * model.row_sizes, loose)).all())


def optimality_error(
    model: ScaledModel, multipliers: Array, residual: Array | None = None, size: float | None = None
) -> float:
    """Stationarity and complementarity, for scaled multipliers of the right signs.

    Each variable's equation is measured against its own terms, so that a steep objective in one
    variable hides nothing in another, or against `size` where those are smaller.
    """
    quadratic, n = model.quadratic, len(model.quadratic.gradient)
    size = (model.objective_size if size is None else size) / model.objective_unit or 1.0
    floors = np.maximum(model.slope_sizes / model.objective_unit, size)
    residual = quadratic.residual(multipliers) if residual is None else residual
    strengths, units = np.abs(multipliers), model.units[:n]
    terms = np.abs(quadratic.gradient) + strengths[n:] @ abs(quadratic.jacobian)
    rounding = parameters.ROUNDING * (abs(model.hessian) @ (np.abs(model.point.x) / units))
    sizes = np.maximum(
        np.minimum(terms, parameters.MAX_CANCELLATION), floors * units / model.variable_sizes
    )
    stationarity = ((np.abs(residual) - rounding) / sizes).max(initial=0.0)
    slacks = np.where(multipliers > 0, quadratic.upper, -quadratic.lower)
    is_slack = (multipliers != 0) & (quadratic.lower < quadratic.upper)
    gaps = strengths * slacks
    relative = gaps / size
    # A variable lands on its bound exactly; a row only as closely as its own size allows.
    relative[n:] = np.minimum(relative[n:], np.maximum(slacks[n:], gaps[n:]))
    # Huge multipliers on rows that are slightly violated can balance any gradient.
    imbalance = strengths[n:] @ quadratic.violations()
    return float(max(stationarity, imbalance / 100, relative.max(initial=0.0, where=is_slack)))
