"""Trees with oblique splits and a smooth model in each leaf."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import cut_at_zero, one_of
from pyomo_mlfp.surrogates.composites.composite import Composite, is_affine
from pyomo_mlfp.surrogates.consistency import require_equal, require_finite, require_shapes
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as

# A point is on a boundary if `normal'x - threshold` is zero to within its rounding error.
_ROUNDING = 4 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Branch(Composite):
    """Two models, one for each side of the plane `normal'x = threshold`."""

    normal: Array
    threshold: float
    below: Predictor
    above: Predictor

    def __post_init__(self) -> None:
        require_equal("tree", "inputs", [side.n_inputs for side in self.parts])
        require_equal("tree", "outputs", [side.n_outputs for side in self.parts])
        require_shapes("tree", (self.normal, (self.below.n_inputs,)))
        require_finite("tree", self.normal, self.threshold)

    @property
    def parts(self) -> tuple[Predictor, ...]:
        return self.below, self.above

    def with_parts(self, parts: tuple[Predictor, ...]) -> Predictor:
        return replace(self, below=parts[0], above=parts[1])

    @property
    def n_inputs(self) -> int:
        return len(self.normal)

    @property
    def n_outputs(self) -> int:
        return self.below.n_outputs

    @property
    def keeps_affinity(self) -> bool:
        return False


@stored_as("split")
@dataclass(frozen=True, eq=False)
class Split(Branch):
    """`below(x)` where `normal'x <= threshold`, else `above(x)`. Either may split again.

    On a boundary, each output's gradient is the shortest vector in the convex hull of the
    gradients of all the leaves that meet there (the paper's Algorithm S1). Its Hessian combines
    theirs with the same weights.
    """

    @property
    def description(self) -> str:
        return "tree"

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def has_jumps(self) -> bool:
        return True

    @property
    def has_curvature(self) -> bool:
        leaves = list(self.leaves())
        return all(leaf.has_curvature for leaf in leaves) and not all(map(is_affine, leaves))

    def embedding_obstacle(self) -> str | None:
        origin = np.zeros((1, self.n_inputs))
        if all(is_affine(leaf) and not leaf.at(origin).jacobian.any() for leaf in self.leaves()):
            return (
                "Every leaf of this tree is constant, so a local solver would call any start "
                "optimal. Solve with SolverFactory('mlfp_global'), which takes it as it is; or "
                "embed a smoothed copy, as_surrogate(model, smoothing=0.05, domain=X)."
            )
        return super().embedding_obstacle()

    def leaves(self) -> Iterator[Predictor]:
        for side in self.parts:
            yield from side.leaves() if isinstance(side, Split) else [side]

    def at(self, points: Array) -> Pass:
        return _TreePass(self, points)

    def enclose(self, x: Enclosure) -> Enclosure:
        used = np.flatnonzero(self.normal)
        if len(used) == 1:
            # The same operations as in a pass, so that a box can be cut exactly at the jump.
            excess = x[used].rescaled(0.0, self.normal[used], -self.threshold)
        else:
            excess = x.affine(self.normal[None], -self.threshold)
        lower, upper = excess.range
        may_be_below, may_be_above = lower <= 0, upper > 0
        if not may_be_above.any():
            return self.below.enclose(x)
        if not may_be_below.any():
            return self.above.enclose(x)
        sides = self.below.enclose(x), self.above.enclose(x)
        result = one_of(*sides, may_be_below, may_be_above, excess)
        cut_at_zero(result.node, excess)
        return result


def _reached(
    node: Predictor, points: Array, rows: Indices, rounding: float
) -> Iterator[tuple[Predictor, Indices]]:
    """Each leaf with its rows. With `rounding`, a row on a boundary goes down both sides."""
    if not len(rows):
        return
    if not isinstance(node, Split):
        yield node, rows
        return
    # Not a matrix product, whose rounding can depend on the size of the batch.
    terms = points[rows] * node.normal
    excess = terms.sum(axis=1) - node.threshold
    above = excess > 0
    on_boundary = np.abs(excess) <= rounding * np.abs(terms).sum(axis=1) if rounding else False
    yield from _reached(node.below, points, rows[~above | on_boundary], rounding)
    yield from _reached(node.above, points, rows[above | on_boundary], rounding)


class _TreePass:
    def __init__(self, tree: Split, points: Array) -> None:
        self._tree = tree
        self._points = points
        self._shape = (len(points), tree.n_outputs, tree.n_inputs)

    def _leaves(self, rounding: float) -> Iterator[tuple[Predictor, Indices]]:
        return _reached(self._tree, self._points, np.arange(len(self._points)), rounding)

    @cached_property
    def outputs(self) -> Array:
        outputs = np.empty(self._shape[:2])
        for leaf, rows in self._leaves(0.0):
            outputs[rows] = leaf.predict(self._points[rows])
        return outputs

    @cached_property
    def _pieces(self) -> list[tuple[Pass, Indices, Array]]:
        """For each leaf in reach: its pass, its rows, and its share of each of their outputs."""
        pieces = [
            (leaf.at(self._points[rows]), rows, np.ones((len(rows), self._shape[1])))
            for leaf, rows in self._leaves(_ROUNDING)
        ]
        visits = np.zeros(len(self._points), dtype=np.intp)
        for _, rows, _ in pieces:
            visits[rows] += 1
        for row in np.flatnonzero(visits > 1):
            meeting = [
                (work.jacobian[position], shares[position])
                for work, rows, shares in pieces
                for position in np.flatnonzero(rows == row)
            ]
            for output in range(self._shape[1]):
                gradients = np.array([jacobian[output] for jacobian, _ in meeting])
                for (_, shares), share in zip(meeting, shortest_mix(gradients), strict=True):
                    shares[output] = share
        return pieces

    @cached_property
    def jacobian(self) -> Array:
        jacobian = np.zeros(self._shape)
        for work, rows, shares in self._pieces:
            jacobian[rows] += shares[:, :, None] * work.jacobian
        return jacobian

    def hessian(self, weights: Array) -> Array:
        count, _, width = self._shape
        hessian = np.zeros((count, width, width))
        for work, rows, shares in self._pieces:
            hessian[rows] += work.hessian(shares * weights[rows])
        return hessian


def shortest_mix(vectors: Array) -> Array:
    """The weights `w >= 0`, summing to 1, that minimise `|w @ vectors|`.

    They are a multiple of the minimiser of `|w @ vectors|**2 + (sum(w) - 1)**2` over `w >= 0`.
    """
    size = np.abs(vectors).max()
    if not 0 < size < np.inf:
        return np.full(len(vectors), 1 / len(vectors))
    matrix = np.vstack([vectors.T / size, np.ones(len(vectors))])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    weights, _ = nnls(matrix, target)
    return weights / weights.sum()
