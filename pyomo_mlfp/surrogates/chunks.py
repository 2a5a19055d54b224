"""Evaluation of a large batch a few points at a time, so that memory stays bounded."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.predictor import Pass

# The size that a chunk's largest work array may have: 8 MB.
CHUNK_NUMBERS = 2**20


def in_chunks(evaluate: Callable[[Array], Pass], points: Array, numbers_per_point: int) -> Pass:
    """`evaluate(points)`, in pieces if its work arrays would be large."""
    size = max(1, CHUNK_NUMBERS // max(1, numbers_per_point))
    return evaluate(points) if len(points) <= size else _ChunkedPass(evaluate, points, size)


class _ChunkedPass:
    """Repeats the forward pass for each derivative, since keeping it would take too much memory."""

    def __init__(self, evaluate: Callable[[Array], Pass], points: Array, size: int) -> None:
        self._evaluate = evaluate
        self._points = points
        self._chunks = [slice(start, start + size) for start in range(0, len(points), size)]

    @cached_property
    def outputs(self) -> Array:
        return np.concatenate([self._at(rows).outputs for rows in self._chunks])

    @cached_property
    def jacobian(self) -> Array:
        return np.concatenate([self._at(rows).jacobian for rows in self._chunks])

    def hessian(self, weights: Array) -> Array:
        return np.concatenate([self._at(rows).hessian(weights[rows]) for rows in self._chunks])

    def _at(self, rows: slice) -> Pass:
        return self._evaluate(self._points[rows])
