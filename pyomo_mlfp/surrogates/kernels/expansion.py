"""Weighted sums of kernels: support vector regression, kernel ridge, a Gaussian process's mean."""

from dataclasses import dataclass
from functools import cached_property

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes
from pyomo_mlfp.surrogates.kernels.kernel import Kernel
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as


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
