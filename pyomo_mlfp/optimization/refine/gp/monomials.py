"""A trend of monomials, each with a variance of its own: `sum_t v_t p_t(d) p_t(e)`.

It suits an output that is simple in the user's own inputs: separable, sparse, or a power law.
"""

from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.monomial_prior import DEGREE, MonomialPrior
from pyomo_mlfp.optimization.refine.gp.posterior import Posterior

_ORDERS = np.arange(1, DEGREE + 1)[:, None]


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


class MonomialPosterior(Posterior):
    """Its prior lists the monomials."""

    prior: MonomialPrior

    @cached_property
    def metric(self) -> Array:
        metric = np.eye(self.prior.n_inputs)
        metric[self.prior.shear_entries] = self.hyperparameters.values[self.prior.shears]
        return metric * self.rates

    def trend_covariance(self, first: Array, second: Array) -> Array:
        left, right = (self._terms if d is self.offsets else self._at(d) for d in (first, second))
        return (left * self.term_variances) @ right.T

    def trend_scores(self, inverse: Array) -> tuple[Array, Array]:
        weighted = self._terms * self.term_variances
        traces = np.einsum("it,it->t", inverse @ self._terms, weighted)
        return weighted * (self.weights @ self._terms), traces

    def power_scores(self, inverse: Array, motion: Array) -> tuple[Array, Array]:
        """The same for the inputs' powers, which move the offsets at the rates `motion`."""
        prior, weights, n = self.prior, self.weights, self.prior.n_inputs
        powers = basis(self.offsets)
        moved = np.zeros_like(powers)
        moved[:, 1:] = (basis_slopes(powers, n) * motion[:, None]).reshape(-1, DEGREE * n)
        weighted = self._terms * self.term_variances
        coefficients, whitened = weights @ weighted, inverse @ weighted
        effect, trace = np.zeros_like(motion), np.zeros(n)
        for one, other in ((prior.left, prior.right), (prior.right, prior.left)):
            change = moved[:, one] * powers[:, other]
            owner = np.eye(n)[(one - 1) % n]
            effect += (change * coefficients + weighted * (weights @ change)) @ owner
            trace += 2 * np.einsum("it,it->t", whitened, change) @ owner
        return effect, trace

    def trend(self) -> Array:
        prior, size = self.prior, 1 + DEGREE * self.prior.n_inputs
        form = np.zeros((size, size))
        form[prior.left, prior.right] = self.term_variances * (self.weights @ self._terms)
        return form

    @cached_property
    def _terms(self) -> Array:
        return self._at(self.offsets)

    def _at(self, offsets: Array) -> Array:
        powers = basis(offsets)
        return powers[:, self.prior.left] * powers[:, self.prior.right]
