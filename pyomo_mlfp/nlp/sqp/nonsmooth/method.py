"""The SQP method for functions with kinks and jumps: a proximal bundle method.

Smooth SQP steps are taken until the line search has to shorten one. From then on, each trial point
either lowers the merit function enough and is accepted (a serious step), or adds its
linearisations to the subproblem as cutting planes (a null step).
"""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.kkt_error import outer_violations
from pyomo_mlfp.nlp.sqp.nonsmooth.bundle import Bundle
from pyomo_mlfp.nlp.sqp.nonsmooth.jumps import JumpBounds, before_jump
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.smooth import SmoothSqp


class NonsmoothSqp:
    """An `SqpMethod`. While it has no bundle, a `SmoothSqp` moves the same iterate for it."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self._smooth = iterate, SmoothSqp(iterate)
        self.line_search = self._smooth.line_search
        self._jumps = JumpBounds(iterate, self._merit)
        self._bundle: Bundle | None = None
        self._smooth_steps = 0

    @property
    def nonsmoothness(self) -> str:
        if self.iterate.scaling.temporary_bounds:
            return "jump"
        return "kink" if self._bundle is not None and self._bundle.has_active_cuts else ""

    def restart(self, point: Point, row_multipliers: Array | None = None) -> None:
        self._bundle = None
        self._smooth.restart(point, row_multipliers)

    def compute_step(self) -> None:
        bundle = self._bundle
        if bundle is not None and self._solve_subproblem(bundle):
            is_smooth = self.iterate.step_length == 1 and not bundle.has_active_cuts
            self._smooth_steps = self._smooth_steps + 1 if is_smooth else 0
            if self._smooth_steps < parameters.MAX_SMOOTH_STEPS:
                return
        self._bundle = None
        self._smooth.compute_step()

    def measure_kkt_error(self) -> None:
        # With a bundle, the error is a by-product of the subproblem.
        if self._bundle is None:
            self._smooth.measure_kkt_error()

    def take_step(self) -> bool:
        if self._bundle is not None:
            return self._take_bundle_step(self._bundle)
        iterate = self.iterate
        previous, moved = iterate.point, self._smooth.take_step()
        if (moved and iterate.step_length == 1) or self._smooth.subproblem is None:
            return moved
        bundle = self._start_bundle()
        if moved:
            bundle.move(iterate.model, previous, iterate.multipliers[iterate.n :])
        return moved or (self._solve_subproblem(bundle) and self._take_bundle_step(bundle))

    def leave_kkt_point(self) -> bool:
        if self._jumps.remove_stale():
            return self._accept(self.iterate.point, 0.0)
        if has_left := self._smooth.leave_kkt_point():
            self._bundle = None
        return has_left

    def acceptable_error(self) -> float | None:
        if self._jumps.remove_stale():
            return None
        if self._bundle is None:
            return self._smooth.acceptable_error()
        error = self.iterate.error.optimality
        holds = error <= parameters.ACCEPTABLE and self.iterate.is_feasible
        return error if holds and not self._bundle.drop_far_cuts() else None

    def _start_bundle(self) -> Bundle:
        iterate, proximity = self.iterate, 1 / min(max(self._smooth.radius, 1e-2), 1.0)
        signs = np.where(iterate.multipliers * iterate.active_set < 0, -1.0, 1.0)
        self._bundle = Bundle(iterate.program, iterate.model, iterate.active_set * signs, proximity)
        # The smooth subproblem says nothing about the curvature at a kink.
        self._smooth.discard_step()
        self._penalties = np.zeros(len(iterate.point.constraints))
        self._samples_nearby, self._idle_steps, self._smooth_steps = False, 0, 0
        return self._bundle

    def _solve_subproblem(self, bundle: Bundle) -> bool:
        """Solve it and set the KKT error; False if it has no solution."""
        self.iterate.begin_kkt_test()
        while bundle.solve(self.iterate.model):
            if bundle.error > self.iterate.tolerance or not bundle.drop_far_cuts():
                self.iterate.test_multipliers(bundle.step.multipliers, bundle.error)
                return True
            # The test passed with gradients from afar. It must pass with gradients from close by.
            self._samples_nearby = True
        return False

    def _take_bundle_step(self, bundle: Bundle) -> bool:
        """Make null steps until a serious step is found or the KKT test holds."""
        iterate, start = self.iterate, self.iterate.model
        if self._idle_steps >= parameters.MAX_IDLE_BUNDLE_STEPS:
            return False
        for _ in range(min(20 + 5 * iterate.n, parameters.MAX_NULL_STEPS)):
            if not self._search_line(bundle):
                if bundle.error > parameters.ACCEPTABLE or not bundle.drop_far_cuts():
                    return False
                self._samples_nearby = True
            if iterate.model is not start:
                return True
            if not self._solve_subproblem(bundle):
                self._bundle = None
                self._smooth.compute_step()
                self._smooth.measure_kkt_error()
                return self._smooth.take_step()
            if iterate.is_kkt_point:
                break
        self._idle_steps, iterate.step_length = self._idle_steps + 3, 0.0
        return True

    def _search_line(self, bundle: Bundle) -> bool:
        """Backtrack to a serious step, a null step or a jump; False if there is none of them."""
        model, (direction, multipliers) = self.iterate.model, bundle.step
        wanted = model.unscaled(2 * np.abs(multipliers) + 1e-3)[self.iterate.n :]
        self._penalties = np.maximum(wanted, 0.9 * self._penalties)
        start, size = self._merit(model.point), max_norm(direction)
        predicted = start - model.point.objective - bundle.predicted_change(model)
        settled = parameters.SETTLED * (bundle.error <= parameters.ACCEPTABLE)
        least = settled * model.objective_unit + parameters.ROUNDING * abs(start)
        if not (predicted > least and size > parameters.MIN_STEP):
            return False
        radius = parameters.SAMPLING_RADIUS
        for distance in (radius / 20, radius / 2) if self._samples_nearby and size > radius else ():
            sample = self.line_search.evaluate(model, direction * (distance / size))
            if sample is not None and self._add_cuts(bundle, sample, predicted):
                return True
        length = 1.0
        while length == 1 or length * size > parameters.JUMP_PRECISION / 10:
            if (point := self.line_search.evaluate(model, length * direction)) is not None:
                reduction = start - self._merit(point)
                is_serious = reduction >= parameters.SERIOUS_STEP * length * predicted
                if is_serious and self._accept_up_to_jump(point, direction, length):
                    is_idle = reduction <= 1e-12 * (abs(start) + model.objective_unit)
                    self._idle_steps = self._idle_steps + 1 if is_idle else 0
                    self._samples_nearby &= length * size < radius
                    bundle.update_proximity(length, reduction / predicted)
                    return True
                if not is_serious and self._add_cuts(bundle, point, predicted):
                    bundle.update_proximity(length, reduction / predicted)
                    return True
            length /= 4
        return self._jumps.add(direction) and self._accept(self.iterate.point, 0.0)

    def _accept_up_to_jump(self, point: Point, direction: Array, length: float) -> bool:
        """Accept `point`, or the point in front of the jump that made the longer trial fail."""
        model, size = self.iterate.model, max_norm(direction)

        def along(distance: float) -> Point | None:
            return self.line_search.evaluate(model, direction * (distance / size))

        good = length * size, point
        edge = before_jump(along, self._merit, good, 4 * good[0]) if length < 1 else None
        if not self._accept(edge or point, length):
            return False
        if edge is not None and self._jumps.add(direction):
            self._accept(edge, length)
        return True

    def _accept(self, point: Point, length: float) -> bool:
        iterate, previous = self.iterate, self.iterate.point
        try:
            iterate.move(point, iterate.best_multipliers(), length)
        except EvaluationError:
            return False
        if self._bundle is not None:
            self._bundle.move(iterate.model, previous, iterate.multipliers[iterate.n :])
        return True

    def _add_cuts(self, bundle: Bundle, point: Point, predicted_reduction: float) -> bool:
        """Add the linearisations at `point`; whether they change the model enough."""
        try:
            removed = bundle.add_cuts(self.iterate.model, point, self._penalties)
        except EvaluationError:
            return False
        return removed >= parameters.NULL_STEP * predicted_reduction

    def _merit(self, point: Point) -> float:
        """The l1 merit function. An equality counts only on the side that the bundle keeps."""
        program = self.iterate.program
        violations = outer_violations(program, point)
        if self._bundle is not None:
            residuals = point.constraints - program.constraint_lower
            violations[self._bundle.equality_sides * residuals < 0] = 0
        return point.objective + float(self._penalties @ violations)
