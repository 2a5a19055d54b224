"""A Gaussian process for one output's change from the centre, `f(x) - f(centre)`.

In scaled offsets `d`, with `r(d, e) = (1 + |M'(d - e)|^2 / 6)^-3` the rational quadratic kernel,

    k(d, e) = sum_t v_t p_t(d) p_t(e) + v_r (r(d, e) - r(d, 0) - r(0, e) + 1),

where the `p_t` are monomials. The variance `k(d, d)` vanishes at the centre, so runs near it are
fitted to full relative accuracy beside far runs whose values are many orders larger.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.prior import DEGREE, Prior
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling, bend_of, straighten

# The residual's kernel is the rational quadratic `(1 + r^2 / (2 TAIL))^-TAIL`.
TAIL = 3.0
_JITTER = 1e-13
_ORDERS = np.arange(1, DEGREE + 1)[:, None]


@dataclass(frozen=True, eq=False)
class Observations:
    """One output's runs. `changes` are from `base`, the run at the centre, which is left out."""

    scaling: InputScaling
    base: float
    points: Array
    changes: Array
    # Squared distances to where the model will be used.
    squared_distances: Array


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The values, in the prior's layout, and whether those of the warps and the noise count."""

    values: Array
    warped: bool = False
    noisy: bool = False


def basis(offsets: Array) -> Array:
    """One, the offsets, their squares, their cubes and their fourth powers, side by side."""
    squares = offsets * offsets
    ones = np.ones((*offsets.shape[:-1], 1))
    return np.concatenate([ones, offsets, squares, squares * offsets, squares * squares], axis=-1)


def basis_slopes(basis: Array, n: int) -> Array:
    """Each power's derivative by its own input: shape `(..., DEGREE, n)`."""
    leading = basis.shape[:-1]
    lower = np.concatenate([np.ones((*leading, n)), basis[..., 1:-n]], axis=-1)
    return lower.reshape(*leading, DEGREE, n) * _ORDERS


def _variogram(squares: Array) -> Array:
    """One minus the residual's correlation, at these squared distances."""
    return -np.expm1(-TAIL * np.log1p(squares / (2 * TAIL)))


class Posterior:
    """The posterior for given hyperparameters. The overall variance is at its most likely value."""

    def __init__(self, prior: Prior, data: Observations, hyperparameters: Hyperparameters) -> None:
        self.prior, self.data, self.hyperparameters = prior, data, hyperparameters
        values = hyperparameters.values
        sizes = np.exp(values[: prior.rates.stop])
        self.term_variances, self.rates = sizes[prior.terms], sizes[prior.rates]
        self.residual_variance = sizes[prior.residual]
        self.misfit = sizes[prior.misfit] * data.squared_distances**3
        self.noise = sizes[prior.noise] if hyperparameters.noisy else 0.0
        self.metric = np.eye(prior.n_inputs)
        self.metric[prior.shear_entries] = values[prior.shears]
        self.metric *= self.rates
        bends_inputs = hyperparameters.warped and data.scaling.positive.any()
        self.powers = values[prior.powers] if bends_inputs else None
        self.bend = bend_of(values[prior.skew], data.changes) if hyperparameters.warped else 0.0
        self.targets = straighten(data.changes, self.bend)
        self.offsets = data.scaling.offsets(data.points, self.powers)
        self._condition()

    def _condition(self) -> None:
        prior, count = self.prior, len(self.offsets)
        self.basis = basis(self.offsets)
        self.terms = self.basis[:, prior.left] * self.basis[:, prior.right]
        # The centre is node 0.
        self.nodes = np.concatenate([np.zeros((1, prior.n_inputs)), self.offsets @ self.metric])
        squares = cdist(self.nodes, self.nodes, "sqeuclidean")
        gaps = _variogram(squares)
        self.gap_slopes = (1 - gaps) / (2 + squares / TAIL)
        self.gaps_to_centre = gaps[0, 1:]
        self.smooth = self.residual_variance * (gaps[1:, :1] + gaps[:1, 1:] - gaps[1:, 1:])
        # The noise of the centre's run is in every change.
        covariance = (self.terms * self.term_variances) @ self.terms.T + self.smooth + self.noise
        self.factor = _factorise(covariance, self.misfit + self.noise)
        self.weights = lapack.dpotrs(self.factor, self.targets, lower=1)[0]
        self.variance = max(float(self.targets @ self.weights) / count, 1e-300)
        self.departure = prior.precision @ (self.hyperparameters.values - prior.mean)
        # The negative log posterior density of the hyperparameters, up to a constant.
        self.cost = float(
            0.5 * count * np.log(self.variance)
            + np.log(self.factor.diagonal()).sum()
            + count / (count + 1) * self.bend * self.targets.sum()
            + 0.5 * self.departure @ (self.hyperparameters.values - prior.mean)
        )

    @cached_property
    def inverse_factor(self) -> Array:
        return lapack.dtrtri(self.factor, lower=1)[0]

    def covariance(self, offsets: Array) -> Array:
        """The posterior covariance of the straightened change at `offsets`."""
        powers = basis(offsets)
        terms = powers[:, self.prior.left] * powers[:, self.prior.right]
        nodes = offsets @ self.metric
        gaps = _variogram(cdist(nodes, np.concatenate([self.nodes, nodes]), "sqeuclidean"))
        to_centre, to_runs, mutual = np.split(gaps, [1, len(self.nodes)], axis=1)
        weighted = terms * self.term_variances
        cross = weighted @ self.terms.T + self.noise
        cross += self.residual_variance * (to_centre + self.gaps_to_centre - to_runs)
        own = weighted @ terms.T + self.noise
        own += self.residual_variance * (to_centre + to_centre.T - mutual)
        explained = cross @ self.inverse_factor.T
        return self.variance * (own - explained @ explained.T)


def _factorise(covariance: Array, extra: Array | float) -> Array:
    """The lower Cholesky factor, with `extra` and the least jitter that works on the diagonal."""
    diagonal = covariance.diagonal().copy()
    jitter = _JITTER
    while jitter < 1e3:
        np.fill_diagonal(covariance, np.abs(diagonal) * (1 + jitter) + extra + 1e-300)
        factor, failure = lapack.dpotrf(covariance, lower=1, clean=1)
        if not failure:
            return factor
        jitter *= 30
    return np.diag(np.sqrt(covariance.diagonal()))
