"""The size of each variable, which is its unit in the scaled subproblem."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.typical_sizes import estimated_sizes, is_well_scaled


class VariableSizes:
    """A variable's size is its magnitude, at least its typical size and at most its bounds' width.

    A user's scaling factor replaces all three.

    Attributes:
        typical: The typical sizes. One that no iterate has shown yet is 1 for the time being.
        keeps_own_units: Whether the model was well scaled, so that no size had to be estimated.
    """

    def __init__(self, program: Program) -> None:
        self._program, self.is_free = program, program.upper > program.lower
        self._widths = np.where(self.is_free, program.upper - program.lower, 1.0)
        chosen = 1 / np.abs(program.variable_scale)
        self._is_automatic = np.isnan(chosen) & self.is_free
        self.typical = np.where(self._is_automatic, np.minimum(self._widths, 1.0), chosen)
        self.typical[~self.is_free] = 1.0
        self._largest = np.where(self._is_automatic, self._widths, self.typical)
        self._finest = np.where(self._is_automatic, 1.0, self.typical)
        self._is_unknown, self._is_first = self._is_automatic, True
        self.keeps_own_units = True

    def inherit(self, other: "VariableSizes") -> None:
        """Take the typical sizes of the first variables from an earlier phase of the run."""
        n, self._is_first, self.keeps_own_units = len(other.typical), False, other.keeps_own_units
        self.typical[:n] = np.minimum(other.typical, self._widths[:n])
        self._largest[:n] = np.minimum(other._largest, self._widths[:n])
        self._is_unknown = np.pad(other._is_unknown, (0, len(self.typical) - n))

    def at(self, x: Array) -> Array:
        return np.minimum(np.maximum(np.abs(x), self.typical), self._largest)

    def for_tolerances(self, x: Array, sizes: Array) -> Array:
        """The sizes, lowered so that a start far from the solution loosens no tolerance."""
        return np.minimum(sizes, np.maximum(np.abs(x), self._finest))

    def replace(self, sizes: Array) -> bool:
        """Set the typical sizes, except where `sizes` is NaN; whether any is set."""
        is_new = (sizes > 0) & self.is_free
        self.typical = np.where(is_new, np.minimum(sizes, self._widths), self.typical)
        self._largest = np.where(is_new, self._widths, self._largest)
        self._is_unknown = self._is_unknown & ~is_new
        return bool(is_new.any())

    def estimate_unknown(self, point: Point, curvatures: Array) -> bool:
        """Estimate the typical sizes that are still unknown; whether any is found."""
        if self._is_first:
            self.keeps_own_units = is_well_scaled(
                self._program, point, curvatures, self._is_unknown
            )
            self._is_first = False
        if self.keeps_own_units or not self._is_unknown.any():
            return False
        sizes = estimated_sizes(self._program, point, curvatures)
        return self.replace(np.where(self._is_unknown, sizes, np.nan))
