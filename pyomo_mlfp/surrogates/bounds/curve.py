"""Smooth functions of one variable, and parabolas that stay provably near them on an interval."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import ROUNDING, Interval, center_and_radius

# The roots of the Chebyshev polynomial T4, and the map from values there to coefficients.
_NODES = np.cos(np.pi * np.arange(1, 8, 2) / 8)
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, 3))
# Interpolation at these nodes errs by at most this times max|f''''| radius**4,
FOURTH_DERIVATIVE_FACTOR = 1 / 192
# and by at most this times max|f'' - any constant| radius**2: the norm of its Peano kernel.
SECOND_DERIVATIVE_FACTOR = 0.074
_UNDERFLOW = 1e-300
# At a curvature of one, interpolation is as good as any fit up to the first radius, and a constant
# is of no use up to the second.
_NARROW, _WIDE = 1.0, 4.0
# The grid for wide intervals, with the basis 1, s, 2 s**2 - 1 on it.
_GRID = np.linspace(-1.0, 1.0, 13)
_ON_GRID = np.polynomial.chebyshev.chebvander(_GRID, 2)
_FROM_GRID = np.linalg.pinv(_ON_GRID)


class Parabola(NamedTuple):
    """The function lies within `error` of `a0 + a1 s + a2 (2 s**2 - 1)`, for `s` in [-1, 1].

    `s = (z - middle) / radius`, and `coefficients` holds `a0`, `a1` and `a2`.
    """

    middle: Array
    radius: Array
    coefficients: Array
    error: Array


@dataclass(frozen=True)
class Curve:
    """A function with what is known of its shape."""

    value: Callable[[Array], Array]
    # From `(lower, upper, radius)`, a bound on the error of cubic interpolation at `_NODES`.
    remainder: Callable[[Array, Array, Array], Array]
    # The function is monotone between the extrema, and convex or concave between the inflections.
    extrema: tuple[float, ...] = ()
    inflections: tuple[float, ...] | None = None
    max_curvature: float | None = None
    domain: tuple[float, float] = (-math.inf, math.inf)
    period: float | None = None
    # Evaluation errs by this share of the argument, besides the usual share of the value.
    argument_noise: float = 0.0

    def range(self, lower: Array, upper: Array) -> Interval:
        """The least and the greatest value on each interval."""
        points = [lower, upper]
        for extremum in self.extrema:
            inside: Array | float = extremum
            if self.period is not None:
                inside = extremum + self.period * np.ceil((lower - extremum) / self.period)
            points.append(np.where((lower <= inside) & (inside <= upper), inside, lower))
        # At an infinite end, a product such as z * sigmoid(z) would be NaN.
        values = self.value(np.clip(points, -sys.float_info.max, sys.float_info.max))
        least, most = Interval(values.min(axis=0), values.max(axis=0)).widened(ROUNDING)
        # Allows for underflow, for overflow and for NaN. A zero stays where it is.
        least = np.minimum(np.fmax(least - _UNDERFLOW * (least != 0), -np.inf), 1e307)
        most = np.maximum(np.fmin(most + _UNDERFLOW * (most != 0), np.inf), -1e307)
        if self.argument_noise:
            noise = self.argument_noise * np.minimum(np.maximum(-lower, upper), 1e3)
            least, most = least - noise, most + noise
        if self.period is not None:
            # The extrema's positions lose their digits far from zero.
            is_whole = ~(np.maximum(-lower, upper) < 1e7)
            least, most = np.where(is_whole, -1.0, least), np.where(is_whole, 1.0, most)
        return Interval(least, most)

    def parabola(self, lower: Array, upper: Array) -> Parabola:
        """Chebyshev interpolation; where an interval is too wide for that, the best other fit."""
        middle = 0.5 * (lower + upper)
        radius = upper - middle
        # Keeps the nodes apart in floating point.
        radius += ROUNDING * np.abs(middle) + 1e-150
        points = _NODES[:, None, None] * radius
        points += middle
        values = self.value(points)
        coefficients = (_TO_COEFFICIENTS @ values.reshape(4, -1)).reshape(values.shape)
        remainder = self.remainder(lower, upper, radius)
        fit = Parabola(middle, radius, coefficients[:3], remainder + np.abs(coefficients[3]))
        if self.max_curvature is not None:
            is_good = radius <= _NARROW / self.max_curvature**0.5
        else:
            change = np.abs(coefficients[1:3]).sum(axis=0)
            is_good = (remainder <= 0.05 * change + 1e-12 * np.abs(values[0])) & (
                fit.error < np.inf
            )
        if not is_good.all():
            self._improve(fit, lower, upper, np.flatnonzero(~is_good))
        return fit

    def _improve(self, fit: Parabola, lower: Array, upper: Array, places: np.ndarray) -> None:
        lower, upper, middle, radius = (a.take(places) for a in (lower, upper, *fit[:2]))
        coefficients = fit.coefficients.reshape(3, -1)
        best, least = coefficients[:, places], fit.error.take(places)
        least[np.isnan(least)] = np.inf
        trials = []
        if self.max_curvature is not None:
            trials.append(self._on_grid(middle, radius, self.max_curvature))
        elif self.inflections is not None:
            trials.append(self._chord(lower, upper, radius, self.inflections))
        if self.max_curvature is None or not radius.max() <= _WIDE / self.max_curvature**0.5:
            center, error = center_and_radius(*self.range(lower, upper))
            trials.append((np.array([[1.0], [0.0], [0.0]]) * center, error))
        for trial, error in trials:
            is_better = (error < least) | (least == np.inf)
            best = np.where(is_better, trial, best)
            least = np.where(is_better, np.fmin(error, np.inf), least)
        coefficients[:, places] = best
        fit.error.put(places, least)

    def _on_grid(self, middle: Array, radius: Array, curvature: float) -> tuple[Array, Array]:
        """A least-squares fit. Between points `h` apart, a residual bulges by `r'' h**2 / 8`."""
        values = self.value(middle + _GRID[:, None] * radius)
        coefficients = _FROM_GRID @ values
        values -= _ON_GRID @ coefficients
        least, most = values.min(axis=0), values.max(axis=0)
        coefficients[0] += 0.5 * (least + most)
        bulge = (curvature * radius**2 + 4 * np.abs(coefficients[2])) * (_GRID[1] + 1) ** 2 / 8
        return coefficients, 0.5 * (most - least) + bulge

    def _chord(
        self, lower: Array, upper: Array, radius: Array, inflections: tuple[float, ...]
    ) -> tuple[Array, Array]:
        """A convex or concave function leaves its chord by at most twice its gap halfway."""
        first, halfway, last = self.value(np.array([lower, 0.5 * (lower + upper), upper]))
        slope = (last - first) * (radius / (upper - lower))
        error = np.abs(halfway - 0.5 * (first + last))
        error[~np.isfinite(slope)] = np.inf
        for inflection in inflections:
            error[(lower < inflection) & (inflection < upper)] = np.inf
        return np.array([halfway, slope, np.zeros(len(slope))]), error


def by_fourth_derivative(
    largest: Callable[[Array, Array], Array | float],
) -> Callable[[Array, Array, Array], Array]:
    """A remainder, from the largest magnitude of the fourth derivative between two ends."""

    def remainder(lower: Array, upper: Array, radius: Array) -> Array:
        square = radius * radius
        return largest(lower, upper) * square * (square * FOURTH_DERIVATIVE_FACTOR)

    return remainder


def by_curvature(
    spread: Callable[[Array, Array], Array],
) -> Callable[[Array, Array, Array], Array]:
    """A remainder, from the width of the second derivative's range between two ends."""
    return lambda lower, upper, radius: (
        0.5 * SECOND_DERIVATIVE_FACTOR * spread(lower, upper) * radius * radius
    )
