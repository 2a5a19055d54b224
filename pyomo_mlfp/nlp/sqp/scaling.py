"""The program at an iterate, in units in which variables and gradients are of order one.

The units are chosen anew at each iterate, so a wild start leaves no trace. All that lasts from one
iteration to the next (multipliers, penalties) is kept in the user's units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Matrix, Point, Program
from pyomo_mlfp.nlp.sqp.quadratic import Quadratic, largest

# A gradient may vanish at the solution, so its size is remembered within this many units of x.
NEIGHBOURHOOD = 2.0
# A row is not magnified further than this beyond its remembered size: it would be noise.
MOST_MAGNIFICATION = 1e6
# A variable whose curvature or slope exceeds the others' by this factor gets a smaller unit.
MOST_IMBALANCE = 1e6


@dataclass(slots=True)
class Model:
    """The quadratic model at `point`: user's value = unit * scaled value."""

    point: Point
    quadratic: Quadratic
    # Stacked, for variables and rows.
    units: Array
    objective_unit: float
    # What the tolerances are relative to: the size of each variable, and by how much each row
    # and the objective change over such a distance.
    variable_sizes: Array
    row_sizes: Array
    objective_size: float
    # The objective's size is at most one, as in the user's units; this is it without that cap.
    objective_change: float
    # The program's own, scaled. That of `quadratic` may be an estimate.
    hessian: Matrix

    def scaled(self, multipliers: Array) -> Array:
        return multipliers * self.units / self.objective_unit

    def unscaled(self, multipliers: Array) -> Array:
        return multipliers * self.objective_unit / self.units


class ProgramScaling:
    """Makes the `Model` of each iterate."""

    def __init__(self, program: Program) -> None:
        # Stacked. A jump that acts as a bound is written into these.
        self.lower = np.concatenate([program.lower, program.constraint_lower])
        self.upper = np.concatenate([program.upper, program.constraint_upper])
        width = program.upper - program.lower
        self.is_free = width > 0
        width = np.where(self.is_free, width, 1.0)
        automatic, chosen = np.isnan(program.variable_scale), 1 / np.abs(program.variable_scale)
        self._smallest = np.where(automatic, np.minimum(width, 1.0), chosen)
        self._largest = np.where(automatic, width, chosen)
        self._chosen_rows = 1 / np.abs(program.constraint_scale)
        self._automatic_rows = np.isnan(self._chosen_rows)
        self._chosen_objective = 1 / abs(program.objective_scale)
        self._workspace: list[Any] = []
        self._anchor: Array | None = None
        self._row_memory = np.zeros(len(program.constraint_lower))
        self._objective_memory = 0.0

    def variable_sizes(self, x: Array) -> Array:
        return np.minimum(np.maximum(np.abs(x), self._smallest), self._largest)

    def model(self, point: Point, hessian: Matrix) -> Model:
        """Raises `EvaluationError` where a derivative is missing."""
        sizes = self.variable_sizes(point.x)
        columns = sizes * self.is_free
        gradient, jacobian = point.gradient * columns, point.jacobian
        steepness, row_norms = largest(gradient), _row_norms(jacobian, columns)
        curvatures = np.abs(hessian.diagonal()) * (columns * columns)
        curvature = largest(curvatures)
        if not np.isfinite(steepness + curvature + row_norms.sum()):
            raise EvaluationError("the derivatives overflow")
        self._remember(point.x, sizes, steepness, row_norms)

        change = max(self._objective_memory, curvature)
        objective_size = self._chosen_objective if self._chosen_objective > 0 else min(1.0, change)
        objective_unit = max(steepness, objective_size) or 1.0
        shrink: Array | float = 1.0
        if steepness > MOST_IMBALANCE * objective_size > 0:
            objective_unit, shrink = self._without_pinned(point.x, sizes, gradient, objective_size)
        if curvature > MOST_IMBALANCE * objective_unit:
            limit = MOST_IMBALANCE * max(objective_unit, curvatures[self.is_free].min())
            shrink = np.minimum(shrink, np.sqrt(limit / np.maximum(curvatures, limit)))
        row_units, row_sizes = self._row_scales(row_norms)
        units, columns = np.concatenate([sizes * shrink, row_units]), columns * shrink
        values = np.concatenate([point.x, point.constraints])
        quadratic = Quadratic(
            rescaled(hessian, columns / objective_unit, columns),
            gradient * (shrink / objective_unit),
            rescaled(jacobian, 1 / row_units, columns),
            (self.lower - values) / units,
            (self.upper - values) / units,
            workspace=self._workspace,
        )
        references = sizes, row_sizes, objective_size, change
        return Model(point, quadratic, units, objective_unit, *references, quadratic.hessian)

    def _row_scales(self, row_norms: Array) -> tuple[Array, Array]:
        """The rows' units and sizes."""
        remembered = np.where(self._row_memory > 0, self._row_memory, 1.0)
        sizes = np.maximum(row_norms, np.minimum(remembered, 1.0))
        units = np.maximum(row_norms, remembered / MOST_MAGNIFICATION)
        return units, np.where(self._automatic_rows, sizes, self._chosen_rows)

    def _without_pinned(
        self, x: Array, sizes: Array, gradient: Array, objective_size: float
    ) -> tuple[float, Array | float]:
        """The objective's unit, and factors on the variables' units.

        A variable that a steep objective pins to its bound must not dwarf those still to be found.
        """
        room = np.where(gradient > 0, x - self.lower[: len(x)], self.upper[: len(x)] - x)
        steepness, others = largest(gradient), largest(gradient[room > sizes / MOST_IMBALANCE])
        unit = max(others, objective_size)
        if steepness <= MOST_IMBALANCE * unit or not others:
            return steepness, 1.0
        return unit, unit / np.maximum(np.abs(gradient), unit)

    def _remember(self, x: Array, sizes: Array, steepness: float, row_norms: Array) -> None:
        if self._anchor is None or largest((x - self._anchor) / sizes) > NEIGHBOURHOOD:
            self._anchor, self._objective_memory, self._row_memory = x, steepness, row_norms
        else:
            self._objective_memory = max(self._objective_memory, steepness)
            self._row_memory = np.maximum(self._row_memory, row_norms)


def rescaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.multiply(matrix * columns, rows[:, None], order="C")
    values = matrix.data * columns[matrix.indices] * np.repeat(rows, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _row_norms(matrix: Matrix, columns: Array) -> Array:
    return np.sqrt((matrix * matrix) @ (columns * columns))
