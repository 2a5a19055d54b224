"""The posterior of a Gaussian process: its mean and, on request, its standard deviation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.piecewise import activated, chosen_where, rectified
from pyomo_mlfp.surrogates.bounds.smooth import taylor_expansion
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes
from pyomo_mlfp.surrogates.kernels.expansion import ExpansionPass, KernelExpansion
from pyomo_mlfp.surrogates.kernels.remainder import (
    highest_degree,
    input_sensitivity,
    relative_noise,
    unit_remainder,
)
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as

# Allows for the rounding of the Cholesky factor.
_POSTERIOR_SLACK = 1.01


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

    def enclose(self, x: Enclosure) -> Enclosure:
        mean = self.mean.enclose(x)
        if not self.with_std:
            return mean
        degree = highest_degree(self.mean.kernel, self.n_inputs, at_most=1)
        root = self._enclose_root(x) if degree == 1 and self._has_posterior else None
        if root is None or self._is_rough:
            by_terms = self._enclose_root_by_terms(x)
            root = (
                by_terms
                if root is None
                else chosen_where(root.error < by_terms.error, root, by_terms)
            )
        return concatenate([mean, root[[0] * len(self.scale)] * self.scale])

    def _enclose_root(self, x: Enclosure) -> Enclosure:
        """The root is the length of a vector in a Hilbert space, and that vector is expanded.

        The squared length of its linear expansion is a quadratic, whose matrix is the posterior
        covariance of the gradient. Its remainder is at most the prior's.
        """
        kernel, points = self.mean.kernel, np.ascontiguousarray(x.terms[0].T)
        terms, prior = kernel.between(points, self.mean.centers), kernel.diagonal(points)
        whitened, slopes = self.whiten(terms.values), self.whiten(terms.gradients.mT)
        variance = prior.values[:, 0] - np.sum(whitened**2, axis=1)
        gradient = -2 * (slopes @ whitened[:, :, None])
        origin = np.zeros((1, self.n_inputs))
        of_prior = -kernel.between(origin, origin).curvature(np.ones((1, 1)))
        hessian = 2 * (of_prior - slopes @ slopes.mT)
        weights = np.abs(self.whiten(whitened, transposed=True)).sum(axis=1) + np.einsum(
            "kn,nk->k", np.abs(self.whiten(slopes, transposed=True)).sum(axis=2), x.reach
        )
        rounding = relative_noise(kernel, x, len(self.cholesky)) * prior.values[:, 0]
        square = taylor_expansion(
            x,
            variance[None] + self.variance_floor,
            gradient.T,
            hessian.T[None],
            (rounding * (1 + weights) ** 2)[None],
            np.ones(x.reach.shape),
        )
        remainder = _POSTERIOR_SLACK * unit_remainder(kernel, x.reach, 1)[None]
        sensitivity = input_sensitivity(kernel, x.reach, 1) / (x.reach + 1e-300)
        zeros = np.zeros(gradient.T.shape)
        rest = taylor_expansion(x, zeros[:, 0], zeros, None, remainder, sensitivity)
        root = activated("sqrt", square.within(self.variance_floor, np.inf)) + rest
        return root.within(0.0, _POSTERIOR_SLACK * np.sqrt(prior.values.T + self.variance_floor))

    def _enclose_root_by_terms(self, x: Enclosure) -> Enclosure:
        kernel = self.mean.kernel
        whitened = kernel.enclose(x, self.mean.centers).affine(self._whitening)
        variance = kernel.enclose(x, None) - activated("square", whitened).total()
        return activated("sqrt", rectified(variance) + self.variance_floor)

    @cached_property
    def _whitening(self) -> Array:
        return self.whiten(np.eye(len(self.cholesky))).T

    @cached_property
    def _has_posterior(self) -> bool:
        """Whether the kernel is stationary, and the posterior variance is nowhere negative."""
        kernel, centers = self.mean.kernel, self.mean.centers
        if not np.isfinite(kernel.moment(np.ones((self.n_inputs, 1)), 0.0)[0]):
            return False
        explained = self.whiten(self.whiten(kernel.between(centers, centers).values).T)
        return bool(np.linalg.eigvalsh(explained)[-1] <= 1 + 1e-3)

    @cached_property
    def _is_rough(self) -> bool:
        return highest_degree(self.mean.kernel, self.n_inputs, at_most=2) != 2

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
