"""Matrices from fixed patterns, and their LU factors; dense when small and sparse when large."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import coo_array, csc_array, csr_array, issparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.nlp.program import EvaluationError, Matrix

_SMALL_MATRIX = 150 * 150
_FULL_FRACTION = 0.1


class SingularError(EvaluationError):
    """A matrix has no inverse."""


def suits_dense(shape: tuple[int, int], n_entries: int) -> bool:
    return shape[0] * shape[1] <= max(_SMALL_MATRIX, n_entries / _FULL_FRACTION)


def add_up(places: Indices, values: Array, size: int) -> Array:
    """The sum of the values at each place."""
    return np.bincount(places, values, size).astype(np.float64, copy=False)


def to_dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Assembler:
    """Makes matrices from values in a pattern. Entries in row or column -1 are left out."""

    def __init__(self, pattern: Pattern, shape: tuple[int, int], *, sparse: bool) -> None:
        self.shape, self.is_sparse = shape, sparse
        self._size = shape[0] * shape[1]
        places = pattern.rows * shape[1] + pattern.columns
        # What is left out is added up in one spare place at the end.
        places[(pattern.rows | pattern.columns) < 0] = self._size
        if sparse:
            distinct, places = np.unique(places, return_inverse=True)
            rows, columns = np.divmod(distinct[distinct < self._size], max(shape[1], 1))
            self._size = rows.size
            self._indices = columns.astype(np.int32)
            self._starts = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
        self._places = places

    def __call__(self, values: Array) -> Matrix:
        data = add_up(self._places, values, self._size + 1)[:-1]
        if not np.isfinite(data).all():
            raise EvaluationError("A derivative is not finite.")
        if self.is_sparse:
            return csr_array((data, self._indices.copy(), self._starts.copy()), self.shape)
        return data.reshape(self.shape)


class LuFactors:
    """LU factors of a square matrix whose unknowns have the sizes `scale`.

    Rows are balanced first, so that the pivots do not depend on the equations' units.
    """

    def __init__(self, matrix: Matrix, scale: Array) -> None:
        self.magnitudes = abs(matrix)
        self.row_sizes = self.magnitudes @ scale
        if not self.row_sizes.all():
            raise SingularError("The inner equations are singular.")
        self._is_sparse = issparse(matrix)
        if isinstance(matrix, np.ndarray):
            self._lu, self._pivots, failed = dgetrf(matrix / self.row_sizes[:, None])
            if failed:
                raise SingularError("The inner equations are singular.")
        else:
            balanced = csc_array(matrix)
            balanced.data = balanced.data / self.row_sizes[balanced.indices]
            try:
                self._lu = splu(balanced)
            except RuntimeError as error:
                raise SingularError("The inner equations are singular.") from error

    def solve(self, right: Array) -> Array:
        """For a vector, or for the columns of a matrix."""
        right = (right.T / self.row_sizes).T
        if self._is_sparse:
            return self._lu.solve(right)
        return dgetrs(self._lu, self._pivots, right)[0] if right.size else right

    def solve_transposed(self, right: Array) -> Array:
        if self._is_sparse:
            return self._lu.solve(right, "T") / self.row_sizes
        return dgetrs(self._lu, self._pivots, right, trans=1)[0] / self.row_sizes

    @cached_property
    def determinant_sign(self) -> int:
        """The sign of the determinant."""
        if self._is_sparse:
            pivots = self._lu.U.diagonal()
            swaps = _count_swaps(self._lu.perm_r[self._lu.perm_c])
        else:
            pivots = self._lu.diagonal()
            swaps = int(np.count_nonzero(self._pivots != np.arange(pivots.size)))
        return -1 if (swaps + np.count_nonzero(pivots < 0)) % 2 else 1


def _count_swaps(permutation: Indices) -> int:
    size = permutation.size
    graph = csr_array((np.ones(size), permutation, np.arange(size + 1)), (size, size))
    return size - connected_components(graph, directed=False, return_labels=False)


class LeastNormFactors(LuFactors):
    """Solves for the shortest step, in units of `reach`, with more unknowns than equations."""

    def __init__(self, matrix: Matrix, reach: Array) -> None:
        self.magnitudes, self._reach = abs(matrix), reach
        self.row_sizes = self.magnitudes @ reach
        if not self.row_sizes.all():
            raise SingularError("The inner equations are singular.")
        (m, n), entries = matrix.shape, coo_array(matrix)
        scaled = entries.data * reach[entries.col] / self.row_sizes[entries.row]
        # The augmented system [[a I, A'], [A, 0]]. A small `a` keeps it as well conditioned as A.
        values = np.concatenate([np.full(n, 1e-6), scaled, scaled])
        rows = np.concatenate([np.arange(n), n + entries.row, entries.col])
        columns = np.concatenate([np.arange(n), entries.col, n + entries.row])
        try:
            self._lu = splu(csc_array((values, (rows, columns)), (n + m, n + m)))
        except RuntimeError as error:
            raise SingularError("The inner equations are singular.") from error

    def solve(self, right: Array) -> Array:
        """For a vector, or for the columns of a matrix."""
        size = self._reach.size
        padded = np.concatenate([np.zeros((size, *right.shape[1:])), (right.T / self.row_sizes).T])
        return (self._lu.solve(padded)[:size].T * self._reach).T
