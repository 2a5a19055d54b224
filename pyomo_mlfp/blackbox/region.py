"""Where a black box may be run, and designs that fill that region."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.axes import Axes, spans_decades
from pyomo_mlfp.blackbox.emptiness import refuse_empty
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.input_constraints import InputConstraints
from pyomo_mlfp.blackbox.subproblem import whole_bounds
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
class Region(Axes):
    """A finite box of designs, cut by the input constraints. `integer` marks the whole numbers."""

    constraints: InputConstraints
    integer: Mask

    @property
    def is_box(self) -> bool:
        return not self.constraints.names

    @property
    def binary(self) -> Mask:
        return self.integer & (self.upper - self.lower == 1)

    def contains(self, design: Array) -> bool:
        is_outside = (design < self.lower).any() or (design > self.upper).any()
        if is_outside or (design[self.integer] % 1).any():
            return False
        if self.is_box or not self.constraints.auxiliary.any():
            return self.is_box or self._holds(design)
        return self.project(design, design, design) is not None

    def project(
        self, design: Array, lower: Array | None = None, upper: Array | None = None
    ) -> Array | None:
        """The nearest design of the region between `lower` and `upper`, if one is found."""
        lower, upper = whole_bounds(*self.box(lower, upper), self.integer)
        if (lower > upper).any():
            return None
        if self.is_box:
            return np.clip(self._rounded(design), lower, upper)
        x = self._nearest(self.constraints.point(design), lower, upper)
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
        lower, upper = whole_bounds(*self.box(lower, upper), self.integer)
        if count < 1 or (lower > upper).any():
            return np.empty((0, len(lower)))
        # Half a step beyond the bounds gives the first and the last whole number their full share.
        # Binaries have that anyway, and clipped to 0 or 1 they would tie when they are projected.
        half_step = (self.integer & (upper - lower > 1)) / 2
        axes = Axes(lower - half_step, upper + half_step, self.logarithmic)

        def draw(size: int) -> Array:
            return np.clip(axes.from_unit(sequence(size, len(lower), rng)), lower, upper)

        designs = self._rounded(draw(count)) if self.is_box else None
        if designs is None and not self.constraints.auxiliary.any():
            designs = self._by_rejection(count, draw)
        if designs is None:
            designs = self._moved_inside(draw(max(count, 2 * len(lower) + 2)), rng, lower, upper)
        first = np.unique(np.round(self.to_unit(designs), 12), True, axis=0)[1]
        return designs[np.sort(first)][:count]

    def _rounded(self, designs: Array) -> Array:
        return np.where(self.integer, np.round(designs) + 0.0, designs)

    def _holds(self, design: Array) -> bool:
        return self.constraints.hold(self.constraints.point(design))

    def _nearest(self, x: Array, lower: Array, upper: Array) -> Array | None:
        scale = self.widths_at(np.clip(x[self.constraints.design], lower, upper))
        return self.constraints.nearest(x, lower, upper, scale)

    def _by_rejection(self, count: int, draw: Callable[[int], Array]) -> Array | None:
        """Draw ever larger samples until `count` points lie inside; None in a thin region."""
        size = count
        while size <= max(count, 10) / _SMALLEST_SHARE:
            inside = [design for design in self._rounded(draw(size)) if self._holds(design)]
            if len(inside) >= count:
                return np.array(inside[:count])
            size = math.ceil(1.1 * size * count / max(len(inside), 0.5))
        return None

    def _moved_inside(
        self, designs: Array, rng: np.random.Generator, lower: Array, upper: Array
    ) -> Array:
        """Project the designs, then mix them by a random walk: projections crowd on the faces."""
        projections = (self._nearest(self.constraints.point(d), lower, upper) for d in designs)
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
            if (x := self._nearest(between, lower, upper)) is not None:
                points[index] = x
        return points[:, self.constraints.design]

    def _walk(self, points: Array, rng: np.random.Generator, lower: Array, upper: Array) -> None:
        """One sweep of differential-evolution Metropolis, which keeps linear equalities.

        It tends to the distribution that is uniform in the unit cube. Integers take whole steps.
        """
        columns, integer = self.constraints.design, self.constraints.integer
        for index in range(len(points)):
            first, second = rng.integers(len(points), size=2)
            step = points[first] - points[second]
            if not step[integer].any() or rng.random() < 0.5:
                step = np.where(integer, 0.0, rng.random() ** 2 * step)
            # Steps between choices would only copy those that are already common.
            step[columns[self.binary]] = 0.0
            old, new = points[index, columns], (points[index] + step)[columns]
            if (new < lower).any() or (new > upper).any():
                continue
            density_ratio = np.prod(old[self.logarithmic] / new[self.logarithmic])
            is_accepted = density_ratio >= 1 or rng.random() < density_ratio
            if is_accepted and self.constraints.hold(points[index] + step):
                points[index] += step


def region_of(nlp: Problem, order: EvaluationOrder) -> Region:
    """The region of a problem's designs. Raises where it is unbounded or empty."""
    if not len(order.design):
        raise ValueError(
            "Every input of the black boxes is fixed, so there is nothing to choose. Unfix an "
            "input, or call verify(model) to run them at this one point."
        )
    constraints, integer = InputConstraints(nlp, order), order.integer[order.design]
    lower, upper = constraints.implied_lower, constraints.implied_upper
    unbounded = order.design[~np.isfinite(upper - lower)]
    if len(unbounded):
        names = ", ".join(nlp.variable_names[column] for column in unbounded)
        raise ValueError(
            f"A black box can be sampled only between finite bounds, which these inputs lack: "
            f"{names}. Give each a lower and an upper bound, or fix it."
        )
    own_lower, own_upper = nlp.lower[order.design], nlp.upper[order.design]
    # An implied bound of 1e-17 is a rounded zero.
    is_rounded = np.minimum(abs(lower), abs(upper)) < 1e-13 * (upper - lower)
    logarithmic = spans_decades(lower, upper) & ((own_lower > 0) | (own_upper < 0) | ~is_rounded)
    # Strategies divide by the box's widths, so an input that an equality pins keeps some room.
    pinned = upper - lower <= 1e-12 * np.abs(upper)
    room = pinned * np.where(integer | (upper == 0), 1.0, 1e-3 * np.abs(upper))
    lower, upper = np.maximum(lower - room, own_lower), np.minimum(upper + room, own_upper)
    region = Region(lower, upper, logarithmic, constraints, integer)
    refuse_empty(nlp, order, constraints, region)
    return region
