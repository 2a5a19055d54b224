"""A full quadratic trend that favours no axis, for an output that couples its inputs.

In the offsets `u = S d` the covariance is `v1 u'w + v2 |u|^2 |w|^2 + v3 (u'w)^2`: a slope, a
curvature shared by all directions, and a full Hessian of least Frobenius norm about that. As in a
variable-metric method, `S` follows a power of the Hessians fitted so far. There are eight
hyperparameters, however many inputs there are.
"""

from dataclasses import replace
from functools import cache, cached_property, reduce

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.monomial_prior import DEGREE
from pyomo_mlfp.optimization.refine.gp.posterior import (
    TAIL,
    Hyperparameters,
    Observations,
    Posterior,
    Prior,
)

# A power of 1/2 would make the fitted Hessian the identity, and put too much trust in it.
_POWER_OF_HESSIAN = 0.4
# `S` forgets over about `n / _LEARNING_RATE` runs.
_LEARNING_RATE = 3.0
# Curvatures count as at least this share of their mean, until the runs determine the Hessian.
_FLATTEST = 1e-2
# As they do, that share falls to this power of itself.
_FLOOR_POWER = 3


@cache
def rotated_prior(n: int) -> Prior:
    none = np.zeros(0, dtype=np.intp)
    return Prior(
        n_inputs=n,
        mean=np.array([0.0, 0.0, -2.0, -2.0, -4.0, -14.0, np.log(3 / np.sqrt(n)), 0.0]),
        precision=np.diag(np.array([2.0, 4.0, 4.0, 5.0, 6.0, 10.0, 0.6, 3.0]) ** -2),
        terms=slice(0, 3),
        residual=3,
        misfit=4,
        noise=5,
        rates=slice(6, 7),
        shears=slice(7, 7),
        shear_entries=(none, none),
        powers=slice(7, 7),
        skew=7,
    )


class RotatedPosterior(Posterior):
    may_square = True

    @cached_property
    def shape(self) -> Array:
        """`S`."""
        if self.hyperparameters.log_shape is None:
            return np.eye(self.prior.n_inputs)
        logarithms, axes = np.linalg.eigh(self.hyperparameters.log_shape)
        return (axes * np.exp(logarithms)) @ axes.T

    @cached_property
    def metric(self) -> Array:
        return self.shape * self.rates

    def trend_covariance(self, first: Array, second: Array) -> Array:
        return reduce(np.add, self.trend_parts(first, second))

    def trend_parts(self, first: Array, second: Array) -> list[Array]:
        """The covariance, as one term for each variance."""
        linear, shared, full = self.term_variances[:3]
        first, second = first @ self.shape, second @ self.shape
        products = first @ second.T
        squares = np.outer(shared * np.vecdot(first, first), np.vecdot(second, second))
        return [linear * products, squares, full * products * products]

    def trend_scores(self, inverse: Array) -> tuple[Array, Array]:
        parts = self.trend_parts(self.offsets, self.offsets)
        effects = np.column_stack([part @ self.weights for part in parts])
        return effects, np.array([np.vdot(inverse, part) for part in parts])

    def trend(self) -> Array:
        n = self.prior.n_inputs
        form = np.zeros((1 + DEGREE * n,) * 2)
        form[0, 1 : n + 1] = self.term_variances[0] * self.weights @ self._turned @ self.shape
        form[1 : n + 1, 1 : n + 1] = self.shape @ self._trend_hessian() @ self.shape / 2
        return form

    def carried_to(self, data: Observations, fits: int = 1) -> Hyperparameters:
        """With the shape moved toward this fit's Hessian, as far as `fits` fits would move it."""
        n, last = self.prior.n_inputs, super().carried_to(data)
        hessian = self.shape @ (self._trend_hessian() + self._residual_hessian()) @ self.shape
        if not np.isfinite(hessian).all() or not hessian.any():
            return last
        curvatures, axes = np.linalg.eigh(hessian)
        determined = np.clip(2 * len(self.offsets) / (n * (n + 3)) - 1, 1, _FLOOR_POWER)
        logarithms = np.log(np.abs(curvatures) / np.abs(curvatures).mean() + _FLATTEST**determined)
        target = _POWER_OF_HESSIAN * (axes * (logarithms - logarithms.mean())) @ axes.T
        kept = max(1 - _LEARNING_RATE / n, 0.5) ** fits
        before = 0.0 if last.log_shape is None else last.log_shape
        return replace(last, log_shape=kept * before + (1 - kept) * target)

    @cached_property
    def _turned(self) -> Array:
        return self.offsets @ self.shape

    def _misfit_growth(self) -> Array:
        plain = np.maximum(np.vecdot(self.offsets, self.offsets), 1e-300)
        return (self.data.squared_distances * np.vecdot(self._turned, self._turned) / plain) ** 3

    def _trend_hessian(self) -> Array:
        """By `u`."""
        (shared, full), turned = self.term_variances[1:3], self._turned
        moments = (turned.T * self.weights) @ turned
        return 2 * (shared * moments.trace() * np.eye(len(moments)) + full * moments)

    def _residual_hessian(self) -> Array:
        """By `u`, at the centre."""
        nodes, pull = self.nodes[1:], 2 * self.weights * self.gap_slopes[0, 1:]
        bending = pull * (2 * TAIL + 2) / (2 * TAIL + np.vecdot(nodes, nodes))
        hessian = (nodes.T * bending) @ nodes + np.sum(self.weights - pull) * np.eye(nodes.shape[1])
        return self.residual_variance * self.rates**2 * hessian
