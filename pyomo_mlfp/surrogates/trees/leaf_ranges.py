"""Bounds of a sum of trees: each tree's least and greatest leaf that a box can reach."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.boxes import EPSILON
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, Interval
from pyomo_mlfp.surrogates.bounds.origin import Origin
from pyomo_mlfp.surrogates.bounds.tape import SplitAdvice

# Up to this many cells of the thresholds' grid are evaluated one by one.
_FEW_CELLS = 8


class _Crossings(NamedTuple):
    """The splits that cut through a box, each with the share of its tree's paths that meet it."""

    boxes: Indices
    nodes: Indices
    shares: Array


@dataclass(frozen=True, eq=False)
class LeafRanges:
    """The arrays of a `Forest`, with thresholds that apply to float64 inputs as they are."""

    roots: Indices
    features: Indices
    thresholds: Array
    left: Indices
    right: Indices
    values: Array
    offset: Array

    def enclose(self, x: Enclosure) -> Enclosure:
        x.boxes.count_array(len(self.left) // 8)
        lower, upper, crossings = self._sums(*x.range)
        origin = x.origin
        if origin is None or (origin.variables[list(self.grid)] < 0).any():
            self._enumerate_cells(x.range, lower, upper)
        result = Enclosure.of_interval(x.boxes, lower - self._rounding, upper + self._rounding)
        shares, ends = x.slopes / (x.reach + 1e-300), (x.boxes.lower, x.boxes.upper)

        def advise(errors: Array, advice: SplitAdvice) -> None:
            scores, thresholds = self._best_cuts(crossings, errors, shares.shape[1])
            advice.scores[...] += np.einsum("nk,dnk->dk", scores, shares)
            if origin is not None:
                inputs, boxes = np.nonzero((scores > 0) & (origin.variables >= 0)[:, None])
                places = origin.variables[inputs], boxes
                advice.positions[places] = origin.chosen(inputs).last_before(
                    thresholds[inputs, boxes], ends[0][places], ends[1][places]
                )

        result.node.advise = advise
        result.node.piecewise = TreeSum(self, x.range, origin)
        result.node.operands, result.node.pull_back = (x.node,), lambda _: (None,)
        if x.undefined is not None:
            result.undefined = np.tile(x.undefined.any(axis=0), (len(result), 1))
        return result

    @cached_property
    def grid(self) -> dict[int, Array]:
        """The sorted, distinct thresholds of each input that is split."""
        splits = self.left >= 0
        features, thresholds = self.features[splits], self.thresholds[splits]
        return {f: np.unique(thresholds[features == f]) for f in np.unique(features).tolist()}

    @cached_property
    def _rounding(self) -> Array:
        count = len(self.roots)
        largest = count * np.abs(self.values[self.left < 0]).max(axis=0) + np.abs(self.offset)
        return ((count + 2) * EPSILON * largest)[:, None]

    @cached_property
    def _jumps(self) -> Array:
        """For each split and output, how far apart the mean leaves of its two sides are."""
        levels = [self.roots]
        while len(splits := levels[-1][self.left[levels[-1]] >= 0]):
            levels[-1] = splits
            levels.append(np.concatenate([self.left[splits], self.right[splits]]))
        means = self.values.copy()
        for splits in reversed(levels[:-1]):
            means[splits] = 0.5 * (means[self.left[splits]] + means[self.right[splits]])
        jumps = np.abs(means[self.left] - means[self.right])
        # Sides with equal means may still differ further down.
        return jumps + 1e-3 * jumps[self.left >= 0].max(axis=0, initial=0.0) + 1e-300

    def _sums(self, lower: Array, upper: Array) -> tuple[Array, Array, _Crossings]:
        """Walk down all trees for all boxes, a level at a time, and both ways where need be."""
        count, n_trees = lower.shape[1], len(self.roots)
        lower, upper = lower.ravel(), upper.ravel()
        nodes, shares = np.repeat(self.roots, count), np.ones(n_trees * count)
        slots, boxes = np.arange(n_trees * count), np.tile(np.arange(count), n_trees)
        leaves, crossings = [], [(boxes[:0], nodes[:0], shares[:0])]
        while len(nodes):
            left = self.left.take(nodes)
            if len(ended := np.flatnonzero(left < 0)):
                leaves.append((slots.take(ended), nodes.take(ended)))
                if len(ended) == len(nodes):
                    break
            places, thresholds = self.features.take(nodes) * count + boxes, self.thresholds[nodes]
            goes_left = (lower.take(places) <= thresholds) & (left >= 0)
            goes_right = ~(upper.take(places) <= thresholds) & (left >= 0)
            both = np.flatnonzero(goes_left & goes_right)
            shares[both] *= 0.5
            crossings.append((boxes.take(both), nodes.take(both), shares.take(both)))
            first, second = np.flatnonzero(goes_left), np.flatnonzero(goes_right)
            nodes = np.concatenate([left.take(first), self.right.take(nodes.take(second))])
            onward = np.concatenate([first, second])
            slots, boxes, shares = slots.take(onward), boxes.take(onward), shares.take(onward)
        slots, nodes = map(np.concatenate, zip(*leaves, strict=True))
        least = np.full((len(self.offset), n_trees * count), np.inf)
        most = -least
        for output, values in enumerate(self.values[nodes].T):
            np.minimum.at(least[output], slots, values)
            np.maximum.at(most[output], slots, values)
        sums = (e.reshape(-1, n_trees, count).sum(1) + self.offset[:, None] for e in (least, most))
        return (
            next(sums),
            next(sums),
            _Crossings(*map(np.concatenate, zip(*crossings, strict=True))),
        )

    def _enumerate_cells(self, x: Interval, lower: Array, upper: Array) -> None:
        """Make the bounds exact, in place, on the boxes that meet only a few cells.

        A box cannot be cut along a jump that is oblique to it. Without this, trees that share
        that threshold would each keep their lower side, however small the box.
        """
        if not self.grid:
            return
        first, last = (np.array([t.searchsorted(e[f]) for f, t in self.grid.items()]) for e in x)
        cells = (last - first + 1.0).prod(axis=0)
        boxes = np.flatnonzero((cells > 1) & (cells <= _FEW_CELLS))
        if not len(boxes):
            return
        numbers = np.arange(int(cells[boxes].max()))[:, None]
        points = np.zeros((len(x.lower), len(numbers), len(boxes)))
        for (feature, thresholds), low, high in zip(self.grid.items(), first, last, strict=True):
            numbers, digits = np.divmod(numbers, (high - low + 1)[boxes])
            points[feature] = np.append(thresholds, np.inf)[low[boxes] + digits]
        flat = points.reshape(len(points), -1)
        values = self._sums(flat, flat)[0].reshape(-1, *points.shape[1:])
        lower[:, boxes], upper[:, boxes] = values.min(axis=1), values.max(axis=1)

    def _best_cuts(self, crossings: _Crossings, errors: Array, width: int) -> tuple[Array, Array]:
        """For each input and box: its part of the error, and the threshold amid its jumps."""
        boxes, nodes, shares = crossings
        count = errors.shape[1]
        weights, places = np.zeros(len(boxes)), self.features[nodes] * count + boxes
        for jumps, error in zip(self._jumps[nodes].T, errors, strict=True):
            sizes = jumps * shares
            weights += sizes * (error / (np.bincount(boxes, sizes, count) + 1e-300))[boxes]
        scores = np.bincount(places, weights, width * count).astype(np.float64)
        thresholds = self.thresholds[nodes]
        means = np.bincount(places, weights * thresholds, width * count) / scores
        distances = np.nan_to_num(np.abs(thresholds - means[places]))
        nearest, cuts = np.full(width * count, np.inf), np.zeros(width * count)
        np.minimum.at(nearest, places, distances)
        is_nearest = distances == nearest[places]
        cuts[places[is_nearest]] = thresholds[is_nearest]
        return scores.reshape(width, count), cuts.reshape(width, count)


class TreeSum(NamedTuple):
    """The operation of a forest, on an operand with this range."""

    trees: LeafRanges
    operand_range: Interval
    origin: Origin | None
