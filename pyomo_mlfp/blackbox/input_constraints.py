"""The constraints on the design that can be checked without running a black box."""

from itertools import takewhile

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.feasibility import Tolerance, excess, typical_sizes_in, violations_at
from pyomo_mlfp.blackbox.linear_rows import LinearRows
from pyomo_mlfp.blackbox.subproblem import solved, whole_bounds
from pyomo_mlfp.nlp.derived import Distance, part_of, with_objective
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings

_PROJECTION = Settings(max_iter=100, tol=1e-9)
_TOLERANCE = Tolerance(share=2e-8)
_PROBES = 16
# A value that misses by this share of its range across the box is violated beyond doubt.
_CLEAR_MISS = 1e-4


class InputConstraints:
    """The rows and bounds that are tied to the design and hold no output of a black box.

    They may hold `auxiliary` variables too, such as a slack or a total, so their points are whole
    vectors `x` of the problem. `integer` marks the columns of theirs that must be whole.
    """

    def __init__(self, nlp: Problem, order: EvaluationOrder) -> None:
        self._nlp, self._order = nlp, order
        self.design = order.design
        self._columns = _tied_to_design(nlp, order)
        self._rows = order.rows_with(self._columns) & ~order.rows_with(order.uncertain)
        self._rows &= np.isfinite(nlp.constraint_lower) | np.isfinite(nlp.constraint_upper)
        self._stages = list(takewhile(lambda stage: not stage.is_black_box, order.stages))
        self.auxiliary = self._columns & ~order.settled
        self.integer = self._columns & order.integer
        bounded = self._columns & (np.isfinite(nlp.lower) | np.isfinite(nlp.upper))
        bounded[self.design] = False
        stated = self._rows.copy()
        stated[nlp.definitions.rows] = False
        self.names = [nlp.constraint_names[row] for row in np.flatnonzero(stated).tolist()]
        self.names += [
            f"the bounds of {nlp.variable_names[column]}"
            for column in np.flatnonzero(bounded).tolist()
        ]
        self._checked = np.r_[self._rows, bounded]
        self._lower = np.r_[nlp.constraint_lower, nlp.lower][self._checked]
        self._upper = np.r_[nlp.constraint_upper, nlp.upper][self._checked]
        self._linear = LinearRows(nlp, order, self._rows & bool(self.names), self.integer)
        # The outputs of a surrogate that reads auxiliary variables take a solve to check.
        self.can_check = not any(self.auxiliary[link.outputs].any() for link in nlp.links)
        self.implied_lower, self.implied_upper = self._implied_bounds()
        self._typical, self._ranges = self._probe()

    def point(self, design: Array) -> Array:
        """A whole vector with this design."""
        x = self._nlp.start.copy()
        x[self.design] = design
        return x

    def hold(self, x: Array) -> bool:
        """Whether the design and the auxiliary variables of `x` satisfy the constraints."""
        if not self.can_check or (x[self.integer] % 1).any():
            return False
        x = self.completed(x)
        rows = self._nlp.algebra.values(x)[1]
        misses = excess(np.concatenate([rows, x])[self._checked], self._lower, self._upper)
        if not misses.any() or (misses > _CLEAR_MISS * self._ranges).any():
            return not misses.any()
        violations = violations_at(self._nlp, x, rows, _TOLERANCE, self._typical)
        return bool(violations.allowed[self._checked].all())

    def nearest(self, x: Array, lower: Array, upper: Array, scale: Array) -> Array | None:
        """A point that satisfies them, with its design in the box and locally nearest to `x`'s.

        Distances are measured in units of `scale`.
        """
        distance = Distance(self.design, x[self.design], scale)
        bounds = np.array([self._nlp.lower, self._nlp.upper])
        bounds[:, self.design] = lower, upper
        lower, upper = whole_bounds(bounds[0], bounds[1], self.integer)
        if (lower > upper).any():
            return None
        start = np.clip(np.where(self.integer, np.round(x) + 0.0, x), lower, upper)
        if self.hold(start):
            return start
        if not self.integer.any():
            return self._projected(start, distance, lower, upper)
        # The linear rows usually decide the integers, at a fraction of a branch and bound's cost.
        if self._linear.rows.any():
            if (whole := self._linear.nearest(distance, lower, upper)) is None:
                return None
            if self.hold(start := np.where(self.integer, whole, start)):
                return start
        held = (np.where(self.integer, start, bound) for bound in (lower, upper))
        found = self._projected(start, distance, *held)
        return self._projected(start, distance, lower, upper) if found is None else found

    def completed(self, x: Array) -> Array:
        """A copy of `x` with the columns computed that depend on no black box."""
        x = x.copy()
        for stage in self._stages:
            self._order.advance(x, stage)
        return x

    def _projected(
        self, start: Array, distance: Distance, lower: Array, upper: Array
    ) -> Array | None:
        start = np.nan_to_num(self.completed(start), posinf=0.0, neginf=0.0)
        free = self._columns
        part = with_objective(part_of(self._nlp, start, free, self._rows), distance)
        part.lower[free], part.upper[free] = lower[free], upper[free]
        solution = solved(part, _PROJECTION, self.integer)
        if not solution.feasible:
            return None
        nearest = solution.x.copy()
        nearest[self.design] = np.clip(nearest, lower, upper)[self.design]
        # The solver's own tolerance is wider.
        return nearest if self.hold(nearest) or not self.can_check else None

    def _implied_bounds(self) -> tuple[Array, Array]:
        """The design's bounds, as far as the linear constraints tighten them."""
        lower, upper = self._nlp.lower[self.design], self._nlp.upper[self.design]
        if self._linear.rows.any():
            lower = np.fmax(lower, [self._linear.extreme(c, 1.0) for c in self.design])
            upper = np.fmin(upper, [self._linear.extreme(c, -1.0) for c in self.design])
        return whole_bounds(lower, upper, self.integer[self.design])

    def _probe(self) -> tuple[Array, Array]:
        """Each column's typical size in the box, and each checked value's range, NaN if unseen."""
        lower, upper = self.implied_lower, self.implied_upper
        shares = np.random.default_rng(0).random((_PROBES, len(lower)))
        with np.errstate(invalid="ignore"):
            points = [self.completed(self.point(d)) for d in lower + shares * (upper - lower)]
            values = [np.r_[self._nlp.algebra.values(x)[1], x][self._checked] for x in points]
            ranges = np.ptp(values, axis=0)
        return typical_sizes_in(np.array(points)), np.where(ranges > 0, ranges, np.nan)


def _tied_to_design(nlp: Problem, order: EvaluationOrder) -> Mask:
    """The columns that rows and links join to the design without passing a black box."""
    eligible = ((nlp.lower < nlp.upper) | order.computed) & ~order.uncertain
    groups = [order.row_columns[row] for row in np.flatnonzero(~order.rows_with(order.uncertain))]
    for link in nlp.links:
        for inputs, outputs in zip(link.inputs, link.outputs, strict=True):
            if not order.uncertain[outputs].any():
                groups.append({*inputs, *outputs})
    return joined(groups, eligible, order.design)


def joined(groups: list[set[int]], eligible: Mask, origins: Mask | Indices) -> Mask:
    """The `eligible` columns connected to the `origins`, where each group connects its members."""
    size = len(eligible)
    edges = [(size + i, c) for i, group in enumerate(groups) for c in group if eligible[c]]
    ends = np.array(edges, dtype=np.intp).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), tuple(ends)), (size + len(groups),) * 2)
    labels = connected_components(graph, directed=False)[1][:size]
    return np.isin(labels, labels[origins])
