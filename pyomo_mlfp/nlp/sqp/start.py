"""Where a run may begin."""

from collections.abc import Iterator

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Program


def scattered(n: int) -> Array:
    """Numbers in [-1, 1] that no symmetry of a problem matches, and that repeat from run to run."""
    return np.sin(np.arange(1.0, n + 1) ** 2)


def given_start(program: Program) -> Array:
    return np.minimum(np.maximum(program.start, program.lower), program.upper)


def nearby_starts(program: Program) -> Iterator[Array]:
    """Ever further from the given start, and inside the bounds, where logarithms have values."""
    start = given_start(program)
    sizes = np.minimum(np.maximum(np.abs(start), 1.0), program.upper - program.lower)
    sizes *= ~program.dependent
    # Unequal moves, so that differences of variables do not stay zero.
    uneven = 1 + scattered(len(start)) / 4
    previous = start
    for share, move in ((0.01, 0.0), (0.01, 0.01), (0.3, 1.0), (0.3, -1.0)):
        margins = share * sizes * uneven
        x = np.clip(start + move * sizes * uneven, program.lower + margins, program.upper - margins)
        if not np.array_equal(x, previous):
            yield x
        previous = x
