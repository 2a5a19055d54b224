"""Where a run may begin."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Program

SHALLOW, DEEP = 0.01, 0.3


def scattered(n: int) -> Array:
    """Numbers in [-1, 1] that no symmetry of a problem matches, and that repeat from run to run."""
    return np.sin(np.arange(1.0, n + 1) ** 2)


def given_start(program: Program) -> Array:
    return np.minimum(np.maximum(program.start, program.lower), program.upper)


def inside(program: Program, x: Array, share: float, move: float = 0.0) -> Array:
    """`x` moved by `move`, and kept from its bounds by `share`, both in units of its size."""
    sizes = np.minimum(np.maximum(np.abs(x), 1.0), program.upper - program.lower)
    # Unequal, so that differences of variables do not stay zero.
    sizes *= ~program.dependent * (1 + scattered(len(x)) / 4)
    return np.clip(x + move * sizes, program.lower + share * sizes, program.upper - share * sizes)


def nearby_starts(program: Program) -> Iterator[Array]:
    """Ever further from the given start, and inside the bounds, where logarithms have values."""
    previous = start = given_start(program)
    for share, move in ((SHALLOW, 0.0), (SHALLOW, SHALLOW), (DEEP, 1.0), (DEEP, -1.0)):
        x = inside(program, start, share, move)
        if not np.array_equal(x, previous):
            yield x
        previous = x


class HeldOff:
    """A program in which the bounds that `x` lies on are moved inwards."""

    def __init__(self, program: Program, x: Array) -> None:
        self._program, moved = program, inside(program, x, DEEP)
        is_near = inside(program, x, SHALLOW) != x
        self.lower = np.where(is_near & (moved > x), moved, program.lower)
        self.upper = np.where(is_near & (moved < x), moved, program.upper)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._program, name)
