"""The starting point, and others near it."""

from collections.abc import Iterator

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Program
from pyomo_mlfp.nlp.sqp import parameters


def scattered(n: int) -> Array:
    """Irregular but repeatable numbers in [-1, 1], which break a problem's symmetries."""
    return np.sin(np.arange(1.0, n + 1) ** 2)


def given_start(program: Program) -> Array:
    return np.minimum(np.maximum(program.start, program.lower), program.upper)


def pushed_inside(program: Program, x: Array, share: float, move: float = 0.0) -> Array:
    """`x` moved by `move`, and kept from its bounds by `share`, both in units of its size."""
    sizes = np.minimum(np.maximum(np.abs(x), 1.0), program.upper - program.lower)
    # Unequal, so that differences of variables do not stay zero.
    sizes *= ~program.dependent * (1 + scattered(len(x)) / 4)
    return np.clip(x + move * sizes, program.lower + share * sizes, program.upper - share * sizes)


def nearby_starts(program: Program) -> Iterator[Array]:
    """Points ever further from the given start, and strictly inside the bounds."""
    previous = start = given_start(program)
    small, large = parameters.SMALL_PUSH, parameters.LARGE_PUSH
    for share, move in ((small, 0.0), (small, small), (large, 1.0), (large, -1.0)):
        x = pushed_inside(program, start, share, move)
        if not np.array_equal(x, previous):
            yield x
        previous = x
