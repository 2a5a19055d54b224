"""The record of the operations behind an enclosure, and the backward pass through it.

Each operation is linear in its operands, up to a polynomial and an error of its own. Going forward,
the errors' magnitudes add up. Going backward gives each error its true coefficient in the result,
so that errors which reach it along several paths can cancel.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.cross_terms import CrossTerms, saving

# Stands for an infinite error where errors are only compared.
HUGE = 1e100
_SERIALS = itertools.count()


class SplitAdvice(NamedTuple):
    """For each variable and box: the error that is due to it, and where to cut (NaN: halfway)."""

    scores: Array
    positions: Array


@dataclass(eq=False, slots=True)
class TapeNode:
    """One operation. Weights have shape `(n_sums, n_elements, n_boxes)`."""

    operands: Sequence["TapeNode"]
    # From the weights on the result, those on each operand; None where there is no slope.
    pull_back: Callable[[Array], Sequence[Array | None]]
    # The error that this operation adds.
    error: Array
    # Adds to the advice, given each element's weighted error. None for a linear operation.
    advise: Callable[[Array, SplitAdvice], None] | None = None
    # The exact form of a piecewise linear operation, for a mixed-integer program.
    piecewise: Any = None
    cross_terms: CrossTerms | None = None
    # The constant term of the result.
    center: Array = field(init=False)
    serial: int = field(default_factory=_SERIALS.__next__)


def weights_on_nodes(
    last: TapeNode, weights: Array, *, only_linear: bool = False
) -> Iterator[tuple[TapeNode, Array]]:
    """Each node behind `last` with its weights. `only_linear` stops at nonlinear nodes."""
    pending = {last.serial: weights}
    queue = [(-last.serial, last)]
    while queue:
        node = heapq.heappop(queue)[1]
        weights = pending.pop(node.serial)
        yield node, weights
        if not node.operands or (only_linear and node.advise is not None):
            continue
        for operand, share in zip(node.operands, node.pull_back(weights), strict=True):
            if share is None:
                continue
            if operand.serial in pending:
                pending[operand.serial] = pending[operand.serial] + share
            else:
                pending[operand.serial] = share
                heapq.heappush(queue, (-operand.serial, operand))


def nodes_behind(last: TapeNode) -> list[TapeNode]:
    """All the operations that lead to `last`, in the order in which they were done."""
    found, pending = {last.serial: last}, [last]
    while pending:
        for operand in pending.pop().operands:
            if operand.serial not in found:
                found[operand.serial] = operand
                pending.append(operand)
    return [found[serial] for serial in sorted(found)]


class BackwardPass:
    """`error` bounds the error of each weighted sum of a node's elements, for each box."""

    def __init__(self, last: TapeNode, weights: Array, *, keeps_advice: bool = True) -> None:
        self.error = np.zeros((len(weights), weights.shape[2]))
        self._sources: list[tuple[Callable[[Array, SplitAdvice], None], Array]] = []
        self._cross_terms: list[tuple[CrossTerms, Array]] = []
        for node, on_node in weights_on_nodes(last, weights):
            errors = np.abs(on_node)
            errors *= node.error
            total = errors.sum(axis=1)
            if not np.isfinite(total.sum()):
                errors = np.where(on_node == 0, 0.0, np.where(np.isnan(errors), np.inf, errors))
                total, errors = errors.sum(axis=1), np.minimum(errors, HUGE)
            self.error += total
            if keeps_advice and node.advise is not None:
                self._sources.append((node.advise, errors))
            if keeps_advice and node.cross_terms is not None:
                self._cross_terms.append((node.cross_terms, on_node))
        # For the rounding of these sums themselves.
        self.error *= 1 + 1e-9

    def saving(self, sums: Indices, boxes: Indices) -> Array:
        """How much of the error of each of these sums, on its box, a lower bound can leave out."""
        if not self._cross_terms or not len(boxes):
            return np.zeros(len(boxes))
        return saving(self._cross_terms, sums, boxes)

    def advise(self, importance: Array, advice: SplitAdvice) -> None:
        """Attribute the errors to the variables, where each sum counts with its `importance`."""
        for advise, errors in self._sources:
            advise(np.einsum("sk,swk->wk", importance, errors), advice)


def in_proportion(slopes: Array, radius: Array) -> Callable[[Array, SplitAdvice], None]:
    """Advice that blames each variable for its share, `slopes / radius`, of an operand's range."""

    def advise(errors: Array, advice: SplitAdvice) -> None:
        advice.scores[...] += np.einsum("wk,dwk->dk", errors / (radius + 1e-300), slopes)

    return advise
