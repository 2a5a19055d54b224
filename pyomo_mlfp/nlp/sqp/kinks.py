"""Descent on functions with kinks and jumps: a proximal bundle method inside the SQP iteration."""

from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point
from pyomo_mlfp.nlp.sqp.bundle import NEAR, Bundle
from pyomo_mlfp.nlp.sqp.descent import Descent
from pyomo_mlfp.nlp.sqp.jumps import PRECISION, Walls, before_jump
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.termination import ACCEPTABLE, ROUNDING, Errors, feasibility_error

# A trial is accepted if it gains the first share of the prediction, and is a useful cut if it
# takes the second away.
ENOUGH_GAIN, ENOUGH_CUT = 0.05, 0.2
MOST_CUTS_PER_ITERATION = 200
MOST_IDLE_ITERATIONS = 10
# Once the KKT error is acceptable, a smaller scaled gain is not pursued.
SETTLED = 1e-9
# Where gradients are sought for the KKT test.
PROBES = (NEAR / 20, NEAR / 2)
# After this many full steps that no cut shaped, plain SQP steps take over again.
MOST_SMOOTH_STEPS = 3


class KinkDescent(Descent):
    """Takes plain SQP steps until one is cut short; from then on, a failed trial adds cuts."""

    _bundle: Bundle | None = None
    _smooth_steps = 0

    @cached_property
    def _walls(self) -> Walls:
        return Walls(self.program, self._scaling)

    @property
    def place(self) -> str:
        if self._walls.standing:
            return "jump"
        return "kink" if self._bundle is not None and self._bundle.uses_cuts else ""

    def restart(self, point: Point, row_multipliers: Array | None = None) -> None:
        self._walls.clear()
        self._bundle = None
        super().restart(point, row_multipliers)

    def reported_multipliers(self) -> Array:
        multipliers = super().reported_multipliers()
        multipliers[[column for column, _ in self._walls.standing]] = 0.0
        return multipliers

    def examine(self) -> Errors:
        bundle = self._bundle
        if bundle is not None and self._examine_with(bundle):
            is_smooth = self.step_length == 1 and not bundle.uses_cuts
            self._smooth_steps = self._smooth_steps + 1 if is_smooth else 0
            if self._smooth_steps < MOST_SMOOTH_STEPS:
                return self.errors
        self._bundle = None
        return super().examine()

    def advance(self) -> bool:
        if self._bundle is not None:
            return self._advance_with(self._bundle)
        previous, moved = self.point, super().advance()
        if (moved and self.step_length == 1) or self._proposal is None:
            return moved
        proximity = 1 / min(max(self._radius, 1e-2), 1.0)
        sides = self._sides * np.where(self.multipliers * self._sides < 0, -1.0, 1.0)
        self._bundle = bundle = Bundle(self.program, self.model, sides, proximity)
        self._penalties = np.zeros(len(previous.constraints))
        self._is_verifying, self._idle_steps, self._smooth_steps = False, 0, 0
        if moved:
            bundle.move(self.model, previous, self.multipliers[self._n :])
        return moved or (self._examine_with(bundle) and self._advance_with(bundle))

    def leave_saddle(self) -> bool:
        if self._walls.standing and self._walls.review(self.model, self._value):
            return self._accept(self.point, 0.0)
        return super().leave_saddle()

    def acceptable_error(self) -> float | None:
        if self._walls.standing and self._walls.review(self.model, self._value):
            return None
        if self._bundle is None:
            return super().acceptable_error()
        error = self.errors.optimality
        holds = error <= ACCEPTABLE and self.is_feasible and not self._bundle.drop_far_cuts()
        return error if holds else None

    def _examine_with(self, bundle: Bundle) -> bool:
        violations = self._merit.violations(self.point)
        feasibility = feasibility_error(self.model, violations, self._tolerance)
        self._proposal, self._tested, self.errors = None, None, Errors(feasibility, np.inf)
        while bundle.solve(self.model):
            if bundle.error > self._tolerance or not bundle.drop_far_cuts():
                self._tested = bundle.step.multipliers
                self.errors = Errors(feasibility, bundle.error)
                return True
            # The test would pass: gather its gradients again, from close by.
            self._is_verifying = True
        return False

    def _advance_with(self, bundle: Bundle) -> bool:
        start = self.model
        if self._idle_steps >= MOST_IDLE_ITERATIONS:
            return False
        for _ in range(min(20 + 5 * self._n, MOST_CUTS_PER_ITERATION)):
            if not self._try_direction(bundle):
                if bundle.error > ACCEPTABLE or not bundle.drop_far_cuts():
                    return False
                self._is_verifying = True
            if self.model is not start:
                return True
            if not self._examine_with(bundle):
                self._bundle = None
                super().examine()
                return super().advance()
            if self.errors.within(self._tolerance):
                break
        self._idle_steps, self.step_length = self._idle_steps + 3, 0.0
        return True

    def _try_direction(self, bundle: Bundle) -> bool:
        """Backtrack to a better point, or to a cut that rules the step out; False if neither."""
        model, (direction, multipliers) = self.model, bundle.step
        wanted = model.unscaled(2 * np.abs(multipliers) + 1e-3)[self._n :]
        self._penalties = np.maximum(wanted, 0.9 * self._penalties)
        start, size = self._value(model.point), largest(direction)
        promise = start - model.point.objective - bundle.predicted_change(model)
        worthwhile = SETTLED * model.objective_unit if bundle.error <= ACCEPTABLE else 0.0
        if not (promise > worthwhile + ROUNDING * abs(start) and size > 1e-15):
            return False
        for distance in PROBES if self._is_verifying and size > NEAR else ():
            probe = self.search.evaluate(model, direction * (distance / size))
            if probe is not None and self._cuts_off(bundle, probe, promise):
                return True
        length = 1.0
        while length == 1 or length * size > PRECISION / 10:
            if (point := self.search.evaluate(model, length * direction)) is not None:
                gain = start - self._value(point)
                is_better = gain >= ENOUGH_GAIN * length * promise
                if is_better and self._step_to(point, direction, length):
                    is_idle = gain <= 1e-12 * (abs(start) + model.objective_unit)
                    self._idle_steps = self._idle_steps + 1 if is_idle else 0
                    self._is_verifying &= length * size < NEAR
                    bundle.adapt(length, gain / promise)
                    return True
                if not is_better and self._cuts_off(bundle, point, promise):
                    bundle.adapt(length, gain / promise)
                    return True
            length /= 4
        return self._walls.build(model, direction, self._value) and self._accept(self.point, 0.0)

    def _step_to(self, point: Point, direction: Array, length: float) -> bool:
        """Accept `point`, or go on to the jump that made the longer trial fail."""
        model, size = self.model, largest(direction)

        def along(distance: float) -> Point | None:
            return self.search.evaluate(model, direction * (distance / size))

        good = length * size, point
        edge = before_jump(along, self._value, good, 4 * good[0]) if length < 1 else None
        if not self._accept(edge or point, length):
            return False
        if edge is not None and self._walls.build(self.model, direction, self._value):
            self._accept(edge, length)
        return True

    def _accept(self, point: Point, length: float) -> bool:
        previous, multipliers = self.point, self.best_multipliers
        try:
            self.model = self._curvature.model(point, multipliers[self._n :], None)
        except EvaluationError:
            return False
        self.multipliers, self._tested, self.step_length = multipliers, None, length
        self._sides = self._guess_sides(multipliers)
        if self._bundle is not None:
            self._bundle.move(self.model, previous, multipliers[self._n :])
        return True

    def _cuts_off(self, bundle: Bundle, point: Point, promise: float) -> bool:
        try:
            return bundle.cut(self.model, point, self._penalties) >= ENOUGH_CUT * promise
        except EvaluationError:
            return False

    def _value(self, point: Point) -> float:
        """The merit, in which an equality counts only on the side on which it is pushed."""
        violations = self._merit.violations(point)
        if self._bundle is not None:
            violations[
                self._bundle.pushes * (point.constraints - self.program.constraint_lower) < 0
            ] = 0
        return point.objective + float(self._penalties @ violations)
