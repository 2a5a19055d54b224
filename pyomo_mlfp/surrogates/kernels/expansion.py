"""Weighted sums of kernels: support vector regression, kernel ridge, a Gaussian process's mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.boxes import EPSILON
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import chosen_where
from pyomo_mlfp.surrogates.bounds.smooth import taylor_expansion
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes
from pyomo_mlfp.surrogates.kernels.kernel import Kernel
from pyomo_mlfp.surrogates.kernels.remainder import (
    highest_degree,
    input_sensitivity,
    relative_noise,
    unit_remainder,
)
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as

# Where the coefficients' magnitudes add up to this many times the function's norm, bounds on the
# single terms are not worth computing.
_HEAVY_CANCELLATION = 100.0


@stored_as("kernel_expansion")
@dataclass(frozen=True, eq=False)
class KernelExpansion(Predictor):
    """`y = sum_i coefficients[i] K(x, centers[i]) + offset`, with a column for each output."""

    kernel: Kernel
    centers: Array
    coefficients: Array
    offset: Array

    def __post_init__(self) -> None:
        count = len(self.centers)
        require_shapes(
            "kernel model",
            (self.centers, (count, *self.centers.shape[-1:])),
            (self.coefficients, (count, self.offset.size)),
        )
        require_finite("kernel model", self.centers, self.coefficients, self.offset)

    @property
    def n_inputs(self) -> int:
        return self.centers.shape[1]

    @property
    def n_outputs(self) -> int:
        return len(self.offset)

    @property
    def is_smooth(self) -> bool:
        return self.kernel.is_smooth

    def at(self, points: Array) -> Pass:
        return in_chunks(lambda chunk: ExpansionPass(self, chunk), points, self.centers.size)

    def enclose(self, x: Enclosure) -> Enclosure:
        """The tighter of a Taylor expansion of the sum, and the sum of the terms' enclosures."""
        degree = highest_degree(self.kernel, self.n_inputs, at_most=2)
        if degree is None:
            return self._enclose_terms(x)
        expanded = self._enclose_expansion(x, degree)
        if degree == 2 and self._cancels_heavily:
            return expanded
        by_terms = self._enclose_terms(x)
        return chosen_where(expanded.error < by_terms.error, expanded, by_terms)

    def _enclose_terms(self, x: Enclosure) -> Enclosure:
        return self.kernel.enclose(x, self.centers).affine(self.coefficients.T, self.offset)

    def _enclose_expansion(self, x: Enclosure, degree: int) -> Enclosure:
        x.boxes.count_array(self.centers.size)
        work = ExpansionPass(self, np.ascontiguousarray(x.terms[0].T))
        jacobian, hessian = np.moveaxis(work.jacobian, 0, -1) * (degree > 0), None
        if degree == 2:
            units = np.repeat(np.eye(self.n_outputs)[:, None], x.boxes.count, axis=1)
            hessian = np.moveaxis(np.array([work.hessian(unit) for unit in units]), 1, -1)
        magnitudes = np.abs(self.coefficients).sum(axis=0)[:, None]
        rounding = relative_noise(self.kernel, x, len(self.centers)) * magnitudes
        rounding *= np.abs(work.terms.values).max(axis=1) + self._largest_term
        remainder = self._norms[:, None] * unit_remainder(self.kernel, x.reach, degree) + rounding
        sensitivity = input_sensitivity(self.kernel, x.reach, degree) / (x.reach + 1e-300)
        return taylor_expansion(x, work.outputs.T, jacobian, hessian, remainder, sensitivity)

    @cached_property
    def _largest_term(self) -> float:
        return float(np.max(self.kernel.diagonal(self.centers).values))

    @cached_property
    def _norms(self) -> Array:
        """Each output's norm in the kernel's Hilbert space, rounded up."""
        squares = np.sum(self.coefficients * (self.predict(self.centers) - self.offset), axis=0)
        magnitudes = np.abs(self.coefficients).sum(axis=0)
        noise = (len(self.centers) + 64) * EPSILON * magnitudes
        return np.sqrt(squares + noise * (magnitudes * self._largest_term + np.abs(self.offset)))

    @cached_property
    def _cancels_heavily(self) -> bool:
        magnitudes = np.abs(self.coefficients).sum(axis=0) * self._largest_term**0.5
        return bool(np.all(magnitudes >= _HEAVY_CANCELLATION * self._norms))


class ExpansionPass:
    """A kernel expansion at a few points."""

    def __init__(self, expansion: KernelExpansion, points: Array) -> None:
        self._coefficients = expansion.coefficients
        self.terms = expansion.kernel.between(points, expansion.centers)
        self.outputs = self.terms.values @ expansion.coefficients + expansion.offset

    @cached_property
    def jacobian(self) -> Array:
        return self._coefficients.T @ self.terms.gradients

    def hessian(self, weights: Array) -> Array:
        return self.terms.curvature(weights @ self._coefficients.T)
