"""The SQP method for smooth functions: a convexified subproblem and a line search."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.kkt_error import optimality_error
from pyomo_mlfp.nlp.sqp.line_search import LineSearch, TrialIterate
from pyomo_mlfp.nlp.sqp.merit import MeritFunction
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.recovery.saddle import SaddleEscape
from pyomo_mlfp.nlp.sqp.stalling import StallDetector
from pyomo_mlfp.nlp.sqp.step import SubproblemSolution, SubproblemSolver


class SmoothSqp:
    """An `SqpMethod`."""

    nonsmoothness = ""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self._merit = iterate, MeritFunction(iterate.program)
        self._solver = SubproblemSolver(~iterate.program.defining)
        self.line_search = LineSearch(iterate.program, iterate.scaling, self._merit)
        self._reset()

    def restart(self, point: Point, row_multipliers: Array | None = None) -> None:
        self.iterate.restart(point, row_multipliers)
        self._merit.reset()
        self._reset()

    def _reset(self) -> None:
        self.radius, self._stalling = parameters.INITIAL_RADIUS, StallDetector()
        self.subproblem: SubproblemSolution | None = None

    def discard_step(self) -> None:
        self.subproblem = None

    def compute_step(self) -> None:
        """Far from feasibility, the step stops short of the variables' bounds if it can.

        The quickest way to satisfy a flowsheet's balances is often to set every flow to zero, and
        the iteration cannot leave that point.
        """
        iterate, self.subproblem = self.iterate, None
        if self._has_converged():
            return
        quadratic = iterate.model.quadratic
        if max_norm(quadratic.violations()) > parameters.FAR_FROM_FEASIBLE:
            inside = quadratic.short_of_bounds(parameters.FRACTION_TO_BOUNDARY)
            self.subproblem = self._solver.solve(inside, iterate.active_set, self.radius)
        if self.subproblem is None:
            self.subproblem = self._solver.solve(quadratic, iterate.active_set, self.radius)

    def _has_converged(self) -> bool:
        """Whether the last step's multipliers pass the KKT test, which saves a subproblem."""
        iterate, tolerance = self.iterate, self.iterate.tolerance
        # Newton's method squares the error, so the last error tells whether the test can pass.
        is_likely = iterate.step_length == 1 and iterate.error.optimality**2 <= 100 * tolerance
        iterate.begin_kkt_test()
        if is_likely and iterate.error.feasibility <= tolerance:
            iterate.test_multipliers(iterate.model.scaled(iterate.multipliers))
        return iterate.is_kkt_point

    def measure_kkt_error(self) -> None:
        iterate, subproblem = self.iterate, self.subproblem
        if subproblem is not None:
            iterate.test_multipliers(subproblem.step.multipliers)
        # Where the rows' gradients become dependent, the subproblem's multipliers never settle.
        feasibility, optimality = iterate.error
        if feasibility <= iterate.tolerance < optimality and (
            subproblem is None or max_norm(subproblem.step.direction) < 1e-3 * optimality
        ):
            iterate.test_multipliers(iterate.least_squares_multipliers())

    def take_step(self) -> bool:
        iterate, stalling = self.iterate, self._stalling
        stalling.note_iterate(iterate.error, iterate.tolerance)
        if stalling.needs_restoration and not iterate.is_feasible:
            return False
        if stalling.is_idle:
            # A quasi-Newton matrix that is far too large also makes steps that change nothing.
            is_far = iterate.error.optimality > 1e-3 and not iterate.has_exact_hessian
            if not (is_far and stalling.forget_idle_steps()):
                return False
        elif (self._suspects_saddle() and self.leave_kkt_point()) or self._search_line():
            return True
        # Try once more, with a shorter step and no estimate that earlier steps have left.
        iterate.reset_estimates()
        self.radius = min(self.radius, parameters.INITIAL_RADIUS) / 10
        tested = iterate.tested_multipliers
        self.compute_step()
        self.measure_kkt_error()
        if tested is not None:
            iterate.test_multipliers(tested)
        return self._search_line()

    def _search_line(self) -> bool:
        if self.subproblem is None:
            return False
        iterate, model, step = self.iterate, self.iterate.model, self.subproblem.step
        slope, curvature = self._merit.update_penalties(model, step)
        negligible = parameters.NEGLIGIBLE * (abs(model.point.objective) + model.objective_unit)
        if slope > negligible:
            return False
        for trial in self.line_search.acceptable_points(model, self.subproblem, min(slope, 0.0)):
            multipliers, old = model.unscaled(step.multipliers), iterate.multipliers
            if trial.length < 1:
                multipliers = old + trial.length * (multipliers - old)
            try:
                iterate.move(trial.point, multipliers, trial.length, model)
            except EvaluationError as error:
                self.line_search.avoid_new_bounds(model, trial.point.x, error)
                continue
            self.line_search.last_error = None
            if trial.length < 1:
                active_set = iterate.active_set_of(step.multipliers)
                iterate.active_set = active_set * (active_set == iterate.reached_bounds())
            self._update_radius(trial, max_norm(step.direction), -slope - curvature / 2)
            noise = self._merit.noise(model)
            if trial.reduction <= noise and self._stalling.note_growth(
                model.point.x, trial.point.x
            ):
                noise = -np.inf  # The step does make progress, too small for the merit to show.
            self._stalling.note_step(trial.length, trial.reduction, negligible, noise)
            return True
        return False

    def _update_radius(self, trial: TrialIterate, size: float, predicted_reduction: float) -> None:
        """Shrink it after backtracking, and widen it where the model predicted well."""
        if trial.length < 1:
            self.radius = max(min(self.radius, 2 * trial.length * size), self.radius / 10)
        elif abs(trial.reduction - predicted_reduction) <= 1e-3 * predicted_reduction:
            self.radius = max(self.radius, 10 * size)
        elif trial.reduction >= 0.5 * predicted_reduction:
            self.radius = max(self.radius, 3 * size)

    def acceptable_error(self) -> float | None:
        iterate, model = self.iterate, self.iterate.model
        if not iterate.is_feasible:
            return None
        iterate.test_multipliers(iterate.least_squares_multipliers())
        if iterate.tested_multipliers is None:
            return None
        error = optimality_error(model, iterate.tested_multipliers, size=model.loose_objective_size)
        return error if error <= max(parameters.ACCEPTABLE, iterate.tolerance) else None

    def leave_kkt_point(self) -> bool:
        iterate, subproblem = self.iterate, self.subproblem
        is_minimum = subproblem and subproblem.is_strictly_convex and iterate.has_exact_hessian
        if iterate.tested_multipliers is None or is_minimum:
            return False
        escape = SaddleEscape(iterate, iterate.tested_multipliers, self.line_search)
        if (point := escape.lower_point()) is None:
            return False
        try:
            self.restart(point, iterate.best_multipliers()[iterate.n :])
        except EvaluationError:
            return False
        return True

    def _suspects_saddle(self) -> bool:
        if (subproblem := self.subproblem) is None:
            return False
        shift, size = subproblem.convex.shift, max_norm(subproblem.step.direction)
        return self._stalling.suspects_saddle(shift, size, self.iterate.error)
