"""Descent on functions with kinks: a proximal bundle method inside the SQP iteration."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point
from pyomo_mlfp.nlp.sqp import termination
from pyomo_mlfp.nlp.sqp.cuts import Cuts, with_cuts
from pyomo_mlfp.nlp.sqp.descent import Descent
from pyomo_mlfp.nlp.sqp.quadratic import Step, largest
from pyomo_mlfp.nlp.sqp.subproblem import Proposal
from pyomo_mlfp.nlp.sqp.termination import Errors

# Only gradients from within this many units of the variables count in the KKT test.
NEAR = 1e-5
# A trial is accepted if it gains this share of the prediction, and is a useful cut if it takes
# that share away.
ENOUGH_GAIN, ENOUGH_CUT = 0.05, 0.2
MOST_IDLE = 20
MOST_CUTS_PER_ITERATION = 200
LEAST_PROXIMITY = 1e-6


class KinkDescent(Descent):
    """Takes plain SQP steps until one is cut short; from then on, a failed trial adds cuts."""

    _cuts: Cuts | None = None

    def restart(self, point: Point, row_multipliers: Array | None = None) -> None:
        super().restart(point, row_multipliers)
        self._cuts, self.is_at_kink = None, False

    def examine(self) -> Errors:
        if self._cuts is not None and self._solve_with_cuts():
            return self.errors
        self._cuts, self.is_at_kink = None, False
        return super().examine()

    def advance(self) -> bool:
        if self._cuts is not None:
            return self._advance_with_cuts()
        previous, moved = self.model, super().advance()
        if moved and self.step_length == 1:
            return True
        if self._proposal is None and not moved:
            return False
        self._start_cutting()
        if moved:
            self._remember(previous.point)
            return True
        return self._solve_with_cuts() and self._advance_with_cuts()

    def acceptable_error(self) -> float | None:
        if self._cuts is None:
            return super().acceptable_error()
        error = self.errors.optimality
        return error if error <= termination.ACCEPTABLE and self.is_feasible else None

    def _start_cutting(self) -> None:
        m = len(self.point.constraints)
        self._cuts = Cuts.through(self.point, np.zeros(m + 1), 0 * self.point.x, 0.0)
        self._proximity = 1 / min(max(self._radius, 1e-2), 1.0)
        self._pushes = np.sign(self.multipliers[self._n :]) * self._is_equality[self._n :]
        self._penalties = np.zeros(m)
        self._guess = np.concatenate([self._sides[: self._n], [-1.0], self._sides[self._n :]])
        self._is_verifying, self._idle_steps = False, 0

    def _solve_with_cuts(self) -> bool:
        """Solve the subproblem and make the KKT test; False if it has no solution."""
        n, m = self._n, len(self._pushes)
        assert self._cuts is not None
        was_loose = np.zeros(m, bool)
        for _ in range(8):
            cuts = self._cuts
            relaxed = self._pushes * (np.bincount(cuts.functions, minlength=m + 1)[:m] > 0)
            quadratic = with_cuts(self.model, cuts, relaxed, self._proximity)
            guess = np.concatenate([self._guess[: n + 1 + m], 1.0 * (cuts.idle == 0)])
            guess *= np.isfinite(np.where(guess > 0, quadratic.upper, quadratic.lower))
            relaxable = np.concatenate([~self.program.defining, np.zeros(len(cuts), bool)])
            proposal = self._proposer.propose(quadratic, guess, np.inf, relaxable)
            if proposal is None:
                return False
            self._guess = np.sign(proposal.step.multipliers)
            self._guess[quadratic.lower == quadratic.upper] = 1.0
            weights = proposal.step.multipliers[n + 1 + m :]
            own = self.model.quadratic.own_part(proposal.step)
            own.multipliers[n:] += np.bincount(cuts.functions, weights * cuts.sides, m + 1)[:m]
            # An equality that nothing holds on its kept side wants the other one.
            is_loose = (relaxed != 0) & (own.multipliers[n:] == 0)
            if not is_loose.any():
                break
            self._pushes = np.where(is_loose, -self._pushes, self._pushes)
            self._cuts = cuts.turned(is_loose).without(is_loose & was_loose)
            was_loose |= is_loose
        else:
            return False
        self._pushes = np.sign(own.multipliers[n:]) * self._is_equality[n:]
        self._cuts = replace(cuts, idle=np.where(weights > 0, 0.0, cuts.idle + 1))
        self._proposal, self._extended = Proposal(own, quadratic), proposal.step.direction
        self._test(proposal.step, quadratic.residual(proposal.step.multipliers))
        return True

    def _test(self, step: Step, residual: Array) -> None:
        assert self._cuts is not None and self._proposal is not None
        model, n, first = self.model, self._n, len(step.multipliers) - len(self._cuts)
        weights, limits = step.multipliers[first:], self._proposal.convex.upper[first:]
        self.is_at_kink = bool(weights.any())
        size = model.objective_size / model.objective_unit or 1.0
        own = self._tested = self._proposal.step.multipliers
        error = termination.optimality_error(model, own, residual[:n])
        error = max(error, abs(residual[n]), largest(weights * np.maximum(limits, 0.0)) / size)
        violations = self._merit.violations(model.point)
        feasibility = termination.feasibility_error(model, violations, self._tolerance)
        self.errors = Errors(feasibility, error)
        is_far = self._cuts.distances > NEAR
        if self.errors.within(max(self._tolerance, termination.ACCEPTABLE)) and (
            weights[is_far].any()
        ):
            # Gather the gradients again, from close by.
            self._cuts, self._is_verifying = self._cuts[~is_far], True
            if not self._solve_with_cuts():
                self.errors = Errors(feasibility, np.inf)

    def _advance_with_cuts(self) -> bool:
        start = self.point
        if self._idle_steps >= 10:
            return False
        for _ in range(min(20 + 5 * self._n, MOST_CUTS_PER_ITERATION)):
            if not self._try_direction():
                return False
            if self.point is not start:
                return True
            if not self._solve_with_cuts():
                self._cuts = None
                super().examine()
                return super().advance()
            if self.errors.within(self._tolerance):
                break
        self._idle_steps += 1
        self.step_length = 0.0
        return True

    def _try_direction(self) -> bool:
        """Backtrack to a better point, or to a cut that rules the step out; False if neither."""
        assert self._proposal is not None
        model, (direction, multipliers), n = self.model, self._proposal.step, self._n
        wanted = model.unscaled(2 * np.abs(multipliers) + 1e-3)[n:]
        self._penalties = np.maximum(wanted, 0.9 * self._penalties)
        start, size = self._value(model.point), largest(direction)
        change = model.quadratic.gradient @ direction + self._extended[n]
        predicted = start - model.point.objective - change * model.objective_unit
        if not predicted > termination.ROUNDING * abs(start) or not size > 1e-15:
            return False
        if self._is_verifying and size > NEAR / 5:
            probe = self.search.evaluate(model, direction * (NEAR / 10 / size))
            if probe is not None and self._cut(probe, predicted):
                return True
        length = 1.0
        while length * size > 1e-13:
            if (point := self.search.evaluate(model, length * direction)) is not None:
                gain = start - self._value(point)
                if gain >= ENOUGH_GAIN * length * predicted and self._accept(point, length):
                    is_idle = gain <= 1e-12 * (abs(start) + model.objective_unit)
                    self._idle_steps = self._idle_steps + 1 if is_idle else 0
                    self._is_verifying &= length * size < NEAR
                    self._adapt_proximity(length, gain / predicted)
                    return True
                if self._cut(point, predicted):
                    self._adapt_proximity(length, gain / predicted)
                    return True
            length /= 4
        return False

    def _adapt_proximity(self, length: float, ratio: float) -> None:
        if length < 1:
            self._proximity *= 2.0
        elif ratio > 0.5:
            self._proximity /= 10.0 if ratio > 0.99 else 2.0
        elif ratio < -3:
            self._proximity *= 1.2
        self._proximity = min(max(self._proximity, LEAST_PROXIMITY), 1 / NEAR)

    def _value(self, point: Point) -> float:
        """The merit, in which an equality counts only on the side on which it is pushed."""
        is_slack = self._pushes * (point.constraints - self.program.constraint_lower) < 0
        return point.objective + float(
            self._penalties @ (self._merit.violations(point) * ~is_slack)
        )

    def _cut(self, point: Point, predicted: float) -> bool:
        """Add the linearisations at `point` that the step violates; whether they rule it out."""
        assert self._cuts is not None
        model, program, offset = self.model, self.program, point.x - self.point.x
        middle = np.nan_to_num((program.constraint_lower + program.constraint_upper) / 2)
        sides = np.where(
            self._is_equality[self._n :], self._pushes, np.sign(point.constraints - middle)
        )
        try:
            cuts = Cuts.through(point, np.append(sides, 1.0), offset, self._distance(offset))
        except EvaluationError:
            return False
        rows, limits = cuts.inequalities(model)
        excess = rows @ self._extended - limits
        is_violated = excess > 1e-12
        self._cuts = self._cuts[self._cuts.idle < MOST_IDLE] + cuts[is_violated]
        prices = np.append(self._penalties * model.units[self._n :], model.objective_unit)
        return bool(
            prices[cuts.functions] @ np.where(is_violated, excess, 0.0) >= ENOUGH_CUT * predicted
        )

    def _accept(self, point: Point, length: float) -> bool:
        previous, multipliers = self.model, self.best_multipliers
        try:
            self.model = self._curvature.model(point, multipliers[self._n :], None)
        except EvaluationError:
            return False
        self.multipliers, self._tested, self.step_length = multipliers, None, length
        self._sides = self._guess_sides(multipliers)
        self._remember(previous.point)
        return True

    def _remember(self, previous: Point) -> None:
        """Keep the last iterate's linearisations, where they differ from the present ones."""
        assert self._cuts is not None
        offset, sides = (
            self.point.x - previous.x,
            np.append(np.sign(self.multipliers[self._n :]), 1.0),
        )
        distance = self._distance(offset)
        turns = abs(self.point.jacobian - previous.jacobian) @ self.model.variable_sizes
        sides[:-1] *= turns > 1e-9 * self.model.row_sizes
        sides[-1] *= not np.array_equal(self.point.gradient, previous.gradient)
        kept = self._cuts[self._cuts.idle < MOST_IDLE].moved(offset, distance)
        self._cuts = (kept + Cuts.through(previous, sides, -offset, distance)).valid(self.model)

    def _distance(self, offset: Array) -> float:
        return largest(offset * ~self.program.dependent / self.model.variable_sizes)
