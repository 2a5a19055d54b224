"""The program at an iterate, in units in which variables and gradients are of order one.

The units are chosen anew at each iterate, so a bad start has no lasting effect. What lasts from one
iteration to the next (multipliers, penalties) is kept in the user's units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Matrix, Point, Program
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, max_norm
from pyomo_mlfp.nlp.sqp.variable_sizes import VariableSizes
from pyomo_mlfp.nlp.typical_sizes import distances_to_bounds


@dataclass(slots=True)
class ScaledModel:
    """The quadratic model at `point`: user's value = unit * scaled value."""

    point: Point
    quadratic: QuadraticProgram
    # Stacked, for variables and rows.
    units: Array
    objective_unit: float
    # What the tolerances are relative to: the size of each variable, and by how much each row
    # and the objective change over such a distance.
    variable_sizes: Array
    row_sizes: Array
    objective_size: float
    # For each variable, the least size of the terms of its stationarity equation.
    slope_sizes: Array | float
    # The greatest effect of a variable on the objective, which `objective_size` may lie far below.
    objective_change: float
    # The program's own, scaled. That of `quadratic` may be an estimate.
    hessian: Matrix

    @property
    def loose_objective_size(self) -> float:
        """The objective's size once rounding or noise stops all progress."""
        return max(self.objective_size, min(abs(self.point.objective), self.objective_change))

    def scaled(self, multipliers: Array) -> Array:
        return multipliers * self.units / self.objective_unit

    def unscaled(self, multipliers: Array) -> Array:
        return multipliers * self.objective_unit / self.units


class ProgramScaling:
    """Makes the `ScaledModel` of each iterate."""

    def __init__(self, program: Program) -> None:
        # Stacked, and with the temporary bounds, each of which is a variable and a side.
        self.lower = np.concatenate([program.lower, program.constraint_lower])
        self.upper = np.concatenate([program.upper, program.constraint_upper])
        self.temporary_bounds: set[tuple[int, float]] = set()
        self._program, self.sizes = program, VariableSizes(program)
        self.is_free = self.sizes.is_free
        self._chosen_rows = 1 / np.abs(program.constraint_scale)
        self._automatic_rows = np.isnan(self._chosen_rows)
        self._chosen_objective = 1 / abs(program.objective_scale)
        self._workspace: list[Any] = []
        self._anchor: Array | None = None
        self._row_memory = np.zeros(len(program.constraint_lower))
        self._slope_memory = np.zeros(len(program.lower))

    def add_bound(self, column: int, side: float, value: float) -> None:
        """Bound a variable from above (`side` +1) or below (-1), until the bound is removed."""
        (self.upper if side > 0 else self.lower)[column] = value
        self.temporary_bounds.add((column, side))

    def remove_bound(self, column: int, side: float) -> None:
        own = self._program.upper if side > 0 else self._program.lower
        (self.upper if side > 0 else self.lower)[column] = own[column]
        self.temporary_bounds.remove((column, side))

    def reset_bounds(self) -> None:
        for bound in list(self.temporary_bounds):
            self.remove_bound(*bound)

    def resize(self, sizes: Array) -> None:
        """Replace the variables' typical sizes, except where `sizes` is NaN."""
        self.sizes.replace(sizes)
        self._anchor = None

    def model(self, point: Point, hessian: Matrix) -> ScaledModel:
        """Raises `EvaluationError` where a derivative is missing."""
        diagonal = np.abs(hessian.diagonal())
        sizes, fine = self._variable_sizes(point, diagonal)
        columns = sizes * self.is_free
        gradient, jacobian = point.gradient * columns, point.jacobian
        steepness, row_norms = max_norm(gradient), _row_norms(jacobian, columns)
        curvatures = diagonal * (columns * columns)
        curvature = max_norm(curvatures)
        if not np.isfinite(steepness + curvature + row_norms.sum()):
            raise EvaluationError("the derivatives overflow")
        effects = self._remember(point.x, np.abs(gradient), curvatures, row_norms)

        tolerances = self._tolerance_sizes(point, effects, (fine / sizes) ** 2)
        change, objective_size = max_norm(effects), tolerances[0]
        if self.sizes.keeps_own_units and not self._chosen_objective > 0:
            objective_size = min(1.0, change)
        elif not self._chosen_objective > 0:
            # Remembered slopes must not make the unit so large that the present ones vanish.
            present = max(abs(point.objective), curvature, parameters.MAX_MEMORY * steepness)
            objective_size = max(objective_size, min(_objective_size(point, effects), present))
        objective_unit = max(steepness, objective_size) or 1.0
        shrink: Array | float = 1.0
        if steepness > parameters.MAX_IMBALANCE * objective_size > 0:
            objective_unit, shrink = self._without_pinned(point.x, sizes, gradient, objective_size)
        if curvature > parameters.MAX_IMBALANCE * objective_unit:
            limit = parameters.MAX_IMBALANCE * max(objective_unit, curvatures[self.is_free].min())
            shrink = np.minimum(shrink, np.sqrt(limit / np.maximum(curvatures, limit)))
        row_units, row_sizes = self._row_scales(point, row_norms)
        units, columns = np.concatenate([sizes * shrink, row_units]), columns * shrink
        values = np.concatenate([point.x, point.constraints])
        quadratic = QuadraticProgram(
            rescaled(hessian, columns / objective_unit, columns),
            gradient * (shrink / objective_unit),
            rescaled(jacobian, 1 / row_units, columns),
            (self.lower - values) / units,
            (self.upper - values) / units,
            workspace=self._workspace,
        )
        references = sizes, row_sizes, *tolerances, change
        return ScaledModel(point, quadratic, units, objective_unit, *references, quadratic.hessian)

    def _variable_sizes(self, point: Point, curvatures: Array) -> tuple[Array, Array]:
        """The sizes for steps and for tolerances. Drops the remembered gradients if outdated."""
        if self.sizes.estimate_unknown(point, curvatures):
            self._anchor = None
        sizes, anchor = self.sizes.at(point.x), self._anchor
        fine = self.sizes.for_tolerances(point.x, sizes)
        if anchor is not None and max_norm((point.x - anchor) / fine) > parameters.NEIGHBOURHOOD:
            self._anchor = None
        return sizes, fine

    def _tolerance_sizes(
        self, point: Point, effects: Array, shares: Array
    ) -> tuple[float, Array | float]:
        """The model's `objective_size` and `slope_sizes`. Their cap of 1 only tightens the test."""
        if self._chosen_objective > 0:
            return self._chosen_objective, self._chosen_objective
        fine = effects * shares
        size = min(1.0, _objective_size(point, effects), max_norm(fine))
        return size, np.minimum(np.maximum(fine, size), 1.0)

    def _row_scales(self, point: Point, row_norms: Array) -> tuple[Array, Array]:
        """The rows' units and sizes."""
        sizes = remembered = self._row_memory
        if not remembered.all():
            distances = distances_to_bounds(self._program, point)
            sizes = remembered = np.where(remembered > 0, remembered, distances + (distances == 0))
        units = np.maximum(row_norms, remembered / parameters.MAX_MAGNIFICATION)
        return units, np.where(self._automatic_rows, sizes, self._chosen_rows)

    def _without_pinned(
        self, x: Array, sizes: Array, gradient: Array, objective_size: float
    ) -> tuple[float, Array | float]:
        """The objective's unit, and factors on the variables' units.

        A very steep variable that is already at its bound does not set the objective's unit, since
        the other variables' slopes would then be lost in rounding.
        """
        room = np.where(gradient > 0, x - self.lower[: len(x)], self.upper[: len(x)] - x)
        steepness, others = (
            max_norm(gradient),
            max_norm(gradient[room > sizes / parameters.MAX_IMBALANCE]),
        )
        unit = max(others, objective_size)
        if steepness <= parameters.MAX_IMBALANCE * unit or not others:
            return steepness, 1.0
        return unit, unit / np.maximum(np.abs(gradient), unit)

    def _remember(self, x: Array, slopes: Array, curvatures: Array, row_norms: Array) -> Array:
        """Keep the largest gradients seen near by, since one may vanish at the solution.

        Returns each variable's effect on the objective: its slope near by, or its curvature.
        """
        if self._anchor is None:
            self._anchor, self._slope_memory, self._row_memory = x, slopes, row_norms
        else:
            self._slope_memory = np.maximum(self._slope_memory, slopes)
            self._row_memory = np.maximum(self._row_memory, row_norms)
        most = np.where(curvatures > 0, parameters.MAX_MEMORY * curvatures + slopes, np.inf)
        return np.maximum(np.minimum(self._slope_memory, most), curvatures)


def _objective_size(point: Point, effects: Array) -> float:
    """The objective's magnitude, kept between the least and the greatest effect of a variable."""
    greatest = max_norm(effects)
    least = effects.min(initial=greatest, where=effects > 0)
    return min(greatest, max(abs(point.objective), least))


def rescaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.multiply(matrix * columns, rows[:, None], order="C")
    values = matrix.data * columns[matrix.indices] * np.repeat(rows, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _row_norms(matrix: Matrix, columns: Array) -> Array:
    return np.sqrt((matrix * matrix) @ (columns * columns))
