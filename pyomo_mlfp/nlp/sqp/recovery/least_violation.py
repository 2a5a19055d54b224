"""The problem that the restoration phase solves."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Matrix, Point, Program
from pyomo_mlfp.nlp.sqp.kkt_error import violations
from pyomo_mlfp.nlp.sqp.qp.quadratic import MAX_DENSE_SLACKS, max_norm
from pyomo_mlfp.nlp.sqp.scaling import ScaledModel


class LeastViolation:
    """Minimise `|s|**2 / 2` subject to `lower <= c(x) - weights * s <= upper`.

    The slacks `s` follow from `x`, so every point is feasible. Defining rows have none.
    """

    def __init__(self, program: Program, model: ScaledModel) -> None:
        self.original = program
        self.rows = rows = np.flatnonzero(~program.defining)
        k, m = len(rows), len(program.defining)
        excess = violations(program, model.point)[rows]
        self.weights = np.maximum(model.row_sizes[rows], excess * 1e-12)
        self.weights *= max(1.0, max_norm(excess / self.weights))
        self.columns = sparse.csr_array((-self.weights, (rows, np.arange(k))), shape=(m, k))
        self.first = RelaxedPoint(self, model.point)
        self.start = self.first.x
        self.lower = np.concatenate([program.lower, np.full(k, -np.inf)])
        self.upper = np.concatenate([program.upper, np.full(k, np.inf)])
        self.constraint_lower = program.constraint_lower
        self.constraint_upper = program.constraint_upper
        self.dependent = np.concatenate([program.dependent, np.ones(k, bool)])
        self.defining = program.defining
        self.is_sparse = program.is_sparse or k > MAX_DENSE_SLACKS
        self.is_smooth = program.is_smooth
        self.objective_scale = 1 / max(max_norm(self.first.slacks), 1e-100)
        self.variable_scale = np.concatenate([program.variable_scale, np.ones(k)])
        self.constraint_scale = np.full(m, np.nan)

    def at(self, x: Array, near: Point | None = None) -> "RelaxedPoint":
        n = len(self.original.start)
        return RelaxedPoint(self, self.original.at(x[:n], near and original_point(near)))


class RelaxedPoint:
    def __init__(self, program: LeastViolation, original: Point) -> None:
        self._program, self.original = program, original
        lower, upper = program.original.constraint_lower, program.original.constraint_upper
        rows = program.rows
        self.constraints = original.constraints.copy()
        self.constraints[rows] = np.clip(original.constraints, lower, upper)[rows]
        self.slacks = (original.constraints - self.constraints)[rows] / program.weights
        self.x = np.concatenate([original.x, self.slacks])
        self.objective = float(self.slacks @ self.slacks) / 2
        self.gradient = np.concatenate([np.zeros(len(original.x)), self.slacks])

    @cached_property
    def jacobian(self) -> Matrix:
        if self._program.is_sparse:
            return sparse.hstack(
                [sparse.csr_array(self.original.jacobian), self._program.columns], format="csr"
            )
        return np.hstack([self.original.jacobian, self._program.columns.toarray()])

    def hessian(self, objective_weight: float, multipliers: Array) -> Matrix:
        curvature, k = self.original.hessian(0.0, multipliers), len(self.slacks)
        if self._program.is_sparse:
            blocks = [sparse.csr_array(curvature), objective_weight * sparse.eye_array(k)]
            return sparse.block_diag(blocks, format="csr")
        whole = objective_weight * np.eye(len(self.x))
        whole[: len(curvature), : len(curvature)] = curvature
        return whole


def original_point(point: Point) -> Point:
    return cast(RelaxedPoint, point).original
