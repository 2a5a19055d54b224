"""Linearisations from points near the iterate, which describe the far side of a kink.

The functions are numbered as the rows, and the objective comes last.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.program import Matrix, Point
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, stacked
from pyomo_mlfp.nlp.sqp.scaling import ScaledModel, rescaled


class Linearisation(NamedTuple):
    values: Array
    normals: Matrix

    @classmethod
    def at(cls, point: Point) -> "Linearisation":
        normals = stacked(point.jacobian, point.gradient[None])
        return cls(np.append(point.constraints, point.objective), normals)


@dataclass(frozen=True)
class Cuts:
    """Each says that `side * function >= side * (value + normal'step)`, in the user's units."""

    functions: Indices
    sides: Array
    values: Array
    normals: Matrix
    # From the iterate, in units of the variables.
    distances: Array
    # For how many subproblems it has had no multiplier.
    ages: Array

    @classmethod
    def through(cls, point: Point, sides: Array, offset: Array, distance: float) -> "Cuts":
        """One for each function with a side, from a `point` that lies `offset` from the iterate."""
        functions, (values, normals) = np.flatnonzero(sides), Linearisation.at(point)
        normals, zeros = normals[functions], np.zeros(len(functions))
        values = values[functions] - normals @ offset
        return cls(functions, sides[functions], values, normals, zeros + distance, zeros)

    def __len__(self) -> int:
        return len(self.functions)

    def __getitem__(self, kept: Mask) -> "Cuts":
        return Cuts(*(field[kept] for field in vars(self).values()))

    def __add__(self, other: "Cuts") -> "Cuts":
        def joined(name: str) -> Array:
            return np.concatenate([getattr(self, name), getattr(other, name)])

        functions = np.concatenate([self.functions, other.functions])
        normals = stacked(self.normals, other.normals)
        parts = joined("sides"), joined("values"), normals, joined("distances"), joined("ages")
        return Cuts(functions, *parts)

    def moved(self, offset: Array, distance: float) -> "Cuts":
        """As seen from the next iterate."""
        values, distances = self.values + self.normals @ offset, self.distances + distance
        return Cuts(self.functions, self.sides, values, self.normals, distances, self.ages)

    def flipped(self, rows: Mask) -> "Cuts":
        """With those of `rows` facing the other way."""
        is_flipped = np.append(rows, False)[self.functions]
        return replace(self, sides=np.where(is_flipped, -self.sides, self.sides))

    def without(self, rows: Mask) -> "Cuts":
        return self[~np.append(rows, False)[self.functions]]

    def valid(self, model: ScaledModel) -> "Cuts":
        """Without those that overestimate their function at the iterate, where it is nonconvex."""
        point, n = model.point, len(model.point.x)
        units = np.append(model.units[n:], model.objective_unit)[self.functions]
        here = np.append(point.constraints, point.objective)[self.functions]
        return self[self.sides * (self.values - here) <= 1e-12 * units]

    def inequalities(self, model: ScaledModel) -> tuple[Matrix, Array]:
        """`rows @ (d, t) <= limits`, scaled, where the objective changes by `gradient'd + t`."""
        point, quadratic, n = model.point, model.quadratic, len(model.point.x)
        functions, is_objective = self.functions, self.functions == len(point.constraints)
        units = np.append(model.units[n:], model.objective_unit)[functions]
        here = np.append(point.constraints, point.objective)[functions]
        errors = np.maximum(
            np.abs(here - self.values) / units, parameters.DOWNSHIFT * self.distances**2
        )
        upper, lower = np.append(quadratic.upper[n:], 0.0), np.append(quadratic.lower[n:], 0.0)
        limits = errors + np.where(self.sides > 0, upper[functions], -lower[functions])
        columns = model.units[:n] * (quadratic.lower[:n] < quadratic.upper[:n])
        rows = rescaled(self.normals, self.sides / units, columns)
        own = np.append(quadratic.gradient, 1.0)[None]
        if isinstance(rows, np.ndarray):
            return np.column_stack([rows, 0 * limits]) - is_objective[:, None] * own, limits
        rows.resize(len(self), n + 1)
        return rows - sparse.csr_array(1.0 * is_objective[:, None]) @ sparse.csr_array(own), limits


def with_cuts(model: ScaledModel, cuts: Cuts, relaxed: Array, proximity: float) -> QuadraticProgram:
    """The subproblem with the variable `t`, the cuts, and `proximity` added to the curvature.

    A row's cuts bound it on one side, so an equality keeps only its side in `relaxed`.
    """
    own, n = model.quadratic, len(model.point.x)
    lower = np.concatenate([own.lower[:n], np.where(relaxed > 0, -np.inf, own.lower[n:])])
    upper = np.concatenate([own.upper[:n], np.where(relaxed < 0, np.inf, own.upper[n:])])
    hessian = own.hessian + proximity * own.identity()
    near = QuadraticProgram(hessian, own.gradient, own.jacobian, lower, upper, own.low_rank)
    wider = near.with_variables(np.array([[proximity / 10]]), np.ones(1), None, 0.0)
    rows, limits = cuts.inequalities(model)
    return wider.with_rows(rows, limits - np.inf, limits)
