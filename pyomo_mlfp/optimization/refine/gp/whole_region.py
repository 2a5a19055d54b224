"""A Gaussian process for the whole unit cube, to find basins by, not to converge with.

The quadratic trend shows a funnel under many small basins. A sum of kernels in one input each shows
basins that repeat along the axes. The residual has a length scale for each input.
"""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import block_diag

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.posterior import Prior
from pyomo_mlfp.optimization.refine.gp.rotated import RotatedPosterior, rotated_prior

# The length scales of the additive kernels, and the cosines that stand for each.
_ADDITIVE_LENGTHS = np.array([0.1, 0.035])
_FREQUENCIES = np.pi * np.arange(1, 31)
_CHUNK = 100


@cache
def region_prior(n: int) -> Prior:
    variances = np.diag(np.array([3.0, 3.0, 3.0, 3.0, 3.0, 1.0, 1.0, 3.0]) ** 2)
    covariance = block_diag(variances, 0.4**2 * np.eye(n) + 0.6**2, 1.5**2)
    rates = np.full(n, 2.0 - np.log(n) / 2)
    return replace(
        rotated_prior(n),
        mean=np.r_[-2.0, -1.0, -2.0, -3.0, -3.0, 0.0, 0.0, -6.0, rates, 0.0],
        precision=np.linalg.inv(covariance),
        terms=slice(0, 5),
        residual=5,
        misfit=6,
        noise=7,
        rates=slice(8, 8 + n),
        shears=slice(8 + n, 8 + n),
        powers=slice(8 + n, 8 + n),
        skew=8 + n,
    )


class RegionPosterior(RotatedPosterior):
    may_square = False

    def marginals(self, offsets: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the straightened change at each offset."""
        parts = [self.moments(offsets[i : i + _CHUNK]) for i in range(0, len(offsets), _CHUNK)]
        variances = np.concatenate([covariance.diagonal() for _, covariance in parts])
        least = 1e-12 * self.variance
        return np.concatenate([mean for mean, _ in parts]), np.sqrt(np.maximum(variances, least))

    def log_novelty(self, places: Array, other: Array) -> Array:
        """About the logarithm of the share of the variance that a run at `other` would leave."""
        squares = np.sum(((places - other) * np.maximum(self.rates, 3.0)) ** 2, axis=1)
        return np.log(np.maximum(-np.expm1(-squares), 1e-300))

    def trend_parts(self, first: Array, second: Array) -> list[Array]:
        left, right = (
            self._own_cosines if d is self.offsets else self._cosines(d) for d in (first, second)
        )
        spectra = np.exp(-(np.outer(_ADDITIVE_LENGTHS, _FREQUENCIES) ** 2) / 2)
        spectra *= (self.term_variances[3:] / spectra.sum(axis=1) / self.prior.n_inputs)[:, None]
        additive = [
            (left * s).reshape(len(left), -1) @ right.reshape(len(right), -1).T for s in spectra
        ]
        return super().trend_parts(first, second) + additive

    @cached_property
    def _own_cosines(self) -> Array:
        return self._cosines(self.offsets)

    def _cosines(self, offsets: Array) -> Array:
        """Their changes from the centre, of shape (point, input, frequency)."""
        centre = self.data.scaling.centre[:, None]
        return np.cos((offsets[..., None] + centre) * _FREQUENCIES) - np.cos(centre * _FREQUENCIES)
