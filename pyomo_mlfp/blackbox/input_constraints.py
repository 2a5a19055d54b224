"""The constraints on the design that can be checked without running a black box."""

from itertools import takewhile

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.evaluation_order import Flow
from pyomo_mlfp.blackbox.subproblem import Distance, constant_slopes, part_of, solved
from pyomo_mlfp.blackbox.trial import allowance
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings

_TOLERANCE = 1e-7
_PROJECTION = Settings(max_iter=100, tol=1e-9)


class KnownConstraints:
    """The rows and bounds that are tied to the design and hold no output of a black box.

    They may hold `auxiliary` variables too, such as a slack or a total, so their points are whole
    vectors `x` of the problem.
    """

    def __init__(self, problem: Problem, flow: Flow) -> None:
        self._problem, self._flow = problem, flow
        self.design = flow.design
        self._columns = _tied_to_design(problem, flow)
        self._rows = flow.rows_with(self._columns) & ~flow.rows_with(flow.uncertain)
        self._stages = list(takewhile(lambda stage: not stage.is_black_box, flow.stages))
        self.auxiliary = self._columns & ~flow.settled
        self._bounded = self._columns & (np.isfinite(problem.lower) | np.isfinite(problem.upper))
        self._bounded[self.design] = False
        stated = self._rows.copy()
        stated[problem.definitions.rows] = False
        self.names = [problem.constraint_names[row] for row in np.flatnonzero(stated).tolist()]
        self.names += [
            f"the bounds of {problem.variable_names[column]}"
            for column in np.flatnonzero(self._bounded).tolist()
        ]
        lower = np.r_[problem.constraint_lower[self._rows], problem.lower[self._bounded]]
        upper = np.r_[problem.constraint_upper[self._rows], problem.upper[self._bounded]]
        # A constraint among tiny quantities would vanish in an absolute tolerance.
        most = 10 * _TOLERANCE * self._ranges()
        self._floor = lower - np.fmin(allowance(lower, _TOLERANCE), most)
        self._ceiling = upper + np.fmin(allowance(upper, _TOLERANCE), most)
        # Only a solve can tell the outputs of a link that the design does not settle.
        self.can_check = not any(self.auxiliary[link.outputs].any() for link in problem.links)

    def point(self, design: Array) -> Array:
        """A whole vector with this design."""
        x = self._problem.start.copy()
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
        part = part_of(self._problem, start, self._columns, self._rows, distance)
        part.lower[self.design], part.upper[self.design] = lower, upper
        solution = solved(part, _PROJECTION)
        if not solution.feasible:
            return None
        nearest = solution.x.copy()
        nearest[self.design] = np.clip(nearest[self.design], lower, upper)
        return nearest

    def implied_bounds(self) -> tuple[Array, Array]:
        """The design's bounds, as far as the linear constraints tighten them."""
        problem = self._problem
        bounds = np.array([problem.lower[self.design], problem.upper[self.design]])
        linear = linear_rows(problem, self._flow, self._rows)[1] if self.names else None
        if linear is None:
            return bounds[0], bounds[1]
        for position, column in enumerate(self.design):
            for side, sign in enumerate((1.0, -1.0)):
                cost = np.zeros(len(problem.start))
                cost[column] = sign
                result = milp(cost, constraints=linear, bounds=Bounds(problem.lower, problem.upper))
                if result.success:
                    bounds[side, position] = result.x[column]
        return bounds[0], bounds[1]

    def _values(self, x: Array) -> Array:
        x = self.completed(x)
        return np.concatenate([self._problem.algebra.values(x)[1][self._rows], x[self._bounded]])

    def _ranges(self) -> Array:
        """How far each constrained value moves across the box; NaN where that is not seen."""
        lower, upper = self._problem.lower[self.design], self._problem.upper[self.design]
        shares = np.random.default_rng(0).random((16, len(lower)))
        with np.errstate(invalid="ignore"):
            values = [self._values(self.point(d)) for d in lower + shares * (upper - lower)]
            ranges = np.ptp(values, axis=0)
        return np.where(ranges > 0, ranges, np.nan)

    def completed(self, x: Array) -> Array:
        """A copy with all that follows from the design before any black box runs."""
        x = x.copy()
        for stage in self._stages:
            self._flow.advance(x, stage)
        return x


def linear_rows(problem: Problem, flow: Flow, among: Mask) -> tuple[Mask, LinearConstraint | None]:
    """Which of these rows are linear, and those as one constraint on the whole vector."""
    slopes = constant_slopes(problem)
    is_linear = among.copy()
    for row in np.flatnonzero(among).tolist():
        columns = flow.row_columns[row]
        is_linear[row] = bool(columns) and all((row, column) in slopes for column in columns)
    rows = np.flatnonzero(is_linear).tolist()
    if not rows:
        return is_linear, None
    entries = [(i, c, slopes[r, c]) for i, r in enumerate(rows) for c in flow.row_columns[r]]
    positions, places, values = zip(*entries, strict=True)
    matrix = coo_array((values, (positions, places)), (len(rows), len(problem.start))).tocsr()
    offset = problem.algebra.values(problem.start)[1][rows] - matrix @ problem.start
    return is_linear, LinearConstraint(
        matrix, problem.constraint_lower[rows] - offset, problem.constraint_upper[rows] - offset
    )


def _tied_to_design(problem: Problem, flow: Flow) -> Mask:
    """The columns that rows and links join to the design without passing a black box."""
    eligible = ((problem.lower < problem.upper) | flow.computed) & ~flow.uncertain
    groups = [flow.row_columns[row] for row in np.flatnonzero(~flow.rows_with(flow.uncertain))]
    for link in problem.links:
        for inputs, outputs in zip(link.inputs, link.outputs, strict=True):
            if not flow.uncertain[outputs].any():
                groups.append({*inputs, *outputs})
    return joined(groups, eligible, flow.design)


def joined(groups: list[set[int]], eligible: Mask, origins: Mask | Indices) -> Mask:
    """The columns that a chain of `groups` joins to the `origins`, through `eligible` columns."""
    size = len(eligible)
    edges = [(size + i, c) for i, group in enumerate(groups) for c in group if eligible[c]]
    ends = np.array(edges, dtype=np.intp).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), tuple(ends)), (size + len(groups),) * 2)
    labels = connected_components(graph, directed=False)[1][:size]
    return np.isin(labels, labels[origins])
