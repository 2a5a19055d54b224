"""The objective and the constraints at one design, once its black boxes have run."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Trial:
    """One design, with the model's other variables at their best for it."""

    design: Array
    # Every column of the problem, and the value of every row.
    x: Array
    constraints: Array
    # To be minimised. Like the largest violation, it is infinite where it has no value.
    objective: float
    violation: float
    # Whether the constraints hold, apart from the design's bounds, which a sampling margin crosses.
    meets_constraints: bool
    within_bounds: bool
    failed: bool = False
    # The objective that the strategy expected.
    predicted: float = math.nan

    @property
    def feasible(self) -> bool:
        return self.meets_constraints and self.within_bounds

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """A key that sorts the best trial first."""
        violation = 0.0 if self.feasible else self.violation
        return self.failed, not self.within_bounds, violation, self.objective


def excess(values: Array, lower: Array, upper: Array) -> Array:
    """How far each value lies outside its bounds; infinite where it is not finite."""
    with np.errstate(invalid="ignore"):
        outside = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    return np.where(np.isfinite(values), outside, np.inf)


def allowance(bounds: Array, tolerance: float) -> Array:
    """The violation that is allowed at each bound.

    That is `tolerance`, but less for a tiny limit such as a trace impurity's, and more for one so
    large that rounding would pass it.
    """
    size = np.where(np.isfinite(bounds) & (bounds != 0), np.abs(bounds), 1.0)
    return np.maximum(tolerance * np.clip(100 * size, 1e-4, 1.0), 1e-9 * size)


def holds(values: Array, lower: Array, upper: Array, tolerance: float) -> Mask:
    """Which values lie within their bounds, up to the allowance."""
    return (
        np.isfinite(values)
        & (values >= lower - allowance(lower, tolerance))
        & (values <= upper + allowance(upper, tolerance))
    )
