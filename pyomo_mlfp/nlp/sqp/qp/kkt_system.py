"""The sparse linear system that solves a subproblem once its active set is known."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, Step, max_norm

# On the diagonal, this removes an unknown from the system and keeps the pattern.
HUGE = 1e40
# Lets the factorisation do without pivoting; refinement then removes its effect.
REGULARISATION = 1e-7
# With pivoting, this only keeps dependent rows from making the matrix singular.
PIVOTED_REGULARISATION = 1e-18
MAX_REFINEMENTS = 8
ACCURACY = 1e-13
LONG_ROW = 100


def system_of(quadratic: QuadraticProgram) -> "KktSystem":
    """The problem's system. It reuses the last symbolic factorisation if the pattern allows."""
    workspace = [] if quadratic.workspace is None else quadratic.workspace
    if not workspace or not workspace[0].fits(quadratic):
        workspace[:] = [KktSystem(quadratic)]
    workspace[0].load(quadratic)
    return workspace[0]


def _pattern(quadratic: QuadraticProgram) -> list[Any]:
    hessian: sparse.csr_array = quadratic.hessian
    jacobian: sparse.csr_array = quadratic.jacobian
    return [hessian.indptr, hessian.indices, jacobian.indptr, jacobian.indices]


class KktSystem:
    """Minimises `gradient'd + d'(hessian)d / 2` plus `weights * (values - targets)**2 / 2`.

    An infinite weight holds a variable or row at its target, and zero leaves it free.
    """

    def __init__(self, quadratic: QuadraticProgram) -> None:
        self._m, self._n = m, n = quadratic.jacobian.shape
        self._pattern = [part.copy() for part in _pattern(quadratic)]
        hessian, jacobian = (
            sparse.coo_array(quadratic.hessian),
            sparse.coo_array(quadratic.jacobian),
        )
        self._above, everything = hessian.row < hessian.col, np.arange(n + m)
        rows = np.concatenate([hessian.row[self._above], jacobian.col, everything])
        columns = np.concatenate([hessian.col[self._above], jacobian.row + n, everything])
        keys, self._places = np.unique(columns * (n + m) + rows, return_inverse=True)
        entries = np.zeros(len(keys)), (keys % (n + m), keys // (n + m))
        self._triangle = sparse.csc_array(entries, shape=(n + m, n + m))
        # These two share their values.
        self._above_diagonal = self._triangle.copy()
        self._below_diagonal = self._above_diagonal.T
        self._signs = np.concatenate([np.ones(n), -np.ones(m)])
        self._factors: Any = None
        self._loaded: tuple[Any, Any] = None, None

    def fits(self, quadratic: QuadraticProgram) -> bool:
        return self._holds(quadratic) or all(
            map(np.array_equal, self._pattern, _pattern(quadratic))
        )

    def load(self, quadratic: QuadraticProgram) -> None:
        if self._holds(quadratic):
            return
        self._loaded = hessian, jacobian = quadratic.hessian, quadratic.jacobian
        values = [self._loaded[0].data[self._above], jacobian.data, np.zeros(self._n + self._m)]
        self._triangle.data[:] = np.bincount(self._places, np.concatenate(values))
        self._above_diagonal.data[:] = self._triangle.data
        self._curvatures = hessian.diagonal()
        self._weights, self._shift, self._is_convex = np.empty(0), np.nan, False

    def factor(self, weights: Array, shift: float) -> bool:
        """With `shift` added to the Hessian's diagonal; whether the problem is then convex."""
        if shift == self._shift and np.array_equal(weights, self._weights):
            return self._is_convex
        n, self._weights, self._shift = self._n, weights, shift
        of_variables = self._curvatures + shift + np.minimum(weights[:n], HUGE)
        self._diagonal = np.concatenate([of_variables, -1 / (weights[n:] + 1 / HUGE)])
        self._removed = np.abs(self._diagonal) > HUGE / 2
        triangle = self._triangle
        triangle.data[triangle.indptr[1:] - 1] = self._diagonal + REGULARISATION * self._signs
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(triangle, upper=True)
            else:
                self._factors.update(triangle, upper=True)
            pivots = self._factors.factors()[1]
            self._is_convex = bool(pivots.all() and np.count_nonzero(pivots > 0) == n)
        except (RuntimeError, ValueError):  # A pivot is exactly zero.
            self._is_convex = False
        return self._is_convex

    def solve_roughly(self, gradient: Array) -> Array:
        """The step for targets of zero, without iterative refinement."""
        if not self._is_convex:
            return np.zeros(self._n)
        right_side = np.concatenate([-gradient, np.zeros(self._m)]) * ~self._removed
        return (self._factors.solve(right_side) * ~self._removed)[: self._n]

    def solve(self, gradient: Array, targets: Array, *, pivot: bool = False) -> tuple[Step, bool]:
        """The step with its multipliers, and whether it is accurate.

        It is not if the held constraints are inconsistent. `pivot` takes a slower factorisation,
        for a system so ill-conditioned that the regularisation changes it.
        """
        n, weights = self._n, self._weights
        targets, pinned = np.where(weights > 0, targets, 0.0), self._removed[:n]
        linear_terms = np.where(pinned, 0.0, weights[:n]) * targets[:n]
        right_side = np.concatenate([linear_terms - gradient, targets[n:]])
        start = np.concatenate([np.where(pinned, targets[:n], 0.0), np.zeros(self._m)])
        solver = self._pivoting_solver() if pivot else self._factors.solve
        unknowns, is_accurate = self._refine(solver, right_side, start)
        direction = unknowns[:n]
        balance = -gradient - (self._curvatures + self._shift) * direction
        balance -= self._off_diagonal_times(unknowns)[:n]
        multipliers = np.concatenate([balance * (weights[:n] > 0), unknowns[n:]])
        return Step(direction, multipliers), is_accurate

    def _holds(self, quadratic: QuadraticProgram) -> bool:
        return quadratic.hessian is self._loaded[0] and quadratic.jacobian is self._loaded[1]

    def _off_diagonal_times(self, vector: Array) -> Array:
        return self._above_diagonal @ vector + self._below_diagonal @ vector

    def _refine(
        self, solver: Callable[[Array], Array], right_side: Array, unknowns: Array
    ) -> tuple[Array, bool]:
        n, kept, error = self._n, ~self._removed, np.inf

        def residual_at(vector: Array) -> Array:
            return (right_side - self._off_diagonal_times(vector) - self._diagonal * vector) * kept

        residual = residual_at(unknowns)
        size = max(max_norm(residual), 1e-9)
        for _ in range(MAX_REFINEMENTS):
            unknowns = unknowns + solver(residual) * kept
            residual, previous = residual_at(unknowns), error
            # Large multipliers excuse rounding in the variables' equations, but not in the rows.
            error = max(
                max_norm(residual[:n]) / max(size, max_norm(unknowns) / 100),
                max_norm(residual[n:]) / max(size, max_norm(unknowns[:n]) / 100),
            )
            if not ACCURACY < error < previous / 2:
                break
        return unknowns, error <= 100 * ACCURACY

    def _pivoting_solver(self) -> Callable[[Array], Array]:
        kept = sparse.diags_array(1.0 * ~self._removed)
        diagonal = np.where(
            self._removed, 1.0, self._diagonal + PIVOTED_REGULARISATION * self._signs
        )
        off_diagonal = kept @ (self._above_diagonal + self._below_diagonal) @ kept
        matrix = sparse.csc_array(off_diagonal + sparse.diags_array(diagonal))
        # Made small, a long row becomes a pivot last and so does not fill the others.
        weights = np.where(np.diff(matrix.indptr) > LONG_ROW, 1e-12, 1.0)
        try:
            factors = splu(sparse.csc_array(sparse.diags_array(weights) @ matrix))
        except RuntimeError:
            return self._factors.solve
        return lambda right_side: factors.solve(weights * right_side)
