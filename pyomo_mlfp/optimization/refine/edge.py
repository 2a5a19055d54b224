"""Where runs begin to fail, as one more linear constraint of the subproblem."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.problem import Algebra, Pattern, Problem

# How sharply the edge may bend in the unit cube, which discounts far runs.
_CURVATURE = 1.0


@dataclass(frozen=True, eq=False)
class Edge:
    """Runs are expected to succeed where `normal @ offset <= distance`.

    The nearest failures lie about `margin` beyond that plane, and successes as far before it.
    """

    normal: Array
    distance: float
    margin: float


def edge_between(offsets: Array, failed: Mask) -> Edge | None:
    """The widest plane between the successes and the failures, at `offsets` from a success.

    This is a support vector machine with squared slacks, solved as non-negative least squares.
    """
    if not failed.any():
        return None
    scale = np.linalg.norm(offsets[failed], axis=1).min()
    signs = np.where(failed, 1.0, -1.0)
    slacks = _CURVATURE * np.sum(offsets**2, axis=1) / scale
    # A large constant feature leaves the plane's distance all but free.
    features = np.column_stack([offsets / scale, np.full(len(offsets), 10.0)]) * signs[:, None]
    matrix = np.vstack([features.T, np.diag(slacks), np.ones(len(offsets))])
    try:
        weights = nnls(matrix, np.eye(len(matrix))[-1], maxiter=30 * len(offsets))[0]
    except RuntimeError:
        return None
    plane, share = weights @ features, 1 - weights.sum()
    length = np.linalg.norm(plane[:-1])
    if not length > 0:
        return None
    distance = -10.0 * plane[-1] / length * scale
    return Edge(plane[:-1] / length, max(distance, 0.0), max(share, 0.0) / length * scale)


def fenced(problem: Problem, columns: Indices, coefficients: Array, limit: float) -> Problem:
    """The problem with the last row `coefficients @ x[columns] <= limit`."""
    scales = problem.constraint_scale
    return replace(
        problem,
        algebra=_Fenced(problem.algebra, len(problem.constraint_lower), columns, coefficients),
        constraint_lower=np.append(problem.constraint_lower, -np.inf),
        constraint_upper=np.append(problem.constraint_upper, limit),
        constraint_names=[*problem.constraint_names, "edge of the failed runs"],
        constraint_scale=None if scales is None else np.append(scales, np.nan),
    )


class _Fenced:
    def __init__(self, inner: Algebra, row: int, columns: Indices, coefficients: Array) -> None:
        self._inner, self._columns, self._coefficients = inner, columns, coefficients
        self.hessian_pattern = inner.hessian_pattern
        self.jacobian_pattern = Pattern(
            np.append(inner.jacobian_pattern.rows, np.full(len(columns), row)),
            np.append(inner.jacobian_pattern.columns, columns),
        )

    def values(self, x: Array) -> tuple[float, Array]:
        objective, rows = self._inner.values(x)
        return objective, np.append(rows, self._coefficients @ x[self._columns])

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        gradient, jacobian = self._inner.derivatives(x)
        return gradient, np.append(jacobian, self._coefficients)

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        return self._inner.hessian(x, objective_weight, multipliers[:-1])

    @property
    def is_smooth(self) -> bool:
        return self._inner.is_smooth
