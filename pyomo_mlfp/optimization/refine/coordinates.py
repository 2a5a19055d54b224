"""The unit cube in which a search measures its steps, and the neighbours of a design in it."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.axes import Axes
from pyomo_mlfp.blackbox.region import Region

Box = tuple[Array, Array]
SAME_BASIN = 0.05
# An input bounded by zero turns logarithmic if it settles between these shares of its range.
_ROUNDED_ZERO, _TINY = 3e-9, 1e-3
_PROBES_NEAR_ZERO = (1e-4, 1e-6, 1e-8)


class Coordinates:
    """The region's own axes at first.

    Bounds such as `(0, 1e6)` do not show that an input spans decades. Once its value does, its
    axis becomes the logarithm of its distance from an `origin` just beyond the bound.
    """

    def __init__(self, region: Region) -> None:
        self.region, self.origin = region, np.zeros(len(region.lower))
        self._axes = Axes(region.lower, region.upper, region.logarithmic)
        self._ends_at_zero = ((region.lower == 0) | (region.upper == 0)) & ~region.integer

    @property
    def logarithmic(self) -> Mask:
        return self._axes.logarithmic

    def to_unit(self, designs: Array) -> Array:
        return self._axes.to_unit(designs - self.origin)

    def from_unit(self, units: Array) -> Array:
        designs = self._axes.from_unit(np.clip(units, 0, 1)) + self.origin
        return np.clip(designs, self.region.lower, self.region.upper)

    def widths_at(self, design: Array) -> Array:
        """How much each input changes for a unit step in the cube, near `design`."""
        return self._axes.widths_at(design - self.origin)

    def distance(self, one: Array, other: Array) -> float:
        """The largest difference in any coordinate."""
        return float(np.max(np.abs(self.to_unit(one) - self.to_unit(other))))

    def step_length(self, one: Array, other: Array) -> float:
        """The distance, without the integers that move by one, the least that they can."""
        is_least = self.region.integer & (np.abs(one - other) <= 1)
        return self.distance(np.where(is_least, other, one), other)

    def same_integers(self, one: Array, other: Array) -> bool:
        return not (one != other)[self.region.integer].any()

    def same_basin(self, one: Array, other: Array) -> bool:
        return self.same_integers(one, other) and self.distance(one, other) < SAME_BASIN

    def around(self, centre: Array, radius: float, integer_steps: int = 1) -> Box:
        """The box within `radius`. Integers may move by one at least, unless they have no steps."""
        unit, integer = self.to_unit(centre), self.region.integer
        lower = np.minimum(self.from_unit(unit - radius), centre - integer)
        upper = np.maximum(self.from_unit(unit + radius), centre + integer)
        held = integer & (integer_steps == 0)
        return self.region.box(np.where(held, centre, lower), np.where(held, centre, upper))

    def integer_neighbours(self, design: Array) -> list[Array]:
        """The nearest designs of the region with one integer moved by one."""
        region, found = self.region, {}
        for index in np.flatnonzero(region.integer):
            for value in design[index] + np.array([-1, 1]):
                if region.lower[index] <= value <= region.upper[index]:
                    lower, upper = region.lower.copy(), region.upper.copy()
                    lower[index] = upper[index] = value
                    if (neighbour := region.project(design, lower, upper)) is not None:
                        found[neighbour[region.integer].tobytes()] = neighbour
        return list(found.values())

    def probes_near_zero(self, design: Array) -> list[Array]:
        """The design with the inputs that rest on a bound of zero moved off it, by tiny shares."""
        region = self.region
        ranges = region.lower + region.upper
        at_zero = self._ends_at_zero & ~self.logarithmic & (self._shares(design) < _ROUNDED_ZERO)
        probes = []
        for share in _PROBES_NEAR_ZERO if at_zero.any() else ():
            moved = np.where(at_zero, share * ranges, design)
            lower, upper = self.around(moved, 10 * share, integer_steps=0)
            box = np.where(at_zero, moved, lower), np.where(at_zero, moved, upper)
            probes.append(region.project(moved, *box))
        return [probe for probe in probes if probe is not None]

    def adapt_to(self, design: Array) -> bool:
        """Make the axes logarithmic along which `design` is tiny. Returns whether any changed."""
        shares = self._shares(design)
        tiny = self._ends_at_zero & ~self.logarithmic & (shares > _ROUNDED_ZERO) & (shares < _TINY)
        if tiny.any():
            self.origin = np.where(tiny, -design / 30, self.origin)
            lower, upper = self.region.lower - self.origin, self.region.upper - self.origin
            self._axes = replace(
                self._axes, lower=lower, upper=upper, logarithmic=self.logarithmic | tiny
            )
        return bool(tiny.any())

    def _shares(self, design: Array) -> Array:
        return np.abs(design) / (self.region.upper - self.region.lower)
