"""A box whose sides may be logarithmic, and its map to the unit cube."""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask

# A range is logarithmic if its ends have one sign and differ by more than this factor.
_DECADES = 100.0


def spans_decades(lower: Array, upper: Array) -> Mask:
    """Which ranges are to be treated in their logarithm.

    >>> spans_decades(np.array([1e-6, 0.0, 1.0, -1e4]), np.array([1, 1e6, 50, -1])).tolist()
    [True, False, False, True]
    """
    is_positive = (lower > 0) & (upper > _DECADES * lower)
    return is_positive | ((upper < 0) & (lower < _DECADES * upper))


@dataclass(frozen=True, eq=False)
class Axes:
    """The box from `lower` to `upper`. Its `logarithmic` sides do not reach zero."""

    lower: Array
    upper: Array
    logarithmic: Mask

    def to_unit(self, points: Array) -> Array:
        """The coordinates of points in the unit cube. Points outside the box lie outside it."""
        lower, upper = self._stretched(self.lower), self._stretched(self.upper)
        return (self._stretched(points) - lower) / (upper - lower)

    def from_unit(self, units: Array) -> Array:
        """The inverse of `to_unit`, which gives the box's faces exactly."""
        lower, upper = self._stretched(self.lower), self._stretched(self.upper)
        points = lower + (upper - lower) * units
        sign = np.sign(self.lower[self.logarithmic])
        points[..., self.logarithmic] = sign * np.exp(sign * points[..., self.logarithmic])
        points = np.where(units >= 0, np.maximum(points, self.lower), points)
        points = np.where(units <= 1, np.minimum(points, self.upper), points)
        return np.where(units == 0, self.lower, np.where(units == 1, self.upper, points))

    def widths_at(self, point: Array) -> Array:
        """How much each coordinate changes for a unit step in the cube, near `point`."""
        spans = self._stretched(self.upper) - self._stretched(self.lower)
        size = np.abs(np.clip(point, self.lower, self.upper))
        return np.where(self.logarithmic, size * spans, spans)

    def box(self, lower: Array | None, upper: Array | None) -> tuple[Array, Array]:
        """The part of the box between `lower` and `upper`."""
        return (
            self.lower if lower is None else np.clip(lower, self.lower, self.upper),
            self.upper if upper is None else np.clip(upper, self.lower, self.upper),
        )

    def around(self, centre: Array, radius: Array | float) -> tuple[Array, Array]:
        """The part of the box within `radius` of `centre`, measured in the unit cube."""
        unit = self.to_unit(centre)
        lower, upper = (self.from_unit(np.clip(unit + s * radius, 0, 1)) for s in (-1, 1))
        # Rounding must not leave the centre outside.
        return self.box(np.minimum(lower, centre), np.maximum(upper, centre))

    def _stretched(self, points: Array) -> Array:
        result, chosen = np.array(points, dtype=np.float64), self.logarithmic
        if chosen.any():
            sign = np.sign(self.lower[chosen])
            # Runs given as data may lie at zero or beyond it.
            least = 1e-3 * np.minimum(np.abs(self.lower), np.abs(self.upper))[chosen]
            result[..., chosen] = sign * np.log(np.maximum(sign * result[..., chosen], least))
        return result
