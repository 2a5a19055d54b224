"""The points from which a multistart solves, after the user's own."""

import math

import numpy as np

from pyomo_mlfp._arrays import Array

# Without a bound, starts reach this many times a variable's size to that side.
_REACH = 3.0
# Bounds further than this many sizes from the start may only mean "very large".
_WIDE = 1e3


def start_points(
    count: int, start: Array, sizes: Array, lower: Array, upper: Array, seed: int
) -> Array:
    """Scrambled Sobol points within the bounds. A larger count keeps the points of a smaller one.

    Wide bounds may be a variable's real range or stand for no bound. So such a variable takes
    turns: half of its values fill the bounds, a quarter lie near the start, and a quarter are
    spread evenly over the decades between the two.
    """
    cube, start = _fill_cube(count, start.size, seed), np.clip(start, lower, upper)
    near = _REACH * sizes
    below, above = (
        np.where(room < np.inf, room, np.maximum(near, _REACH))
        for room in (start - lower, upper - start)
    )
    points = start - below + cube * (below + above)

    def spread(shares: Array, below: Array, above: Array) -> Array:
        low, high = -np.arcsinh(below / near), np.arcsinh(above / near)
        return start + near * np.sinh(low + shares * (high - low))

    # Each kind has its own run of the sequence, since every other Sobol point fills only half.
    mixed = np.empty_like(points)
    mixed[::2] = points[: len(mixed[::2])]
    mixed[1::4] = spread(cube[: len(mixed[1::4])], np.minimum(below, near), np.minimum(above, near))
    mixed[3::4] = spread(cube[: len(mixed[3::4])], below, above)
    return np.clip(np.where(np.maximum(below, above) > _WIDE * sizes, mixed, points), lower, upper)


def _fill_cube(count: int, dimension: int, seed: int) -> Array:
    from scipy.stats import qmc

    rng = np.random.default_rng(seed)
    if not count or dimension > qmc.Sobol.MAXDIM:
        return rng.random((count, dimension))
    return qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]
