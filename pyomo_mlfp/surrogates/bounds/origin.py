"""Which elements are a variable itself, or a rescaled one, so that a box can be cut at a jump."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices

_IDENTITY = np.array([0.0, 1.0, 0.0])[:, None]


class Origin(NamedTuple):
    """Each element's variable, or -1; and the maps `(x - center) * factor + offset` since then.

    `maps` has shape `(n_maps, 3, n_elements)`.
    """

    variables: Indices
    maps: Array

    @classmethod
    def of(cls, variables: Indices) -> "Origin":
        return cls(variables, np.empty((0, 3, len(variables))))

    @classmethod
    def joined(cls, parts: Sequence["Origin"]) -> "Origin":
        maps = [part.maps for part in parts]
        if depth := max(map(len, maps)):
            maps = [
                np.vstack([own, np.tile(_IDENTITY, (depth - len(own), 1, own.shape[2]))])
                for own in maps
            ]
        variables = np.concatenate([part.variables for part in parts])
        return cls(variables, np.concatenate(maps, axis=2))

    def chosen(self, elements: Any) -> "Origin":
        return Origin(self.variables[elements], self.maps[:, :, elements])

    def rescaled(self, center: Array, factor: Array, offset: Array) -> "Origin":
        return Origin(self.variables, np.vstack([self.maps, [[center, factor, offset]]]))

    def last_before(self, thresholds: Array, lower: Array, upper: Array) -> Array:
        """For each element, its variable's last float before the element crosses the threshold.

        The crossing must lie between `lower` and `upper`. Bisection over the floats finds it
        exactly, whatever the maps' rounding.
        """
        if not len(self.maps):
            return thresholds
        starts_below = self._at(lower) <= thresholds
        # Inverting the maps gives a far narrower bracket, unless digits cancel.
        guess = thresholds
        for center, factor, offset in self.maps[::-1]:
            guess = (guess - offset) / factor + center
        first, last = guess - 1e-14 * np.abs(guess), guess + 1e-14 * np.abs(guess)
        lower = np.where(
            (self._at(first) <= thresholds) == starts_below, np.fmax(first, lower), lower
        )
        upper = np.where(
            (self._at(last) <= thresholds) != starts_below, np.fmin(last, upper), upper
        )
        low, high = _rank(lower.view(np.int64)), _rank(upper.view(np.int64))
        while (low + 1 < high).any():
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_before = (self._at(_rank(middle).view(np.float64)) <= thresholds) == starts_below
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return _rank(low).view(np.float64)

    def _at(self, values: Array) -> Array:
        for center, factor, offset in self.maps:
            values = (values - center) * factor + offset
        return values


def _rank(bits: Any) -> Any:
    """Turns a float's bits into an integer that sorts as the floats do, and back."""
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))


def last_double_rounding_below(thresholds: Array) -> Array:
    """The largest float64 that is at most each threshold once it is rounded to float32."""
    with np.errstate(over="ignore", invalid="ignore"):
        single = thresholds.astype(np.float32)
        single = np.where(single > thresholds, np.nextafter(single, np.float32(-np.inf)), single)
        halfway = 0.5 * single.astype(np.float64) + 0.5 * np.nextafter(
            single, np.float32(np.inf)
        ).astype(np.float64)
        last = np.where(
            halfway.astype(np.float32) > single, np.nextafter(halfway, -np.inf), halfway
        )
    return np.where(np.isfinite(halfway), last, thresholds)
