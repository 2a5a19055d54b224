"""The best feasible point so far, and the local solves that improve it."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.branching.discrete import DiscreteStructure, restricted, with_all_rows
from pyomo_mlfp.nlp.branching.spatial.bounding import Survivors
from pyomo_mlfp.nlp.branching.spatial.gap import allowed_gap
from pyomo_mlfp.nlp.branching.spatial.reduced import PointValues, ReducedProblem
from pyomo_mlfp.nlp.branching.spatial.settings import GlobalSettings
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.residuals import row_violations
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve

_LOCAL_ITERATIONS = 40
_VIOLATION = 1e-6
# A point keeps this share of its size from a tree's thresholds, which is several steps of float32.
_CLEARANCE = 1e-6


def solve_locally(
    problem: Problem, discrete: DiscreteStructure, start: Array, bounds: Array, deadline: Deadline
) -> Solution:
    """The SQP method from `start` within `bounds`, with the integers as they are at `start`."""
    lower, upper = bounds.copy()
    lower[discrete.integers] = upper[discrete.integers] = np.round(start[discrete.integers])
    if len(discrete.integers):
        problem = restricted(problem, discrete, lower, upper)
    problem = replace(problem, start=start, lower=lower, upper=upper)
    solution = solve(problem, Settings(max_iter=_LOCAL_ITERATIONS, time_limit=deadline.remaining))
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return with_all_rows(solution, discrete.imposed_rows(lower))


class Incumbent:
    """`best` is None until a feasible point is known. Boxes that reach `cutoff` are discarded."""

    def __init__(
        self, reduced: ReducedProblem, settings: GlobalSettings, deadline: Deadline
    ) -> None:
        self._reduced, self._settings, self._deadline = reduced, settings, deadline
        self.best: Solution | None = None
        self.cutoff = math.inf
        self.multipliers: Array | None = None
        self._is_polished = False
        problem = reduced.problem
        is_smooth = problem.algebra.is_smooth and all(k.predictor.is_smooth for k in problem.links)
        # Sampling closes in on a free minimum quickly, but hardly on one at a constraint.
        self._cost_of_solve = (4 if is_smooth else 8) * (1 if reduced.has_constraints else 4)
        self._work, self._pause = 0.0, 1
        self._promising: tuple[float, Array, Array, Array] | None = None

    @property
    def objective(self) -> float:
        return math.inf if self.best is None else self.best.objective

    def sample(self, points: Array) -> None:
        """Take the best of some points, if it is feasible and better."""
        self._take_best(self._reduced.at(points))

    def sample_start(self) -> None:
        """The user's own point may be the best that is known."""
        reduced = self._reduced
        point = reduced.problem.start[reduced.independent]
        point = np.where(reduced.is_integer, np.round(point), point)
        if (reduced.lower <= reduced.upper).all():
            self.sample(point.clip(reduced.lower, reduced.upper)[:, None])

    def sample_boxes(self, boxes: Survivors) -> None:
        """Try one point in each box, and note the most promising start for a local solve."""
        reduced = self._reduced
        lower, upper = self._clear_of_jumps(boxes.lower, boxes.upper)
        points = np.fmin(np.fmax(boxes.points, lower), upper)
        points[reduced.is_integer] = np.round(points[reduced.is_integer]) + 0.0
        samples, y = reduced.at(points), boxes.multipliers
        sides = np.where(y > 0, reduced.row_upper, reduced.row_lower)
        lagrangian = samples.objective + np.where(y, y * (samples.constraints - sides), 0).sum(0)
        lagrangian[np.isnan(lagrangian)] = np.inf
        best = lagrangian.argmin()
        if lagrangian[best] < (self.cutoff if self._promising is None else self._promising[0]):
            self._promising = (
                lagrangian[best],
                samples.columns[:, best],
                lower[:, best],
                upper[:, best],
            )
        self._take_best(samples)

    def sample_cell(self, point: Array, lower: Array, upper: Array) -> None:
        """Try a point that is feasible only to another solver's tolerance, and mend it."""
        reduced = self._reduced
        lower, upper = self._clear_of_jumps(lower[:, None], upper[:, None])
        point = np.where(reduced.is_integer, np.round(point) + 0.0, point)
        samples = reduced.at(point[:, None].clip(lower, upper))
        self._take_best(samples)
        if not samples.is_feasible[0]:
            self.improve_from(samples.columns[:, 0], lower[:, 0], upper[:, 0])

    def end_round(self, work: float) -> None:
        """Solve locally from the most promising point, once the search has done as much work.

        Work is counted in small batches. The pause doubles after each solve that is of no use.
        """
        self._work += work
        if self._promising is None or self._work < self._pause * self._cost_of_solve:
            return
        (estimate, *start), self._promising, before = self._promising, None, self.cutoff
        if estimate < self.cutoff or not self._is_polished:
            self.improve_from(*start)
            self._work, self._pause = 0.0, 1 if self.objective < before else 2 * self._pause

    def improve_from(self, x: Array, lower: Array, upper: Array) -> None:
        """A local solve, in which the variables that feed a jump stay within the given box."""
        reduced, problem = self._reduced, self._reduced.problem
        if reduced.is_integer.all() or (reduced.feeds_jump.all() and not reduced.has_constraints):
            return
        bounds = np.array([problem.lower, problem.upper])
        held = reduced.feeds_jump
        bounds[:, reduced.independent[held]] = lower[held], upper[held]
        start = reduced.presentable(x)
        solution = solve_locally(problem, reduced.discrete, start, bounds, self._deadline)
        solution = self._rechecked(solution) if solution.feasible else solution
        # An equal objective still brings multipliers.
        slack = 0.0 if self._is_polished else 1e-12 * abs(solution.objective)
        if solution.feasible and solution.objective < self.objective + slack:
            self.accept(solution, is_polished=True)

    def polish(self) -> None:
        """Turn a sampled point into a local optimum, with its multipliers."""
        reduced = self._reduced
        if self.best is not None and not self._is_polished:
            point = self.best.x[reduced.independent]
            self.improve_from(self.best.x, point, point)

    def accept(self, solution: Solution, *, is_polished: bool) -> None:
        self.best, self._is_polished = solution, is_polished
        gap = allowed_gap(self._reduced, self._settings, solution.x, solution.objective)
        # A little short of the gap, so that rounding cannot leave it open.
        self.cutoff = min(self.cutoff, solution.objective - 0.999 * gap)
        if is_polished:
            self.multipliers = self._reduced.multipliers_of(solution)

    def _rechecked(self, solution: Solution) -> Solution:
        """A local solve may end on a pole, or excuse a large residual where a slope is huge."""
        reduced, problem = self._reduced, self._reduced.problem
        rows = problem.algebra.values(solution.x)[1]
        misses = row_violations(rows, problem.constraint_lower, problem.constraint_upper)
        point = solution.x[reduced.independent].clip(reduced.lower, reduced.upper)[:, None]
        exact = reduced.at(point, _VIOLATION)
        is_defined = np.isfinite([*exact.objective, *exact.constraints[reduced.imposed(point)]])
        holds = misses[reduced.discrete.imposed_rows(solution.x)] <= _VIOLATION
        if is_defined.all() and holds.all():
            return solution
        x, objective = reduced.presentable(exact.columns[:, 0]), float(exact.objective[0])
        return replace(solution, x=x, objective=objective, feasible=bool(exact.is_feasible[0]))

    def _take_best(self, samples: PointValues) -> None:
        values = np.where(samples.is_feasible, samples.objective, np.inf)
        best = values.argmin()
        # A local optimum gives way only to a point that is better by more than rounding.
        if values[best] < self.objective - self._is_polished * 1e-12 * abs(values[best]):
            x = self._reduced.presentable(samples.columns[:, best])
            rows = self._reduced.problem.algebra.values(x)[1]
            # Only a local solve gives multipliers.
            unknown = np.full(len(rows), np.nan), np.full(len(x), np.nan)
            solution = Solution(
                Status.OPTIMAL, "", x, float(values[best]), rows, *unknown, 0.0, True, 0
            )
            self.accept(solution, is_polished=False)

    def _clear_of_jumps(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The boxes, drawn in a little from each face at which something may jump."""
        reduced = self._reduced
        is_drawn_in = (reduced.feeds_jump & ~reduced.is_integer)[:, None]
        if not is_drawn_in.any():
            return lower, upper
        floor, ceiling = reduced.lower[:, None], reduced.upper[:, None]
        size = np.maximum(np.maximum(-lower, upper), 1e-3 * (upper - lower))
        margin = is_drawn_in * np.minimum(_CLEARANCE * size, 0.5 * (upper - lower))
        lower = lower + margin * (lower > floor)
        return lower, np.maximum(lower, upper - margin * (upper < ceiling))
