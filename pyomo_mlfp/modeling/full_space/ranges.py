"""Warning when an input leaves the range from which a block's bounds were propagated."""

import warnings
from typing import Any

from pyomo_mlfp.modeling.full_space.expressions import Expressions

# How far beyond its bound a solver may leave a variable, relative to the bound's size.
_TOLERANCE = 1e-6


def remember_ranges(block: Any, inputs: Expressions) -> None:
    """Keep the range of each of a `SurrogateBlock`'s own inputs."""
    sides = (inputs.lower.tolist(), inputs.upper.tolist())
    block.written_ranges = list(zip(block.inputs.values(), *sides, strict=True))


def warn_beyond_ranges(block: Any) -> None:
    """Warn if an input is outside its range. Only then can a propagated bound be active."""
    for variable, lower, upper in block.written_ranges:
        slack = _TOLERANCE * max(1.0, abs(variable.value or 0.0))
        if variable.value is not None and not lower - slack <= variable.value <= upper + slack:
            warnings.warn(
                f"'{variable.name}' is {variable.value:.6g}, outside the range [{lower:.6g}, "
                f"{upper:.6g}] that it had when mlfp.full_space wrote the block out. The bounds "
                "propagated then may have cut off the optimum. Transform the original model "
                "again, or for a smooth model pass propagate_bounds=False.",
                stacklevel=2,
            )
            return
