"""Trees with constant leaves, alone or summed as in forests and boosting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.origin import last_double_rounding_below
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes, require_within
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as
from pyomo_mlfp.surrogates.trees.leaf_ranges import LeafRanges


class Nodes(NamedTuple):
    """One tree, with its root first. The fields mean what they do in `Forest`."""

    features: Indices
    thresholds: Array
    left: Indices
    right: Indices
    values: Array


@stored_as("forest")
@dataclass(frozen=True, eq=False)
class Forest(Predictor):
    """`offset` plus, for each of the `roots`, the `values` of the leaf that a point reaches.

    A point goes from node `i` to `left[i]` if `x[features[i]] <= thresholds[i]`, else to
    `right[i]`. At a leaf, `left` is -1. `values` has shape `(n_nodes, n_outputs)`. With
    `single_precision`, inputs are first rounded to float32, as most tree libraries do.
    """

    roots: Indices
    features: Indices
    thresholds: Array
    left: Indices
    right: Indices
    values: Array
    offset: Array
    width: int
    single_precision: bool

    def __post_init__(self) -> None:
        count = self.left.size
        columns = (self.features, self.thresholds, self.left, self.right)
        require_shapes("forest", *((column, (count,)) for column in columns))
        require_shapes("forest", (self.values, (count, self.offset.size)))
        require_finite("forest", self.values, self.offset)
        require_within("forest", self.features, self.width)
        splits = self.left >= 0
        reached = np.concatenate([self.roots, self.left[splits], self.right[splits]])
        require_within("forest", reached, count)
        if not len(self.roots) or np.bincount(reached).max() > 1:
            raise ValueError("The forest's nodes do not form trees.")

    @classmethod
    def from_trees(
        cls, trees: Sequence[Nodes], offset: Array, width: int, *, single_precision: bool
    ) -> "Forest":
        """The sum of `trees`, each of which numbers its own nodes from zero."""
        sizes = [len(tree.left) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]], dtype=np.intp)
        features, thresholds, left, right, values = map(np.concatenate, zip(*trees, strict=True))
        is_leaf, shifts = left < 0, np.repeat(roots, sizes)
        return cls(
            roots,
            np.where(is_leaf, 0, features).astype(np.intp),
            np.where(is_leaf, 0.0, thresholds).astype(np.float64),
            np.where(is_leaf, -1, left + shifts).astype(np.intp),
            np.where(is_leaf, -1, right + shifts).astype(np.intp),
            values.astype(np.float64),
            np.array(offset, dtype=np.float64),
            int(width),
            single_precision,
        )

    @property
    def description(self) -> str:
        count = len(self.roots)
        return "constant-leaf tree" if count == 1 else f"{count} constant-leaf trees"

    @property
    def n_inputs(self) -> int:
        return self.width

    @property
    def n_outputs(self) -> int:
        return len(self.offset)

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def has_jumps(self) -> bool:
        return True

    @property
    def has_curvature(self) -> bool:
        return False

    def embedding_obstacle(self) -> str:
        return (
            "Trees with constant leaves have zero gradient, so a local solver would call any "
            "start optimal. Solve with SolverFactory('mlfp_global'), which takes them as they are; "
            "or embed a smoothed copy, as_surrogate(model, smoothing=0.05); or fit a tree with "
            'smooth leaves, fit(data, kind="tree").'
        )

    def at(self, points: Array) -> Pass:
        numbers = len(self.roots) * self.n_outputs
        return in_chunks(lambda chunk: _ForestPass(self, chunk), points, numbers)

    def enclose(self, x: Enclosure) -> Enclosure:
        return self.leaf_ranges.enclose(x)

    @cached_property
    def leaf_ranges(self) -> LeafRanges:
        cuts = self.thresholds
        if self.single_precision:
            cuts = last_double_rounding_below(cuts)
        return LeafRanges(
            self.roots, self.features, cuts, self.left, self.right, self.values, self.offset
        )

    def thresholds_of(self, feature: int) -> Array:
        """The sorted, distinct, finite values at which the trees split one input."""
        thresholds = np.unique(self.thresholds[(self.left >= 0) & (self.features == feature)])
        # The libraries set missing values apart by a threshold at the end of their number range.
        return thresholds[np.abs(thresholds) < (3e38 if self.single_precision else 1e300)]

    def leaves_at(self, points: Array) -> Indices:
        """The leaf that each point reaches in each tree: shape `(k, n_trees)`."""
        if self.single_precision:
            with np.errstate(over="ignore"):
                points = points.astype(np.float32).astype(np.float64)
        nodes = np.tile(self.roots, len(points))
        walking = np.flatnonzero(self.left[nodes] >= 0)
        while len(walking):
            here = nodes[walking]
            values = points[walking // len(self.roots), self.features[here]]
            onward = np.where(values <= self.thresholds[here], self.left[here], self.right[here])
            nodes[walking] = onward
            walking = walking[self.left[onward] >= 0]
        return nodes.reshape(len(points), len(self.roots))


class _ForestPass:
    def __init__(self, forest: Forest, points: Array) -> None:
        self._forest = forest
        self._points = points

    @cached_property
    def outputs(self) -> Array:
        forest = self._forest
        outputs = forest.values[forest.leaves_at(self._points)].sum(axis=1) + forest.offset
        outputs[np.isnan(self._points).any(axis=1)] = np.nan
        return outputs

    @property
    def jacobian(self) -> Array:
        return np.zeros((len(self._points), self._forest.n_outputs, self._forest.width))

    def hessian(self, weights: Array) -> Array:
        return np.zeros((len(self._points), self._forest.width, self._forest.width))
