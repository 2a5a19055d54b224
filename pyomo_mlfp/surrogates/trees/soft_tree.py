"""A tree's split, softened into a blend of its two sides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import normal_distribution
from pyomo_mlfp.surrogates.bounds.smooth import product
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.predictor import Pass, stored_as
from pyomo_mlfp.surrogates.trees.soft_forest import soft_step
from pyomo_mlfp.surrogates.trees.tree import Branch


@stored_as("soft_split")
@dataclass(frozen=True, eq=False)
class SoftSplit(Branch):
    """`s below(x) + (1 - s) above(x)`, where `s = normal_cdf((threshold - normal'x) / blur)`."""

    blur: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.blur < np.inf:
            raise ValueError("The width of a softened split must be positive.")

    @property
    def description(self) -> str:
        return "smoothed tree"

    def at(self, points: Array) -> Pass:
        numbers = 256 * self.n_inputs * self.n_outputs
        return in_chunks(lambda chunk: _BlendPass(self, chunk), points, numbers)

    def enclose(self, x: Enclosure) -> Enclosure:
        distance = x.affine(-self.normal[None], self.threshold) * (1 / self.blur)
        below, above = self.below.enclose(x), self.above.enclose(x)
        return (above + product(normal_distribution(distance), below - above)).loosened()


class _BlendPass:
    def __init__(self, split: SoftSplit, points: Array) -> None:
        self._normal = split.normal
        self._below, self._above = split.below.at(points), split.above.at(points)
        distances = split.threshold - points @ split.normal[:, None]
        self._share, self._slope, self._curvature = soft_step(distances, split.blur)
        self._gap = self._below.outputs - self._above.outputs
        self.outputs = self._share * self._below.outputs + (1 - self._share) * self._above.outputs

    @cached_property
    def jacobian(self) -> Array:
        share = self._share[:, :, None]
        blend = share * self._below.jacobian + (1 - share) * self._above.jacobian
        return blend + (self._slope * self._gap)[:, :, None] * self._normal

    def hessian(self, weights: Array) -> Array:
        gap_gradient = weights[:, None, :] @ (self._below.jacobian - self._above.jacobian)
        cross = self._slope[:, :, None] * self._normal[:, None] * gap_gradient
        along_normal = np.sum(self._curvature * weights * self._gap, axis=1)[:, None, None]
        return (
            self._below.hessian(self._share * weights)
            + self._above.hessian((1 - self._share) * weights)
            + cross
            + cross.mT
            + along_normal * np.outer(self._normal, self._normal)
        )
