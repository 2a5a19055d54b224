"""Constant-leaf trees averaged over a Gaussian blur of their inputs."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.piecewise import normal_distribution
from pyomo_mlfp.surrogates.bounds.smooth import product
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.consistency import require_shapes
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as
from pyomo_mlfp.surrogates.trees.forest import Forest

# A leaf with a smaller share adds nothing to the derivatives that float64 could hold.
_NEGLIGIBLE = 1e-20


def soft_step(distances: Array, widths: Array | float) -> tuple[Array, Array, Array]:
    """`normal_cdf(distances / widths)`, where `distances = threshold - x`.

    This is the probability that a blurred `x` lies below the threshold. Its first and second
    derivatives in `x` follow.
    """
    z = np.clip(distances / widths, -35.0, 35.0)
    slopes = -np.exp(-0.5 * z**2) / (np.sqrt(2 * np.pi) * widths)
    return ndtr(z), slopes, slopes * z / widths


class _Cells(NamedTuple):
    """The leaves as boxes, whose faces are indices into a table of distinct planes."""

    plane_features: Indices
    plane_thresholds: Array
    # The inputs that some tree splits; `lower` and `upper` have a row for each.
    features: Indices
    lower: Indices
    upper: Indices
    values: Array


@stored_as("soft_forest")
@dataclass(frozen=True, eq=False)
class SoftForest(Predictor):
    """The mean of `forest(x + widths * noise)` over standard normal noise, in closed form.

    Each leaf counts with the probability of its box, a product over the inputs. So the result
    stays within the forest's range, and keeps any monotonicity that the forest has.
    """

    forest: Forest
    widths: Array

    def __post_init__(self) -> None:
        require_shapes("smoothed forest", (self.widths, (self.forest.width,)))
        if not np.all(np.isfinite(self.widths) & (self.widths > 0)):
            raise ValueError("The widths of a smoothed forest must be positive.")

    @property
    def description(self) -> str:
        return f"{self.forest.description}, smoothed"

    @property
    def n_inputs(self) -> int:
        return self.forest.n_inputs

    @property
    def n_outputs(self) -> int:
        return self.forest.n_outputs

    def at(self, points: Array) -> Pass:
        return in_chunks(lambda chunk: _SoftPass(self, chunk), points, self.cells.lower.size)

    def enclose(self, x: Enclosure) -> Enclosure:
        cells = self.cells
        if not len(cells.features):
            return Enclosure.of_constants(x.boxes, cells.values.sum(axis=0) + self.forest.offset)
        # The first and the last plane lie at infinity.
        features = cells.plane_features[1:-1]
        thresholds = cells.plane_thresholds[1:-1].clip(-1e100, 1e100)
        inner = normal_distribution(x[features].rescaled(thresholds, -1 / self.widths[features], 0))
        ends = Enclosure.of_constants(x.boxes, [0.0, 1.0])
        below = concatenate([ends[0], inner, ends[1]])
        sides = (
            (below[upper] - below[lower]).within(0.0, 1.0)
            for lower, upper in zip(cells.lower, cells.upper, strict=True)
        )
        return reduce(product, sides).affine(cells.values.T, self.forest.offset)

    @cached_property
    def cells(self) -> _Cells:
        forest = self.forest
        splits = forest.left >= 0
        pairs = np.column_stack([forest.features[splits], forest.thresholds[splits]])
        # Sorted planes: among those of one input, a larger index is a larger threshold.
        planes, plane_of_split = np.unique(pairs, axis=0, return_inverse=True)
        plane_of_node = np.zeros(len(splits), dtype=np.intp)
        plane_of_node[splits] = 1 + plane_of_split.ravel()
        features = np.unique(forest.features[splits])
        leaves, lower, upper = _boxes(forest, features, plane_of_node, len(planes) + 1)
        return _Cells(
            np.concatenate([[0], planes[:, 0], [0]]).astype(np.intp),
            np.concatenate([[-np.inf], planes[:, 1], [np.inf]]),
            features,
            np.ascontiguousarray(lower.T),
            # A split that an earlier one has already decided leaves an empty box.
            np.ascontiguousarray(np.maximum(lower, upper).T),
            forest.values[leaves],
        )


def _boxes(
    forest: Forest, features: Indices, plane_of_node: Indices, last_plane: int
) -> tuple[Indices, Indices, Indices]:
    """The leaves with their lower and upper planes, found for all trees a level at a time."""
    nodes = forest.roots
    lower = np.zeros((len(nodes), len(features)), dtype=np.intp)
    upper = np.full_like(lower, last_plane)
    found = []
    while len(nodes):
        splits = forest.left[nodes] >= 0
        found.append((nodes[~splits], lower[~splits], upper[~splits]))
        nodes, lower, upper = nodes[splits], lower[splits], upper[splits]
        cut = features == forest.features[nodes][:, None]
        planes = plane_of_node[nodes][:, None]
        lower = np.vstack([lower, np.where(cut, np.maximum(lower, planes), lower)])
        upper = np.vstack([np.where(cut, np.minimum(upper, planes), upper), upper])
        nodes = np.concatenate([forest.left[nodes], forest.right[nodes]])
    leaves, lower, upper = map(np.concatenate, zip(*found, strict=True))
    return leaves, lower, upper


class _SoftPass:
    def __init__(self, soft: SoftForest, points: Array) -> None:
        self._cells = cells = soft.cells
        self._width = soft.n_inputs
        distances = cells.plane_thresholds - points[:, cells.plane_features]
        self._steps = soft_step(distances, soft.widths[cells.plane_features])
        # Shape (k, inputs, leaves).
        self._sides = self._across(self._steps[0], slice(None))
        shares = self._sides.prod(axis=1)
        self.outputs = shares @ cells.values + soft.forest.offset
        self._near = np.flatnonzero((shares > _NEGLIGIBLE).any(axis=0))
        self._shares = shares[:, self._near]

    def _across(self, per_plane: Array, leaves: Indices | slice) -> Array:
        upper, lower = self._cells.upper[:, leaves], self._cells.lower[:, leaves]
        return per_plane.take(upper, axis=1) - per_plane.take(lower, axis=1)

    def _relative(self, order: int) -> Array:
        """`p^(order) / p`, for the probability `p` of each leaf's interval along each input."""
        sides = self._sides[:, :, self._near]
        change = self._across(self._steps[order], self._near)
        return np.divide(change, sides, out=np.zeros_like(sides), where=sides > _NEGLIGIBLE)

    @cached_property
    def _relative_slopes(self) -> Array:
        return self._relative(1)

    @cached_property
    def jacobian(self) -> Array:
        gradients = self._shares[:, None, :] * self._relative_slopes
        jacobian = np.zeros((*self.outputs.shape, self._width))
        jacobian[:, :, self._cells.features] = (gradients @ self._cells.values[self._near]).mT
        return jacobian

    def hessian(self, weights: Array) -> Array:
        factors = (self._shares * (weights @ self._cells.values[self._near].T))[:, None, :]
        slopes, features = self._relative_slopes, self._cells.features
        hessian = np.zeros((len(weights), self._width, self._width))
        hessian[:, features[:, None], features] = (factors * slopes) @ slopes.mT
        hessian[:, features, features] = np.sum(factors * self._relative(2), axis=2)
        return hessian
