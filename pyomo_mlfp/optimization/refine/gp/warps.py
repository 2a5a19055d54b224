"""Changes of variable that straighten ratios, powers, exponentials and cones.

Both kinds leave the centre at zero with slope one, so they alter the far field alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from pyomo_mlfp._arrays import Array, Mask

LARGEST_SKEW = 25.0
# Keeps a far extrapolation finite.
_LARGEST_EXPONENT = 60.0
# Below this, the square root that undoes a squaring goes on as a straight line.
_SMALLEST_ROOT = 0.1


@dataclass(frozen=True)
class InputScaling:
    """Offsets from `centre`, in units of `width`.

    Inputs that are `signed` stay on one side of their `origin`, and may take a Box-Cox power
    about it. Unless other powers are given, those that are `logarithmic` take the power 0, and the
    others 1.
    """

    centre: Array
    width: Array
    origin: Array
    signed: Mask
    logarithmic: Mask

    @cached_property
    def default_powers(self) -> Array | None:
        """None where all are 1."""
        return np.where(self.logarithmic, 0.0, 1.0) if self.logarithmic.any() else None

    def offsets(self, points: Array, powers: Array | None) -> Array:
        offsets = (points - self.centre) / self.width
        if powers is None:
            return offsets
        logarithm = self._logarithm(points)
        bent = logarithm * exprel(powers * logarithm) * self._reach
        return np.where(self.signed, bent, offsets)

    def slopes(self, points: Array, powers: Array | None) -> tuple[Array, Array]:
        """The first and second derivatives of each offset by its own input."""
        if powers is None:
            return np.ones_like(points) / self.width, np.zeros_like(points)
        first = np.exp((powers - 1) * self._logarithm(points)) / self.width
        return first, first * (powers - 1) / np.where(self.signed, points - self.origin, np.inf)

    def by_power(self, points: Array, powers: Array) -> Array:
        """The derivative of each offset by its power."""
        logarithm = self._logarithm(points)
        exponent = powers * logarithm
        small = np.abs(exponent) < 1e-6
        factor = (np.exp(exponent) - exprel(exponent)) / np.where(small, 1.0, exponent)
        return np.where(small, 0.5, factor) * logarithm**2 * self._reach

    def _logarithm(self, points: Array) -> Array:
        ratio = np.ones(points.shape)
        np.divide(points - self.origin, self.centre - self.origin, out=ratio, where=self.signed)
        return np.log(np.maximum(ratio, 1e-30))

    @cached_property
    def _reach(self) -> Array:
        return (self.centre - self.origin) / self.width


class OutputWarp(NamedTuple):
    """`log(1 + bend y) / bend` of a change `y`, or if `squares`, `y + bend y^2 / 2`.

    Either has its pole at `y = -1 / bend`, and is the identity for a bend of zero.
    """

    bend: float = 0.0
    squares: bool = False

    @classmethod
    def of(cls, skew: float, changes: Array, may_square: bool) -> "OutputWarp":
        """The warp whose slopes at the lowest and highest change have the log ratio `skew`."""
        low, high = min(changes.min(), 0.0), max(changes.max(), 0.0)
        squares = may_square and skew < 0
        skew = -skew if squares else skew
        return cls(float(np.expm1(skew) / (high - np.exp(skew) * low)), squares)

    def skew(self, changes: Array) -> float | None:
        """The inverse of `of`; None if a change is beyond the pole."""
        low, high = 1 + self.bend * np.array([changes.min(), changes.max()])
        if min(low, high) <= 0:
            return None
        skew = float(np.clip(np.log(high / low), -LARGEST_SKEW, LARGEST_SKEW))
        return -skew if self.squares else skew

    def straighten(self, changes: Array) -> tuple[Array, float]:
        """The warped changes, and the logarithm of the warp's Jacobian determinant."""
        if not self.bend:
            return changes, 0.0
        logarithms = np.log1p(self.bend * changes)
        if self.squares:
            return changes * (1 + self.bend * changes / 2), float(logarithms.sum())
        return logarithms / self.bend, -float(logarithms.sum())


def restore(straight: Array, bends: Array, squares: Mask) -> tuple[Array, Array, Array]:
    """The inverse of each output's warp, its slope, and its second derivative over its first."""
    exponent = np.minimum(bends * straight, _LARGEST_EXPONENT)
    logarithmic = straight * exprel(exponent), np.exp(exponent), bends + 0 * straight
    if not squares.any():
        return logarithmic
    radicand = 1 + 2 * bends * straight
    is_curved = radicand > _SMALLEST_ROOT**2
    root = np.sqrt(np.maximum(radicand, _SMALLEST_ROOT**2))
    tangent = ((radicand / root + root) / 2 - 1) / np.where(bends == 0, 1.0, bends)
    change = np.where(is_curved, 2 * straight / (1 + root), tangent)
    change, slope, bending = np.where(
        squares, (change, 1 / root, -bends / root**2 * is_curved), logarithmic
    )
    return change, slope, bending
