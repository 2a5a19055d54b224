"""A Gaussian process for one output's change from the centre, `f(x) - f(centre)`.

In scaled offsets `d`, with `r(d, e) = (1 + |M'(d - e)|^2 / 6)^-3` the rational quadratic kernel,

    k(d, e) = trend(d, e) + v (r(d, e) - r(d, 0) - r(0, e) + 1),

where the trend is the covariance of a random polynomial without a constant. The variance `k(d, d)`
vanishes at the centre, so runs near it are fitted to full relative accuracy beside far runs whose
values are many orders larger. A run's misfit, an independent error, grows as `|d|^3`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.optimization.refine.gp.kinks import Kinks
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling, OutputWarp

# The residual's kernel is the rational quadratic `(1 + r^2 / (2 TAIL))^-TAIL`.
TAIL = 3.0
_JITTER = 1e-13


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
class Prior:
    """A normal distribution over one vector of hyperparameters, and that vector's layout."""

    n_inputs: int
    mean: Array
    precision: Array
    # Log variances: of the trend's terms, the smooth residual, the misfit and the noise.
    terms: slice
    residual: int
    misfit: int
    noise: int
    # The residual's metric: the logarithms of inverse length scales, and off-diagonal entries.
    rates: slice
    shears: slice
    shear_entries: tuple[Indices, Indices]
    # The warps of the inputs and of the output.
    powers: slice
    skew: int


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The values, in the prior's layout, and whether those of the warps and the noise count."""

    values: Array
    warped: bool = False
    noisy: bool = False
    # The logarithm of a symmetric matrix that turns and stretches the offsets; None for none.
    log_shape: Array | None = None
    # A part of the mean, beside the process.
    kinks: Kinks = field(default_factory=Kinks)


class Posterior(ABC):
    """The posterior for given hyperparameters. The overall variance is at its most likely value.

    Attributes:
        cost: The negative log posterior density of the hyperparameters, up to a constant.
    """

    may_square: ClassVar[bool] = False

    def __init__(self, prior: Prior, data: Observations, hyperparameters: Hyperparameters) -> None:
        self.prior, self.data, self.hyperparameters = prior, data, hyperparameters
        values = hyperparameters.values
        sizes = np.exp(values[: prior.rates.stop])
        self.term_variances, self.rates = sizes[prior.terms], sizes[prior.rates]
        self.residual_variance = sizes[prior.residual]
        self.noise = sizes[prior.noise] if hyperparameters.noisy else 0.0
        powers = values[prior.powers]
        self.learns_powers = hyperparameters.warped and len(powers) and data.scaling.signed.any()
        self.powers = powers if self.learns_powers else data.scaling.default_powers
        self.warp = self.warp_at(values[prior.skew]) if hyperparameters.warped else OutputWarp()
        self.offsets = data.scaling.offsets(data.points, self.powers)
        self.misfit = sizes[prior.misfit] * self._misfit_growth()
        self._condition()

    @property
    @abstractmethod
    def metric(self) -> Array:
        """The residual's `M`."""

    @abstractmethod
    def trend_covariance(self, first: Array, second: Array) -> Array:
        """The prior covariance of the trend, between two sets of offsets."""

    @abstractmethod
    def trend_scores(self, inverse: Array) -> tuple[Array, Array]:
        """For each log variance of the trend, `dK @ weights` and the trace of `inverse @ dK`."""

    @abstractmethod
    def trend(self) -> Array:
        """The trend's posterior mean, as a quadratic form in `monomials.basis`."""

    def _misfit_growth(self) -> Array:
        return self.data.squared_distances**3

    def _condition(self) -> None:
        prior, count = self.prior, len(self.offsets)
        # The centre is node 0.
        self.nodes = np.concatenate([np.zeros((1, prior.n_inputs)), self.offsets @ self.metric])
        squares = cdist(self.nodes, self.nodes, "sqeuclidean")
        gaps = _variogram(squares)
        self.gap_slopes = (1 - gaps) / (2 + squares / TAIL)
        self.gaps_to_centre = gaps[0, 1:]
        self.smooth = self.residual_variance * (gaps[1:, :1] + gaps[:1, 1:] - gaps[1:, 1:])
        # The noise of the centre's run is in every change.
        covariance = self.trend_covariance(self.offsets, self.offsets) + self.smooth + self.noise
        self.factor = factorise(covariance, self.misfit + self.noise)
        self.targets, log_jacobian = self.warp.straighten(self.data.changes)
        if self.hyperparameters.kinks.terms:
            self.targets = self.targets - self.hyperparameters.kinks.changes(self.offsets)
        self.weights = lapack.dpotrs(self.factor, self.targets, lower=1)[0]
        self.variance = max(float(self.targets @ self.weights) / count, 1e-300)
        self.departure = prior.precision @ (self.hyperparameters.values - prior.mean)
        self.cost = float(
            0.5 * count * np.log(self.variance)
            + np.log(self.factor.diagonal()).sum()
            - count / (count + 1) * log_jacobian
            + 0.5 * self.departure @ (self.hyperparameters.values - prior.mean)
        )

    @property
    def noise_deviation(self) -> float:
        return float(np.sqrt(self.noise * self.variance))

    def warp_at(self, skew: float) -> OutputWarp:
        return OutputWarp.of(skew, self.data.changes, self.may_square)

    def with_values(self, values: Array) -> Self:
        return type(self)(self.prior, self.data, replace(self.hyperparameters, values=values))

    def carried_to(self, data: Observations, fits: int = 1) -> Hyperparameters:
        """The hyperparameters for the runs `fits` fits later, with the warp's pole where it was."""
        changes = np.append(data.changes, 0.0) + data.base - self.data.base
        if not self.warp.bend or (skew := self.warp.skew(changes)) is None:
            return self.hyperparameters
        values = self.hyperparameters.values.copy()
        values[self.prior.skew] = skew
        return replace(self.hyperparameters, values=values)

    @cached_property
    def inverse_factor(self) -> Array:
        return lapack.dtrtri(self.factor, lower=1)[0]

    def moments(self, offsets: Array) -> tuple[Array, Array]:
        """The posterior mean and covariance of the straightened change at `offsets`."""
        nodes = offsets @ self.metric
        gaps = _variogram(cdist(nodes, np.concatenate([self.nodes, nodes]), "sqeuclidean"))
        to_centre, to_runs, mutual = np.split(gaps, [1, len(self.nodes)], axis=1)
        cross = self.trend_covariance(offsets, self.offsets) + self.noise
        cross += self.residual_variance * (to_centre + self.gaps_to_centre - to_runs)
        own = self.trend_covariance(offsets, offsets) + self.noise
        own += self.residual_variance * (to_centre + to_centre.T - mutual)
        explained = cross @ self.inverse_factor.T
        return cross @ self.weights, self.variance * (own - explained @ explained.T)


def _variogram(squares: Array) -> Array:
    """One minus the residual's correlation, at these squared distances."""
    return -np.expm1(-TAIL * np.log1p(squares / (2 * TAIL)))


def factorise(covariance: Array, extra: Array | float) -> Array:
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
