"""Where a black box may be run, and designs that fill that region."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.emptiness import refuse_empty
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.input_constraints import InputConstraints
from pyomo_mlfp.nlp.problem import Problem

# Takes a count and a dimension, and returns points of the unit cube.
Sequence01 = Callable[[int, int, np.random.Generator], Array]

# Below this share of the box, points are moved into the region rather than drawn until they hit it.
_SMALLEST_SHARE = 0.02
_SWEEPS = 30


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Array:
    return qmc.LatinHypercube(dimension, rng=rng).random(count)


def sobol(count: int, dimension: int, rng: np.random.Generator) -> Array:
    return qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]


@dataclass(frozen=True, eq=False)
class Region:
    """A finite box of designs, cut by the input constraints."""

    lower: Array
    upper: Array
    constraints: InputConstraints

    @property
    def is_box(self) -> bool:
        return not self.constraints.names

    def contains(self, design: Array) -> bool:
        if (design < self.lower).any() or (design > self.upper).any():
            return False
        if self.is_box or not self.constraints.auxiliary.any():
            return self.is_box or self.constraints.hold(self.constraints.point(design))
        return self.project(design, design, design) is not None

    def project(
        self, design: Array, lower: Array | None = None, upper: Array | None = None
    ) -> Array | None:
        """The nearest design of the region between `lower` and `upper`, if one is found."""
        lower, upper = self.box(lower, upper)
        if self.is_box:
            return np.clip(design, lower, upper)
        x = self.constraints.nearest(self.constraints.point(design), lower, upper)
        return None if x is None else x[self.constraints.design]

    def spread(
        self,
        count: int,
        rng: np.random.Generator,
        lower: Array | None = None,
        upper: Array | None = None,
        sequence: Sequence01 = latin_hypercube,
    ) -> Array:
        """Up to `count` distinct designs that fill the region between `lower` and `upper`."""
        lower, upper = self.box(lower, upper)
        if count < 1:
            return np.empty((0, len(lower)))

        def draw(size: int) -> Array:
            return lower + (upper - lower) * sequence(size, len(lower), rng)

        if self.is_box:
            return draw(count)
        designs = None if self.constraints.auxiliary.any() else self._by_rejection(count, draw)
        if designs is None:
            designs = self._moved_inside(draw(max(count, 2 * len(lower) + 2)), rng, lower, upper)
        first = np.unique(np.round(designs / (self.upper - self.lower), 9), True, axis=0)[1]
        return designs[np.sort(first)][:count]

    def box(self, lower: Array | None, upper: Array | None) -> tuple[Array, Array]:
        """The part of the box between `lower` and `upper`."""
        return (
            self.lower if lower is None else np.clip(lower, self.lower, self.upper),
            self.upper if upper is None else np.clip(upper, self.lower, self.upper),
        )

    def _by_rejection(self, count: int, draw: Callable[[int], Array]) -> Array | None:
        """Draw ever larger samples until `count` points lie inside; None in a thin region."""
        size = count
        while size <= max(count, 10) / _SMALLEST_SHARE:
            inside = [
                design
                for design in draw(size)
                if self.constraints.hold(self.constraints.point(design))
            ]
            if len(inside) >= count:
                return np.array(inside[:count])
            size = math.ceil(1.1 * size * count / max(len(inside), 0.5))
        return None

    def _moved_inside(
        self, designs: Array, rng: np.random.Generator, lower: Array, upper: Array
    ) -> Array:
        """Project the designs, then mix them by a random walk: projections crowd on the faces."""
        constraints = self.constraints
        projections = (
            constraints.nearest(constraints.point(design), lower, upper) for design in designs
        )
        found = [x for x in projections if x is not None]
        if not found:
            return designs[:0]
        points = np.array([found[index % len(found)] for index in range(len(designs))])
        before = points.copy()
        for _ in range(_SWEEPS):
            self._walk(points, rng, lower, upper)
        # No straight step stays on a curved equality.
        for index in np.flatnonzero((points == before).all(axis=1)):
            between = before[index] + rng.uniform(0, 0.5) * (rng.choice(before) - before[index])
            if (x := constraints.nearest(between, lower, upper)) is not None:
                points[index] = x
        return points[:, constraints.design]

    def _walk(self, points: Array, rng: np.random.Generator, lower: Array, upper: Array) -> None:
        """One sweep of differential-evolution Metropolis, which keeps linear equalities."""
        for index in range(len(points)):
            first, second = rng.integers(len(points), size=2)
            x = points[index] + rng.random() ** 2 * (points[first] - points[second])
            design = x[self.constraints.design]
            if (design >= lower).all() and (design <= upper).all() and self.constraints.hold(x):
                points[index] = x


def region_of(nlp: Problem, order: EvaluationOrder) -> Region:
    """The region of a problem's designs. Raises where it is unbounded or empty."""
    if not len(order.design):
        raise ValueError(
            "Every input of the black boxes is fixed, so there is nothing to choose. Unfix an "
            "input, or call verify(model) to run them at this one point."
        )
    constraints = InputConstraints(nlp, order)
    lower, upper = constraints.implied_bounds()
    unbounded = order.design[~np.isfinite(upper - lower)]
    if len(unbounded):
        names = ", ".join(nlp.variable_names[column] for column in unbounded)
        raise ValueError(
            f"A black box can be sampled only between finite bounds, which these inputs lack: "
            f"{names}. Give each a lower and an upper bound, or fix it."
        )
    # Strategies divide by the box's widths, so an input that an equality pins keeps some room.
    pinned = upper - lower <= 1e-12 * np.abs(upper)
    room = np.where(pinned, 1e-3 * (1 + np.abs(upper)), 0.0)
    region = Region(
        np.maximum(lower - room, nlp.lower[order.design]),
        np.minimum(upper + room, nlp.upper[order.design]),
        constraints,
    )
    refuse_empty(nlp, order, constraints, region.lower, region.upper)
    return region
