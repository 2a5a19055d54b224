"""The posterior of a Gaussian process: its mean and, on request, its standard deviation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes
from pyomo_mlfp.surrogates.kernels.expansion import ExpansionPass, KernelExpansion
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as


@stored_as("gaussian_process")
@dataclass(frozen=True, eq=False)
class GaussianProcess(Predictor):
    """The outputs of `mean` and, `with_std`, a standard deviation for each after them.

    `cholesky` is the lower factor `L` of the training points' covariance, noise included. The
    variance is `K(x, x) - |L^-1 K(centers, x)|**2`, and the standard deviations are its root
    times `scale`.
    """

    mean: KernelExpansion
    cholesky: Array
    scale: Array
    with_std: bool = False

    def __post_init__(self) -> None:
        count, width = self.mean.coefficients.shape
        require_shapes("Gaussian process", (self.cholesky, (count, count)), (self.scale, (width,)))
        require_finite("Gaussian process", self.cholesky, self.scale)

    @property
    def description(self) -> str:
        return "Gaussian process"

    @property
    def n_inputs(self) -> int:
        return self.mean.n_inputs

    @property
    def n_outputs(self) -> int:
        return self.mean.n_outputs * (2 if self.with_std else 1)

    @property
    def is_smooth(self) -> bool:
        return self.mean.is_smooth

    def at(self, points: Array) -> Pass:
        if not self.with_std:
            return self.mean.at(points)
        return in_chunks(lambda chunk: _PosteriorPass(self, chunk), points, self.mean.centers.size)

    @cached_property
    def variance_floor(self) -> float:
        """The variance's rounding error. Added to it, it keeps the root's derivatives finite."""
        prior = float(np.mean(self.mean.kernel.diagonal(self.mean.centers).values))
        return max(float(np.finfo(np.float64).eps) * prior, 1e-100)

    def whiten(self, rows: Array, *, transposed: bool = False) -> Array:
        """`L^-1`, or its transpose, applied along the last axis."""
        columns = rows.reshape(-1, rows.shape[-1]).T
        solved = solve_triangular(
            self.cholesky, columns, lower=True, trans=int(transposed), check_finite=False
        )
        return solved.T.reshape(rows.shape)


class _PosteriorPass:
    def __init__(self, process: GaussianProcess, points: Array) -> None:
        self._process = process
        self._mean = ExpansionPass(process.mean, points)
        self._prior = process.mean.kernel.diagonal(points)
        self._whitened = process.whiten(self._mean.terms.values)
        variance = self._prior.values - np.sum(self._whitened**2, axis=1, keepdims=True)
        self._root = np.sqrt(np.maximum(variance, 0.0) + process.variance_floor)
        # The slope of the root in the variance; below zero the variance is rounding error.
        self._slope = (variance >= 0) / (2 * self._root)
        self.outputs = np.hstack([self._mean.outputs, self._root * process.scale])

    @cached_property
    def _kriging_weights(self) -> Array:
        return self._process.whiten(self._whitened, transposed=True)

    @cached_property
    def _root_gradient(self) -> Array:
        explained = self._kriging_weights[:, None, :] @ self._mean.terms.gradients
        return self._slope[:, :, None] * (self._prior.gradients - 2 * explained)

    @cached_property
    def jacobian(self) -> Array:
        deviations = self._process.scale[:, None] * self._root_gradient
        return np.concatenate([self._mean.jacobian, deviations], axis=1)

    def hessian(self, weights: Array) -> Array:
        on_means, on_deviations = np.split(weights, 2, axis=1)
        if not on_deviations.any():
            return self._mean.hessian(on_means)
        on_root = on_deviations @ self._process.scale[:, None]
        on_variance = on_root * self._slope
        terms, gradient = self._mean.terms, self._root_gradient
        on_terms = (
            on_means @ self._process.mean.coefficients.T - 2 * on_variance * self._kriging_weights
        )
        whitened = self._process.whiten(terms.gradients.mT)
        return (
            terms.curvature(on_terms)
            + self._prior.curvature(on_variance)
            - 2 * on_variance[:, :, None] * (whitened @ whitened.mT)
            - (on_root / self._root)[:, :, None] * (gradient.mT @ gradient)
        )
