"""The constraints on the design that can be checked without running a black box."""

from itertools import takewhile

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.subproblem import constant_slopes, solved
from pyomo_mlfp.blackbox.trial import allowance
from pyomo_mlfp.nlp.derived import Distance, part_of, with_objective
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings

_TOLERANCE = 1e-7
_PROJECTION = Settings(max_iter=100, tol=1e-9)


class InputConstraints:
    """The rows and bounds that are tied to the design and hold no output of a black box.

    They may hold `auxiliary` variables too, such as a slack or a total, so their points are whole
    vectors `x` of the problem.
    """

    def __init__(self, nlp: Problem, order: EvaluationOrder) -> None:
        self._nlp, self._order = nlp, order
        self.design = order.design
        self._columns = _tied_to_design(nlp, order)
        self._rows = order.rows_with(self._columns) & ~order.rows_with(order.uncertain)
        self._stages = list(takewhile(lambda stage: not stage.is_black_box, order.stages))
        self.auxiliary = self._columns & ~order.settled
        self._bounded = self._columns & (np.isfinite(nlp.lower) | np.isfinite(nlp.upper))
        self._bounded[self.design] = False
        stated = self._rows.copy()
        stated[nlp.definitions.rows] = False
        self.names = [nlp.constraint_names[row] for row in np.flatnonzero(stated).tolist()]
        self.names += [
            f"the bounds of {nlp.variable_names[column]}"
            for column in np.flatnonzero(self._bounded).tolist()
        ]
        lower = np.r_[nlp.constraint_lower[self._rows], nlp.lower[self._bounded]]
        upper = np.r_[nlp.constraint_upper[self._rows], nlp.upper[self._bounded]]
        # A constraint among tiny quantities would vanish in an absolute tolerance.
        most = 10 * _TOLERANCE * self._ranges()
        self._floor = lower - np.fmin(allowance(lower, _TOLERANCE), most)
        self._ceiling = upper + np.fmin(allowance(upper, _TOLERANCE), most)
        # The outputs of a surrogate that reads auxiliary variables take a solve to check.
        self.can_check = not any(self.auxiliary[link.outputs].any() for link in nlp.links)

    def point(self, design: Array) -> Array:
        """A whole vector with this design."""
        x = self._nlp.start.copy()
        x[self.design] = design
        return x

    def hold(self, x: Array) -> bool:
        """Whether the design and the auxiliary variables of `x` satisfy the constraints."""
        values = self._values(x)
        return self.can_check and bool(((values >= self._floor) & (values <= self._ceiling)).all())

    def nearest(self, x: Array, lower: Array, upper: Array) -> Array | None:
        """A point that satisfies them, with its design in the box and locally nearest to `x`'s."""
        target = x[self.design]
        start = x.copy()
        start[self.design] = np.clip(target, lower, upper)
        if self.hold(start):
            return start
        start = np.nan_to_num(self.completed(start), posinf=0.0, neginf=0.0)
        distance = Distance(self.design, target, np.where(upper > lower, upper - lower, 1.0))
        part = with_objective(part_of(self._nlp, start, self._columns, self._rows), distance)
        part.lower[self.design], part.upper[self.design] = lower, upper
        solution = solved(part, _PROJECTION)
        if not solution.feasible:
            return None
        nearest = solution.x.copy()
        nearest[self.design] = np.clip(nearest[self.design], lower, upper)
        return nearest

    def implied_bounds(self) -> tuple[Array, Array]:
        """The design's bounds, as far as the linear constraints tighten them."""
        nlp = self._nlp
        bounds = np.array([nlp.lower[self.design], nlp.upper[self.design]])
        linear = linear_rows(nlp, self._order, self._rows)[1] if self.names else None
        if linear is None:
            return bounds[0], bounds[1]
        for position, column in enumerate(self.design):
            for side, sign in enumerate((1.0, -1.0)):
                cost = np.zeros(len(nlp.start))
                cost[column] = sign
                result = milp(cost, constraints=linear, bounds=Bounds(nlp.lower, nlp.upper))
                if result.success:
                    bounds[side, position] = result.x[column]
        return bounds[0], bounds[1]

    def _values(self, x: Array) -> Array:
        x = self.completed(x)
        return np.concatenate([self._nlp.algebra.values(x)[1][self._rows], x[self._bounded]])

    def _ranges(self) -> Array:
        """How far each constrained value moves across the box; NaN where that is not seen."""
        lower, upper = self._nlp.lower[self.design], self._nlp.upper[self.design]
        shares = np.random.default_rng(0).random((16, len(lower)))
        with np.errstate(invalid="ignore"):
            values = [self._values(self.point(d)) for d in lower + shares * (upper - lower)]
            ranges = np.ptp(values, axis=0)
        return np.where(ranges > 0, ranges, np.nan)

    def completed(self, x: Array) -> Array:
        """A copy of `x` with the columns computed that depend on no black box."""
        x = x.copy()
        for stage in self._stages:
            self._order.advance(x, stage)
        return x


def linear_rows(
    nlp: Problem, order: EvaluationOrder, among: Mask
) -> tuple[Mask, LinearConstraint | None]:
    """Which of these rows are linear, and those as one constraint on the whole vector."""
    slopes = constant_slopes(nlp)
    is_linear = among.copy()
    for row in np.flatnonzero(among).tolist():
        columns = order.row_columns[row]
        is_linear[row] = bool(columns) and all((row, column) in slopes for column in columns)
    rows = np.flatnonzero(is_linear).tolist()
    if not rows:
        return is_linear, None
    entries = [(i, c, slopes[r, c]) for i, r in enumerate(rows) for c in order.row_columns[r]]
    positions, places, values = zip(*entries, strict=True)
    matrix = coo_array((values, (positions, places)), (len(rows), len(nlp.start))).tocsr()
    offset = nlp.algebra.values(nlp.start)[1][rows] - matrix @ nlp.start
    return is_linear, LinearConstraint(
        matrix, nlp.constraint_lower[rows] - offset, nlp.constraint_upper[rows] - offset
    )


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
