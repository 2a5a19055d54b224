"""Where runs begin to fail, as one more constraint of the subproblem.

A run near the edge tells one bit at best, and only if it is as likely to fail as not. So the edge
is the average of all the quadrics that separate the runs. The one with the widest margin would
hug the nearest failure, and send most runs after it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import entr, erfcx, log_ndtr

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.problem import Algebra, Pattern, Problem

# Prior variances in the unit cube, beside 1 for each slope: of a curvature shared by all
# directions, of each one's own, and of what a quadric misses.
_ROUNDNESS, _CURVATURE, _MISFIT = 1.0, 0.3, 0.3
_BLUR = 1e-7
_SWEEPS = 25
# In units of log probability: the start that an edge has on chance, and loses with each failure.
_BENEFIT_OF_DOUBT, _DOUBT_PER_FAILURE = 3.0, 0.4


@dataclass(frozen=True, eq=False)
class Edge:
    """Runs are expected to fail where `level` is positive. Offsets are from a success."""

    constant: float
    slope: Array
    curvature: Array

    def level(self, offset: Array) -> float:
        return float(self.constant + offset @ (self.slope + self.curvature @ offset))


def edge_between(offsets: Array, failed: Mask) -> Edge | None:
    """The posterior mean of the quadrics that are positive at the failures alone.

    None if nothing failed, or if chance explains the failures better than an edge does.
    """
    if not failed.any():
        return None
    squares, products = np.sum(offsets**2, axis=1), offsets @ offsets.T
    reach = offsets.shape[1] * max(squares[failed].min(), 1e-30)
    covariance = reach + products + _CURVATURE * products**2
    covariance += _ROUNDNESS * np.outer(squares, squares) + np.diag(_MISFIT * squares**3)
    scales = np.where(failed, 1.0, -1.0) / np.sqrt(covariance.diagonal())
    weights, foresight = _all_positive(covariance * np.outer(scales, scales))
    by_chance = -len(failed) * (entr(failed.mean()) + entr(1 - failed.mean()))
    doubt = _DOUBT_PER_FAILURE * min(failed.sum(), (~failed).sum()) - _BENEFIT_OF_DOUBT
    if foresight < by_chance + doubt:
        return None
    weights *= scales
    curvature = _CURVATURE * (offsets.T * weights) @ offsets
    curvature += _ROUNDNESS * (weights @ squares) * np.eye(offsets.shape[1])
    slope = weights @ offsets
    size = np.linalg.norm(slope)
    if not 0 < size < np.inf:
        return None
    return Edge(min(reach * weights.sum(), 0.0) / size, slope / size, curvature / size)


def _all_positive(covariance: Array) -> tuple[Array, float]:
    """Condition a normal vector on all its entries being positive, by expectation propagation.

    An observation, with a precision and a shift, stands in for each entry's condition. Returns the
    weights of the mean, and the summed log probability of each condition given the others.
    """
    identity = np.eye(len(covariance))
    precisions, shifts = np.full(len(covariance), 1e-3), np.zeros(len(covariance))
    for _ in range(_SWEEPS):
        inverse = cho_solve(cho_factor(covariance + np.diag(1 / precisions)), identity)
        weights = inverse @ (shifts / precisions)
        # What the other conditions say of each entry.
        variances = np.maximum(1 / inverse.diagonal() - 1 / precisions, _BLUR)
        means = shifts / precisions - weights / inverse.diagonal()
        deviations = np.sqrt(variances + _BLUR)
        scores = np.clip(means / deviations, -30.0, 6.0)
        hazards = np.sqrt(2 / np.pi) / erfcx(-scores / np.sqrt(2))
        bends = hazards * (scores + hazards) / deviations**2
        fitted = np.clip(bends / (1 - variances * bends), 1e-4, 1 / _BLUR)
        targets = means + hazards / deviations * (variances + 1 / fitted)
        precisions, shifts = (precisions + fitted) / 2, (shifts + fitted * targets) / 2
    return weights, float(log_ndtr(scores).sum())


def fenced(problem: Problem, edge: Edge, columns: Indices, centre: Array, widths: Array) -> Problem:
    """The problem with a last row that keeps `(x[columns] - centre) / widths` inside the edge."""
    scales, row = problem.constraint_scale, len(problem.constraint_lower)
    return replace(
        problem,
        algebra=_Fenced(problem.algebra, row, edge, columns, centre, widths),
        constraint_lower=np.append(problem.constraint_lower, -np.inf),
        constraint_upper=np.append(problem.constraint_upper, 0.0),
        constraint_names=[*problem.constraint_names, "edge of the failed runs"],
        constraint_scale=None if scales is None else np.append(scales, np.nan),
    )


class _Fenced:
    def __init__(
        self, inner: Algebra, row: int, edge: Edge, columns: Indices, centre: Array, widths: Array
    ) -> None:
        self._inner, self._edge, self._columns = inner, edge, columns
        self._centre, self._widths = centre, widths
        self.jacobian_pattern = Pattern(
            np.append(inner.jacobian_pattern.rows, np.full(len(columns), row)),
            np.append(inner.jacobian_pattern.columns, columns),
        )
        first, second = np.nonzero(columns[:, None] >= columns)
        self._curvatures = (2 * edge.curvature / np.outer(widths, widths))[first, second]
        self.hessian_pattern = Pattern(
            np.append(inner.hessian_pattern.rows, columns[first]),
            np.append(inner.hessian_pattern.columns, columns[second]),
        )

    def values(self, x: Array) -> tuple[float, Array]:
        objective, rows = self._inner.values(x)
        return objective, np.append(rows, self._edge.level(self._offset(x)))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        gradient, jacobian = self._inner.derivatives(x)
        slope = self._edge.slope + 2 * self._edge.curvature @ self._offset(x)
        return gradient, np.append(jacobian, slope / self._widths)

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        inner = self._inner.hessian(x, objective_weight, multipliers[:-1])
        return np.append(inner, multipliers[-1] * self._curvatures)

    @property
    def is_smooth(self) -> bool:
        return self._inner.is_smooth

    def _offset(self, x: Array) -> Array:
        return (x[self._columns] - self._centre) / self._widths
