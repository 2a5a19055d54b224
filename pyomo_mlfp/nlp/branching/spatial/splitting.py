"""Cutting boxes in two."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.branching.discrete import ALWAYS
from pyomo_mlfp.nlp.branching.spatial.bounding import Survivors
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem
from pyomo_mlfp.surrogates.bounds.tape import HUGE

# An edge shorter than this share of its variable's range is cut no further.
_RESOLUTION = 1e-30
# Every edge scores this much of its relative length, so that none stays long for ever.
_LENGTH_SCORE = 0.02
# An integer has to be decided in any case, and a disjunct's constraints count only once it is.
_INTEGER_SCORE, _CONDITION_SCORE = 0.1, 10.0
_SCORE_AFTER_CUT = 0.5


class OpenBoxes(NamedTuple):
    """Boxes with a bound on the objective in each. The arrays' last axis runs over them."""

    lower: Array
    upper: Array
    bounds: Array


class Splitter:
    """Cuts the edge with the highest score. The two parts share no floating-point number."""

    def __init__(self, reduced: ReducedProblem) -> None:
        self._ranges = np.maximum(reduced.upper - reduced.lower, 1e-300)[:, None]
        self._is_integer = reduced.is_integer
        self._priority = _INTEGER_SCORE * reduced.is_integer[:, None]
        self._priority[reduced.conditions[reduced.conditions != ALWAYS]] = _CONDITION_SCORE

    def can_cut(self, lower: Array, upper: Array) -> Mask:
        """For each edge. However short it is, zero is cut off it: much is singular there."""
        holds_zero = (lower <= 0) & (upper >= 0) & (lower < upper)
        return (upper - lower > _RESOLUTION * self._ranges) | holds_zero

    def split(self, boxes: Survivors, at_least: int) -> OpenBoxes:
        """Cut each box, and again until there are `at_least` parts: small batches are slow."""
        lower, upper, bounds, positions = boxes.lower, boxes.upper, boxes.bounds, boxes.positions
        scores = np.fmin(np.fmax(boxes.scores, 0.0), HUGE)
        weight = 1.0 + scores.sum(axis=0)
        lengths = (upper - lower) / self._ranges
        scores += weight * (_LENGTH_SCORE * lengths + self._priority * np.sqrt(lengths))
        while True:
            scores = np.where(self.can_cut(lower, upper), scores, -1.0)
            edges, every = scores.argmax(axis=0), np.arange(len(bounds))
            cut = np.flatnonzero(scores[edges, every] >= 0)
            places = edges[cut], cut
            last, first = self._cuts(lower[places], upper[places], positions[places], edges[cut])
            parents = np.concatenate([every, cut])
            lower, upper, bounds = (part.take(parents, axis=-1) for part in (lower, upper, bounds))
            upper[places], lower[edges[cut], len(every) + np.arange(len(cut))] = last, first
            if len(bounds) >= at_least or not len(cut):
                return OpenBoxes(lower, upper, bounds)
            scores[places] *= _SCORE_AFTER_CUT
            scores, positions = scores.take(parents, axis=1), positions.take(parents, axis=1)

    def _cuts(
        self, lower: Array, upper: Array, wanted: Array, edges: np.ndarray
    ) -> tuple[Array, Array]:
        """The last value of each lower part, and the first of each upper part."""
        middle = 0.5 * lower + 0.5 * upper
        middle = np.where(middle < upper, middle, lower)
        is_short = upper - lower <= _RESOLUTION * self._ranges[edges, 0]
        middle = np.where(is_short, np.where(lower < 0, -5e-324, 0.0), middle)
        last = np.where((lower <= wanted) & (wanted < upper), wanted, middle)
        is_integer = self._is_integer[edges]
        last = np.where(is_integer, np.floor(last), last)
        return last, np.where(is_integer, last + 1.0, np.nextafter(last, np.inf))
