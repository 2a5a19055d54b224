"""The objective and the constraints at one design, once its black boxes have run."""

import math
from dataclasses import dataclass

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
    # The largest violation as a share of its constraint's typical size, by which trials compare.
    relative_violation: float
    # Which rows, and then which columns' bounds, hold within the tolerance.
    satisfied: Mask
    # Whether the constraints hold, apart from the design's bounds, which a sampling margin crosses.
    meets_constraints: bool
    within_bounds: bool
    failed: bool = False
    # The objective that the strategy expected.
    predicted: float = math.nan
    # What the solve for the model's other variables left violated: 0 if nothing, None if no solve.
    unsolved: float | None = None

    @property
    def feasible(self) -> bool:
        return self.meets_constraints and self.within_bounds

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """A key that sorts the best trial first."""
        violation = 0.0 if self.feasible else self.relative_violation
        return self.failed, not self.within_bounds, violation, self.objective
