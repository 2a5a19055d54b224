"""The quadratic subproblem and its solution.

Bounds, multipliers and the like are stacked: one entry for each variable, then one for each row.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Matrix

# With more slack variables than this, a dense problem is solved as a sparse one.
MOST_DENSE_SLACKS = 200


class LowRank(NamedTuple):
    """The matrix `basis @ core @ basis.T`."""

    basis: Array
    core: Array


class Step(NamedTuple):
    """The solution of a `Quadratic`."""

    direction: Array
    multipliers: Array


@dataclass(slots=True)
class Quadratic:
    """Minimise `gradient'd + d'(hessian)d / 2` subject to `lower <= (d, jacobian @ d) <= upper`."""

    hessian: Matrix
    gradient: Array
    jacobian: Matrix
    lower: Array
    upper: Array
    # Terms of a sparse problem's objective that would change the Hessian's pattern: a part of low
    # rank, for each stacked value `stiffness * (value - rest)**2 / 2`, and `shift * d'd / 2`.
    low_rank: LowRank | None = None
    stiffness: Array | None = None
    rest: Array | None = None
    shift: float = 0.0
    # Where the sparse problems of one run leave their factorisation for the next.
    workspace: list[Any] | None = None

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.hessian, np.ndarray)

    def values(self, direction: Array) -> Array:
        return np.concatenate([direction, self.jacobian @ direction])

    def residual(self, multipliers: Array) -> Array:
        """The gradient of the Lagrangian at `d = 0`."""
        n = len(self.gradient)
        return self.gradient + multipliers[:n] + multipliers[n:] @ self.jacobian

    def violations(self, direction: Array | None = None) -> Array:
        """Of the rows, after the step or without one."""
        n = len(self.gradient)
        rows = 0.0 if direction is None else self.jacobian @ direction
        return np.maximum(np.maximum(self.lower[n:] - rows, rows - self.upper[n:]), 0.0)

    def curvature(self, direction: Array) -> float:
        value = direction @ (self.hessian @ direction)
        if self.low_rank is not None:
            coordinates = direction @ self.low_rank.basis
            value += coordinates @ self.low_rank.core @ coordinates
        return float(value)

    def identity(self) -> Matrix:
        n = len(self.gradient)
        return sparse.eye_array(n, format="csr") if self.is_sparse else np.eye(n)

    def projection(self, direction: Array, lower: Array, upper: Array) -> "Quadratic":
        """The problem of the step within these bounds that is closest to `direction`."""
        if not self.is_sparse:
            return Quadratic(self.identity(), -direction, self.jacobian, lower, upper)
        parts = 0 * self.hessian, -direction, self.jacobian, lower, upper
        return Quadratic(*parts, shift=1.0, workspace=self.workspace)

    def as_sparse(self) -> "Quadratic":
        if self.is_sparse:
            return self
        hessian, jacobian = sparse.csr_array(self.hessian), sparse.csr_array(self.jacobian)
        return replace(self, hessian=hessian, jacobian=jacobian)

    def short_of_bounds(self, share: float) -> "Quadratic":
        """In which each variable may go only `share` of the way to its bounds."""
        shares = np.repeat([share, 1.0], self.jacobian.shape[::-1])
        return replace(self, lower=shares * self.lower, upper=shares * self.upper)

    def shifted(self, row_errors: Array) -> "Quadratic":
        """With `row_errors` added to the rows' values."""
        shift = np.concatenate([np.zeros(len(self.gradient)), row_errors])
        rest = None if self.rest is None else self.rest - shift
        return replace(self, lower=self.lower - shift, upper=self.upper - shift, rest=rest)

    def with_variables(
        self, hessian: Matrix, gradient: Array, columns: Matrix | None, lower: float
    ) -> "Quadratic":
        """With more variables, after the others. `columns` are theirs in the present rows."""
        (m, n), k = self.jacobian.shape, len(gradient)
        columns = np.zeros((m, k)) if columns is None else columns
        if self.is_sparse:
            whole = sparse.block_diag([self.hessian, sparse.csr_array(hessian)], format="csr")
            jacobian = sparse.hstack([self.jacobian, sparse.csr_array(columns)], format="csr")
        else:
            whole, jacobian = np.zeros((n + k, n + k)), np.hstack([self.jacobian, dense(columns)])
            whole[:n, :n], whole[n:, n:] = self.hessian, dense(hessian)
        wider = Quadratic(
            whole,
            np.concatenate([self.gradient, gradient]),
            jacobian,
            _inserted(self.lower, n, k, lower),
            _inserted(self.upper, n, k, np.inf),
            shift=self.shift,
        )
        if self.low_rank is not None:
            basis, core = self.low_rank
            wider.low_rank = LowRank(np.pad(basis, ((0, k), (0, 0))), core)
        if self.stiffness is not None and self.rest is not None:
            wider.stiffness = _inserted(self.stiffness, n, k, 0.0)
            wider.rest = _inserted(self.rest, n, k, 0.0)
        return wider

    def with_rows(self, rows: Matrix, lower: Array, upper: Array) -> "Quadratic":
        """With more rows, after the others."""
        jacobian = stacked(self.jacobian, rows)
        lower, upper = np.concatenate([self.lower, lower]), np.concatenate([self.upper, upper])
        taller = replace(self, jacobian=jacobian, lower=lower, upper=upper)
        if self.stiffness is not None and self.rest is not None:
            taller.stiffness = np.pad(self.stiffness, (0, rows.shape[0]))
            taller.rest = np.pad(self.rest, (0, rows.shape[0]))
        return taller

    def own_part(self, step: Step) -> Step:
        """Of the solution of this problem with more variables or rows."""
        (m, n), total = self.jacobian.shape, len(step.direction)
        multipliers = np.concatenate([step.multipliers[:n], step.multipliers[total : total + m]])
        return Step(step.direction[:n], multipliers)

    def padded(self, stacked: Array, larger: "Quadratic") -> Array:
        """`stacked`, with zeros for the variables and rows that `larger` adds."""
        (m, n), (more_m, more_n) = self.jacobian.shape, larger.jacobian.shape
        return np.concatenate([_inserted(stacked, n, more_n - n, 0.0), np.zeros(more_m - m)])


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """Sparse if `top` is."""
    if isinstance(top, np.ndarray):
        return np.concatenate([top, dense(bottom)])
    return sparse.vstack([top, sparse.csr_array(bottom)], format="csr")


def largest(values: Array) -> float:
    """The maximum norm."""
    return float(np.maximum.reduce(np.abs(values), axis=None, initial=0.0))


def _inserted(values: Array, position: int, count: int, value: float) -> Array:
    return np.concatenate([values[:position], np.full(count, value), values[position:]])
