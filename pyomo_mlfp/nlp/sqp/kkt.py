"""The sparse linear system that solves a subproblem once its active set is known."""

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.sqp.quadratic import Quadratic, Step, largest

# On the diagonal, this removes an unknown from the system and keeps the pattern.
HUGE = 1e40
# Lets the factorisation do without pivoting; refinement then removes its effect.
REGULARISATION = 1e-7
MOST_REFINEMENTS = 8
ACCURACY = 1e-13


class KktSystem:
    """Minimises the objective of `quadratic` plus `weights * (values - targets)**2 / 2`.

    An infinite weight holds a variable or row at its target, and zero leaves it free. One symbolic
    factorisation serves all weights.
    """

    def __init__(self, quadratic: Quadratic) -> None:
        self.m, self.n = m, n = quadratic.jacobian.shape
        hessian, jacobian = sparse.coo_array(quadratic.hessian), quadratic.jacobian.tocoo()
        above, everything = hessian.row < hessian.col, np.arange(n + m)
        rows = np.concatenate([hessian.row[above], jacobian.col, everything])
        columns = np.concatenate([hessian.col[above], jacobian.row + n, everything])
        values = np.concatenate([hessian.data[above], jacobian.data, np.zeros(n + m)])
        self._triangle = sparse.csc_array((values, (rows, columns)), shape=(n + m, n + m))
        self._off_diagonal = sparse.csr_array(self._triangle + self._triangle.T)
        self._curvatures = quadratic.hessian.diagonal()
        self._signs = np.concatenate([np.ones(n), -np.ones(m)])
        self._factors: qdldl.Solver | None = None
        self._weights, self._shift = np.empty(0), np.nan

    def factor(self, weights: Array, shift: float = 0.0) -> bool:
        """With `shift` added to the Hessian's diagonal; whether the problem is then convex."""
        if shift == self._shift and np.array_equal(weights, self._weights):
            return self._is_convex
        n = self.n
        self._weights, self._shift = weights, shift
        self._diagonal = np.concatenate(
            [
                self._curvatures + shift + np.minimum(weights[:n], HUGE),
                -1 / (weights[n:] + 1 / HUGE),
            ]
        )
        self._removed = np.abs(self._diagonal) > HUGE / 2
        self._pivoted = None
        self._triangle.data[self._triangle.indptr[1:] - 1] = (
            self._diagonal + REGULARISATION * self._signs
        )
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._triangle, upper=True)
            else:
                self._factors.update(self._triangle, upper=True)
            self._is_convex = np.count_nonzero(self._factors.factors()[1] > 0) == n
        except (RuntimeError, ValueError):  # A pivot is exactly zero.
            self._is_convex = False
        return self._is_convex

    def solve(self, gradient: Array, targets: Array, *, exact: bool = True) -> Step | None:
        """The step and the forces that hold it; None if what is held is inconsistent."""
        n, weights = self.n, self._weights
        targets = np.where(weights > 0, targets, 0.0)
        pinned = self._removed[:n]
        pull = np.where(pinned, 0.0, weights[:n]) * targets[:n]
        right_side = np.concatenate([pull - gradient, targets[n:]])
        start = np.concatenate([np.where(pinned, targets[:n], 0.0), np.zeros(self.m)])
        unknowns, accurate = self._refine(self._factors, right_side, start, exact)
        if exact and not accurate:
            unknowns, accurate = self._refine(self._pivoting_factors(), right_side, start, exact)
            if not accurate:
                return None
        direction = unknowns[:n]
        balance = -gradient - (self._curvatures + self._shift) * direction
        balance -= (self._off_diagonal @ unknowns)[:n]
        return Step(direction, np.concatenate([balance * (weights[:n] > 0), unknowns[n:]]))

    def _refine(
        self, factors: qdldl.Solver | None, right_side: Array, start: Array, exact: bool
    ) -> tuple[Array, bool]:
        unknowns, kept, previous = start, ~self._removed, np.inf
        if factors is None:
            return unknowns, False
        for _ in range(MOST_REFINEMENTS if exact else 2):
            residual = (
                right_side - self._off_diagonal @ unknowns - self._diagonal * unknowns
            ) * kept
            error = largest(residual) / max(1.0, largest(unknowns[: self.n]))
            if unknowns is not start and not ACCURACY < error < previous / 2:
                break
            previous = np.inf if unknowns is start else error
            unknowns = unknowns + factors.solve(residual) * kept
        return unknowns, error <= ACCURACY * 1e2 * min(max(1.0, largest(unknowns)), 1e2)

    def _pivoting_factors(self) -> qdldl.Solver | None:
        """Slower, for a system so ill-conditioned that the regularisation changes it."""
        if self._pivoted is None:
            kept = sparse.diags_array(1.0 * ~self._removed)
            diagonal = np.where(self._removed, 1.0, self._diagonal + 1e-14 * self._signs)
            matrix = kept @ self._off_diagonal @ kept + sparse.diags_array(diagonal)
            try:
                self._pivoted = splu(sparse.csc_array(matrix))
            except RuntimeError:
                return None
        return self._pivoted
