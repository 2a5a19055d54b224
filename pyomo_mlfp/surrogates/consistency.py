"""Checks on the arrays that a predictor is built from, whether converted or read from a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_mlfp._arrays import Array, Indices


def require_shapes(owner: str, *pairs: tuple[NDArray[Any], tuple[int, ...]]) -> None:
    """Raise unless each array has the shape that stands beside it."""
    for array, shape in pairs:
        if array.shape != shape:
            raise ValueError(f"The {owner} has an array of shape {array.shape}, not {shape}.")


def require_finite(owner: str, *arrays: Array | float) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError(
            f"The {owner} has weights that are not finite. Fit it again, on finite, scaled data."
        )


def require_within(owner: str, indices: Indices, count: int) -> None:
    if indices.size and not (indices.min() >= 0 and indices.max() < count):
        raise ValueError(f"The {owner} has an index outside 0 to {count - 1}.")


def require_equal(owner: str, what: str, counts: list[int]) -> None:
    if len(set(counts)) != 1:
        raise ValueError(
            f"The parts of the {owner} must have the same number of {what}, but have {counts}."
        )
