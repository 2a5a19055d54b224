"""The starting point, and others near it."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Program
from pyomo_mlfp.nlp.sqp.variable_sizes import VariableSizes


def scattered(n: int) -> Array:
    """Irregular but repeatable numbers in [-1, 1], which break a problem's symmetries."""
    return np.sin(np.arange(1.0, n + 1) ** 2)


def given_start(program: Program) -> Array:
    return np.minimum(np.maximum(program.start, program.lower), program.upper)


def pushed_inside(
    program: Program, x: Array, known: VariableSizes | None, share: float, move: float = 0.0
) -> Array:
    """`x` moved by `move`, and kept from its bounds by `share`, both in units of its size."""
    typical = 1.0 if known is None else known.typical
    sizes = np.minimum(np.maximum(np.abs(x), typical), program.upper - program.lower)
    # Unequal, so that differences of variables do not stay zero.
    sizes *= ~program.dependent * (1 + scattered(len(x)) / 4)
    return np.clip(x + move * sizes, program.lower + share * sizes, program.upper - share * sizes)
