"""The quadratic subproblem and its solution.

Bounds, multipliers and the like are stacked: one entry for each variable, then one for each row.
An active set is stacked too: +1 at an upper bound or an equality, -1 at a lower bound, else 0.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Matrix

# With more slack variables than this, a dense problem is solved as a sparse one.
MAX_DENSE_SLACKS = 200


class LowRank(NamedTuple):
    """The matrix `basis @ core @ basis.T`."""

    basis: Array
    core: Array


class Step(NamedTuple):
    """The solution of a `QuadraticProgram`."""

    direction: Array
    multipliers: Array


@dataclass(slots=True)
class QuadraticProgram:
    """Minimise `gradient'd + d'(hessian)d / 2` subject to `lower <= (d, jacobian @ d) <= upper`."""

    hessian: Matrix
    gradient: Array
    jacobian: Matrix
    lower: Array
    upper: Array
    # Terms of a sparse problem's objective that would change the Hessian's pattern: a part of low
    # rank, for each stacked value `augmentation * (value - centres)**2 / 2`, and `shift * d'd / 2`.
    low_rank: LowRank | None = None
    augmentation: Array | None = None
    centres: Array | None = None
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
        """The violations of the rows, after the step or without one."""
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

    def projection(self, direction: Array, lower: Array, upper: Array) -> "QuadraticProgram":
        """The problem of the step within these bounds that is closest to `direction`."""
        if not self.is_sparse:
            return QuadraticProgram(self.identity(), -direction, self.jacobian, lower, upper)
        parts = 0 * self.hessian, -direction, self.jacobian, lower, upper
        return QuadraticProgram(*parts, shift=1.0, workspace=self.workspace)

    def as_sparse(self) -> "QuadraticProgram":
        if self.is_sparse:
            return self
        hessian, jacobian = sparse.csr_array(self.hessian), sparse.csr_array(self.jacobian)
        return replace(self, hessian=hessian, jacobian=jacobian)

    def short_of_bounds(self, share: float) -> "QuadraticProgram":
        """The problem in which each variable may go only `share` of the way to its bounds."""
        shares = np.repeat([share, 1.0], self.jacobian.shape[::-1])
        return replace(self, lower=shares * self.lower, upper=shares * self.upper)

    def shifted(self, row_errors: Array) -> "QuadraticProgram":
        """With `row_errors` added to the rows' values."""
        shift = np.concatenate([np.zeros(len(self.gradient)), row_errors])
        centres = None if self.centres is None else self.centres - shift
        return replace(self, lower=self.lower - shift, upper=self.upper - shift, centres=centres)

    def with_variables(
        self, hessian: Matrix, gradient: Array, columns: Matrix | None, lower: float
    ) -> "QuadraticProgram":
        """With more variables, after the others. `columns` are theirs in the present rows."""
        (m, n), k = self.jacobian.shape, len(gradient)
        columns = np.zeros((m, k)) if columns is None else columns
        if self.is_sparse:
            whole = sparse.block_diag([self.hessian, sparse.csr_array(hessian)], format="csr")
            jacobian = sparse.hstack([self.jacobian, sparse.csr_array(columns)], format="csr")
        else:
            whole, jacobian = np.zeros((n + k, n + k)), np.hstack([self.jacobian, dense(columns)])
            whole[:n, :n], whole[n:, n:] = self.hessian, dense(hessian)
        wider = QuadraticProgram(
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
        if self.augmentation is not None and self.centres is not None:
            wider.augmentation = _inserted(self.augmentation, n, k, 0.0)
            wider.centres = _inserted(self.centres, n, k, 0.0)
        return wider

    def with_rows(self, rows: Matrix, lower: Array, upper: Array) -> "QuadraticProgram":
        """With more rows, after the others."""
        jacobian = stacked(self.jacobian, rows)
        lower, upper = np.concatenate([self.lower, lower]), np.concatenate([self.upper, upper])
        taller = replace(self, jacobian=jacobian, lower=lower, upper=upper)
        if self.augmentation is not None and self.centres is not None:
            taller.augmentation = np.pad(self.augmentation, (0, rows.shape[0]))
            taller.centres = np.pad(self.centres, (0, rows.shape[0]))
        return taller

    def own_part(self, step: Step) -> Step:
        """This problem's part of the solution of one with more variables or rows."""
        (m, n), total = self.jacobian.shape, len(step.direction)
        multipliers = np.concatenate([step.multipliers[:n], step.multipliers[total : total + m]])
        return Step(step.direction[:n], multipliers)

    def padded(self, stacked: Array, larger: "QuadraticProgram") -> Array:
        """`stacked`, with zeros for the variables and rows that `larger` adds."""
        (m, n), (more_m, more_n) = self.jacobian.shape, larger.jacobian.shape
        return np.concatenate([_inserted(stacked, n, more_n - n, 0.0), np.zeros(more_m - m)])


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """One matrix above the other; sparse if `top` is."""
    if isinstance(top, np.ndarray):
        return np.concatenate([top, dense(bottom)])
    return sparse.vstack([top, sparse.csr_array(bottom)], format="csr")


def max_norm(values: Array) -> float:
    return float(np.maximum.reduce(np.abs(values), axis=None, initial=0.0))


def _inserted(values: Array, position: int, count: int, value: float) -> Array:
    return np.concatenate([values[:position], np.full(count, value), values[position:]])
