"""The boundary between successful and failed runs, as a quadric constraint.

The quadric is the posterior mean of a Gaussian process classifier, so a run on it is about as
likely to fail as not, and says the most about where the boundary is. A maximum-margin quadric
would lie close to the nearest failure, and most runs on it would fail.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import entr, erfcx, log_ndtr

from pyomo_mlfp._arrays import Array, Mask

# Prior variances in the unit cube, beside 1 for each slope: of a curvature shared by all
# directions, of each one's own, and of what a quadric misses.
_ROUNDNESS, _CURVATURE, _MISFIT = 1.0, 0.3, 0.3
_BLUR = 1e-7
_SWEEPS = 25
# The prior log-odds of a boundary against random failures, and their fall with each failure.
_PRIOR_LOG_ODDS, _LOG_ODDS_PER_FAILURE = 3.0, 0.4


@dataclass(frozen=True, eq=False)
class FailureBoundary:
    """Runs are expected to fail where `level` is positive. Offsets are from a success."""

    constant: float
    slope: Array
    curvature: Array

    def level(self, offset: Array) -> float:
        return float(self.constant + offset @ (self.slope + self.curvature @ offset))

    def is_near(self, offset: Array) -> bool:
        return self.level(offset) > 1e-2 * self.constant - 1e-8


def fit_failure_boundary(offsets: Array, failed: Mask) -> FailureBoundary | None:
    """The posterior mean of the quadrics that are positive at the failures alone.

    None if nothing failed, or if chance explains the failures better than a boundary does.
    """
    if not failed.any():
        return None
    squares, products = np.sum(offsets**2, axis=1), offsets @ offsets.T
    reach = offsets.shape[1] * max(squares[failed].min(), 1e-30)
    covariance = reach + products + _CURVATURE * products**2
    covariance += _ROUNDNESS * np.outer(squares, squares) + np.diag(_MISFIT * squares**3)
    scales = np.where(failed, 1.0, -1.0) / np.sqrt(covariance.diagonal())
    weights, log_probability = _all_positive(covariance * np.outer(scales, scales))
    by_chance = -len(failed) * (entr(failed.mean()) + entr(1 - failed.mean()))
    threshold = _LOG_ODDS_PER_FAILURE * min(failed.sum(), (~failed).sum()) - _PRIOR_LOG_ODDS
    if log_probability < by_chance + threshold:
        return None
    weights *= scales
    curvature = _CURVATURE * (offsets.T * weights) @ offsets
    curvature += _ROUNDNESS * (weights @ squares) * np.eye(offsets.shape[1])
    slope = weights @ offsets
    size = np.linalg.norm(slope)
    if not 0 < size < np.inf:
        return None
    return FailureBoundary(min(reach * weights.sum(), 0.0) / size, slope / size, curvature / size)


def _all_positive(covariance: Array) -> tuple[Array, float]:
    """Condition a normal vector on all its entries being positive, by expectation propagation.

    Each condition is replaced by a Gaussian site, with a precision and a shift. Returns the weights
    of the posterior mean, and the sum of the leave-one-out log probabilities of the conditions.
    """
    identity = np.eye(len(covariance))
    precisions, shifts = np.full(len(covariance), 1e-3), np.zeros(len(covariance))
    for _ in range(_SWEEPS):
        inverse = cho_solve(cho_factor(covariance + np.diag(1 / precisions)), identity)
        weights = inverse @ (shifts / precisions)
        # The cavity distributions.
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
