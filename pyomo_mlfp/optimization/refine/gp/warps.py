"""Changes of variable that straighten ratios, powers and exponentials.

Both kinds leave the centre at zero with slope one, so they alter the far field alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from pyomo_mlfp._arrays import Array, Mask

LARGEST_SKEW = 25.0
# Keeps a far extrapolation finite.
_LARGEST_EXPONENT = 60.0


@dataclass(frozen=True)
class InputScaling:
    """Offsets from `centre`, in units of `width`; `positive` inputs may take a Box-Cox power."""

    centre: Array
    width: Array
    positive: Mask

    def offsets(self, points: Array, powers: Array | None = None) -> Array:
        offsets = (points - self.centre) / self.width
        if powers is None:
            return offsets
        logarithm = self._logarithm(points)
        bent = logarithm * exprel(powers * logarithm) * (self.centre / self.width)
        return np.where(self.positive, bent, offsets)

    def slopes(self, points: Array, powers: Array | None) -> tuple[Array, Array]:
        """The first and second derivatives of each offset by its own input."""
        if powers is None:
            return np.ones_like(points) / self.width, np.zeros_like(points)
        first = np.exp((powers - 1) * self._logarithm(points)) / self.width
        return first, first * (powers - 1) / np.where(self.positive, points, np.inf)

    def by_power(self, points: Array, powers: Array) -> Array:
        """The derivative of each offset by its power."""
        logarithm = self._logarithm(points)
        exponent = powers * logarithm
        small = np.abs(exponent) < 1e-6
        factor = (np.exp(exponent) - exprel(exponent)) / np.where(small, 1.0, exponent)
        return np.where(small, 0.5, factor) * logarithm**2 * (self.centre / self.width)

    def _logarithm(self, points: Array) -> Array:
        ratio = np.divide(points, self.centre, out=np.ones(points.shape), where=self.positive)
        return np.log(np.maximum(ratio, 1e-30))


def bend_of(skew: float, changes: Array) -> float:
    """The `bend` whose slopes at the lowest and highest change have the log ratio `skew`."""
    low, high = min(changes.min(), 0.0), max(changes.max(), 0.0)
    return float(np.expm1(skew) / (high - np.exp(skew) * low))


def straighten(changes: Array, bend: float) -> Array:
    """A shifted logarithm with its pole at `-1 / bend`; the identity for a bend of zero."""
    return np.log1p(bend * changes) / bend if bend else changes


def restore(straight: Array, bends: Array) -> tuple[Array, Array]:
    """The inverse of `straighten`, and its slope."""
    exponent = np.minimum(bends * straight, _LARGEST_EXPONENT)
    return straight * exprel(exponent), np.exp(exponent)
