"""The tests of feasibility and optimality."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.scaling import Model

# What is asked once rounding errors, or noise in the functions, stop all progress; also the
# largest violation in the user's units that counts as feasible, however large the row.
ACCEPTABLE = 1e-6
ROUNDING = 4 * np.finfo(float).eps
# Multipliers beyond this multiple of the gradient loosen the test no further.
MOST_CANCELLATION = 1e2


class Errors(NamedTuple):
    """How far an iterate is from a KKT point, each measure relative to the size of its terms."""

    feasibility: float
    optimality: float

    def within(self, tolerance: float) -> bool:
        return self.feasibility <= tolerance and self.optimality <= tolerance


def violations(program: Program, point: Point) -> Array:
    """Of each row, in the user's units."""
    rows = point.constraints
    excess = np.maximum(program.constraint_lower - rows, rows - program.constraint_upper)
    return np.maximum(excess, 0.0)


def feasibility_error(model: Model, violations: Array, tolerance: float) -> float:
    """At most `tolerance` if each violation is small both for its row and in the user's units."""
    if not violations.any():
        return 0.0
    sizes = np.minimum(model.row_sizes, max(1.0, 0.1 * ACCEPTABLE / tolerance))
    error = largest(violations / sizes)
    if error <= tolerance or largest(violations / model.row_sizes) > ACCEPTABLE:
        return error
    point = model.point
    rounding = ROUNDING * (abs(point.jacobian) @ np.abs(point.x) + np.abs(point.constraints))
    return largest(np.maximum(violations - 4 * rounding, 0.0) / sizes)


def is_feasible(model: Model, violations: Array, tolerance: float) -> bool:
    loose = max(tolerance, ACCEPTABLE)
    return feasibility_error(model, violations, loose) <= loose


def optimality_error(
    model: Model, multipliers: Array, residual: Array | None = None, size: float | None = None
) -> float:
    """Stationarity and complementarity, for scaled multipliers of the right signs.

    Each variable's equation is measured against its own terms, so that a steep objective in one
    variable hides nothing in another, or against `size` where those are smaller.
    """
    quadratic, n = model.quadratic, len(model.quadratic.gradient)
    size = (model.objective_size if size is None else size) / model.objective_unit or 1.0
    residual = quadratic.residual(multipliers) if residual is None else residual
    strengths, units = np.abs(multipliers), model.units[:n]
    terms = np.abs(quadratic.gradient) + strengths[n:] @ abs(quadratic.jacobian)
    rounding = ROUNDING * (abs(model.hessian) @ (np.abs(model.point.x) / units))
    sizes = np.maximum(np.minimum(terms, MOST_CANCELLATION), size * units / model.variable_sizes)
    stationarity = ((np.abs(residual) - rounding) / sizes).max(initial=0.0)
    slacks = np.where(multipliers > 0, quadratic.upper, -quadratic.lower)
    is_slack = (multipliers != 0) & (quadratic.lower < quadratic.upper)
    gaps = strengths * slacks
    relative = gaps / size
    # A variable lands on its bound exactly; a row only as closely as its own size allows.
    relative[n:] = np.minimum(relative[n:], np.maximum(slacks[n:], gaps[n:]))
    # Huge multipliers on rows that are slightly violated can balance any gradient.
    misfit = strengths[n:] @ quadratic.violations()
    return float(max(stationarity, misfit**2, relative.max(initial=0.0, where=is_slack)))
