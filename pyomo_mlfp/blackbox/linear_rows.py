"""The linear rows of a problem, and (mixed-integer) linear programs over them."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp
from scipy.sparse import block_array, coo_array, csr_array, eye_array

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.subproblem import constant_slopes
from pyomo_mlfp.nlp.derived import Distance
from pyomo_mlfp.nlp.problem import Problem

_INFEASIBLE = 2  # The status of `milp`.
_SCALING_SWEEPS = 20


class LinearRows:
    """Those of the rows `among` that are linear, marked by `rows`.

    HiGHS has absolute tolerances and drops tiny coefficients, so it is given scaled rows.
    """

    def __init__(self, nlp: Problem, order: EvaluationOrder, among: Mask, integer: Mask) -> None:
        slopes, columns_of = constant_slopes(nlp) if among.any() else {}, order.row_columns
        self.rows = among & (np.isfinite(nlp.constraint_lower) | np.isfinite(nlp.constraint_upper))
        for row in np.flatnonzero(self.rows).tolist():
            columns = columns_of[row]
            self.rows[row] = bool(columns) and all((row, column) in slopes for column in columns)
        rows = np.flatnonzero(self.rows).tolist()
        entries = [(i, c, slopes[r, c]) for i, r in enumerate(rows) for c in columns_of[r]]
        places, columns, values = np.array(entries).reshape(-1, 3).T
        shape = len(rows), len(nlp.start)
        matrix = csr_array((values, (places.astype(np.intp), columns.astype(np.intp))), shape)
        matrix.eliminate_zeros()
        # Evaluated as near to zero as the bounds allow, so that large terms do not round it away.
        origin = np.clip(0.0, nlp.lower, nlp.upper)
        offset = nlp.algebra.values(origin)[1][rows] - matrix @ origin
        limits = np.array([nlp.constraint_lower[rows], nlp.constraint_upper[rows]]) - offset
        row_sizes, self._sizes = _equilibrated(nlp, matrix.tocoo(), limits, integer)
        self._matrix = csr_array(matrix.multiply(self._sizes).multiply(1 / row_sizes[:, None]))
        self._limits, self._nlp, self._integer = limits / row_sizes, nlp, integer

    def conflict(self) -> bool:
        """Whether no point within the problem's bounds satisfies them."""
        return self._minimum(np.zeros(len(self._sizes))).status == _INFEASIBLE

    def extreme(self, column: int, sign: float) -> float:
        """The value of a column where `sign` times it is least, or NaN if there is none."""
        result = self._minimum(sign * np.eye(1, len(self._sizes), column)[0])
        return result.x[column] * self._sizes[column] if result.success else np.nan

    def nearest(self, distance: Distance, lower: Array, upper: Array) -> Array | None:
        """The point between the bounds that is nearest in the sum of the absolute offsets."""
        columns, sizes, count = distance.columns, self._sizes, len(distance.columns)
        # Each offset is the difference of two more columns, which are not negative.
        chosen, parts = eye_array(len(sizes), format="csr")[columns], eye_array(count)
        matrix = block_array([[self._matrix, None, None], [chosen, -parts, parts]])
        limits = np.hstack([self._limits, np.tile(distance.target / sizes[columns], (2, 1))])
        weights = sizes[columns] / distance.scale
        result = milp(
            np.r_[np.zeros(len(sizes)), weights, weights],
            constraints=LinearConstraint(matrix.tocsr(), *limits),
            bounds=Bounds(
                np.r_[lower / sizes, np.zeros(2 * count)],
                np.r_[upper / sizes, np.full(2 * count, np.inf)],
            ),
            integrality=np.r_[self._integer, np.zeros(2 * count)],
        )
        if result.x is None:
            return None
        x = result.x[: len(sizes)] * sizes
        return np.where(self._integer, np.round(x) + 0.0, x)

    def _minimum(self, cost: Array) -> OptimizeResult:
        return milp(
            cost,
            constraints=LinearConstraint(self._matrix, *self._limits),
            bounds=Bounds(self._nlp.lower / self._sizes, self._nlp.upper / self._sizes),
            integrality=self._integer.astype(int),
        )


def _equilibrated(
    nlp: Problem, matrix: coo_array, limits: Array, integer: Mask
) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns that bring the entries and limits near 1.

    They fit the entries' logarithms by alternating least squares. Integer columns stay unscaled.
    """
    n_rows, n_columns = matrix.shape
    largest = _largest_finite(limits)
    limited = np.flatnonzero(largest)
    # The limits are the entries of one more column, which stays unscaled too.
    rows = np.r_[matrix.row, limited]
    columns = np.r_[matrix.col, np.full(len(limited), n_columns)]
    logs = np.log2(np.r_[np.abs(matrix.data), largest[limited]])
    is_scaled = np.append(~integer, False) & (np.bincount(columns, minlength=n_columns + 1) > 0)
    bounds = np.append(_largest_finite(np.array([nlp.lower, nlp.upper])), 0.0)
    of_columns: Array = np.log2(np.where(is_scaled & (bounds > 0), bounds, 1.0))
    for _ in range(_SCALING_SWEEPS):
        of_rows = _means(rows, logs + of_columns[columns], n_rows)
        of_columns = is_scaled * _means(columns, of_rows[rows] - logs, n_columns + 1)
    return 2 ** np.round(of_rows), 2 ** np.round(of_columns[:-1])


def _largest_finite(pairs: Array) -> Array:
    return np.where(np.isfinite(pairs), np.abs(pairs), 0.0).max(axis=0)


def _means(groups: Indices, values: Array, count: int) -> Array:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)
