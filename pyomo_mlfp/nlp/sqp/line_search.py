"""Armijo backtracking on the merit function, with a second-order correction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program
from pyomo_mlfp.nlp.sqp.merit import Merit
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.scaling import Model, ProgramScaling
from pyomo_mlfp.nlp.sqp.subproblem import Proposal

ARMIJO = 1e-4
MOST_TRIALS = 40
# In units of the variables: a shorter step changes nothing.
SHORTEST = 1e-15
# The share of its distance that a variable keeps from a bound at which evaluation fails.
CLEARANCE = 1e-2
# A step that promises less than this share of the objective may be hidden by noise.
NEGLIGIBLE = 1e-10


class TrialIterate(NamedTuple):
    point: Point
    length: float
    decrease: float


class LineSearch:
    def __init__(self, program: Program, scaling: ProgramScaling, merit: Merit) -> None:
        self._program, self._merit = program, merit
        n = len(program.lower)
        self._lower, self._upper = scaling.lower[:n], scaling.upper[:n]
        # The variables whose bounds are suspected to lie outside a function's domain.
        self._guarded: Mask | None = None
        # No step raises a violation beyond this multiple of its row's size.
        self._violation_limit = 10.0
        self.last_error: EvaluationError | None = None

    def tighten(self) -> None:
        """After a restoration, keep closer to the constraints."""
        self._violation_limit = max(self._violation_limit / 10, 1e-4)

    def evaluate(self, model: Model, direction: Array) -> Point | None:
        """The point a scaled step away, within the bounds; None where the program has no value."""
        program, here, n = self._program, model.point.x, len(direction)
        x = np.minimum(np.maximum(here + direction * model.units[:n], self._lower), self._upper)
        reach = 1e-12 * largest(direction)
        x = np.where(direction - reach <= model.quadratic.lower[:n], self._lower, x)
        x = np.where(direction + reach >= model.quadratic.upper[:n], self._upper, x)
        if self._guarded is not None:
            on_bound = (x <= self._lower) | (x >= self._upper)
            x = np.where(on_bound & self._guarded, x + CLEARANCE * (here - x), x)
        try:
            point = program.at(x, model.point)
            if not np.isfinite(point.objective + point.constraints.sum()):
                raise EvaluationError("a value is not finite")
        except EvaluationError as error:
            return self.evaluate(model, direction) if self.blame_bounds(model, x, error) else None
        return point

    def blame_bounds(self, model: Model, x: Array, error: EvaluationError) -> bool:
        """Keep clear of the bounds that `x` has just reached; whether any is new."""
        self.last_error = error
        reached = ((x <= self._lower) | (x >= self._upper)) & (x != model.point.x)
        if self._guarded is not None:
            reached &= ~self._guarded
        if reached.any():
            self._guarded = reached if self._guarded is None else reached | self._guarded
        return bool(reached.any())

    def trials(self, model: Model, proposal: Proposal, slope: float) -> Iterator[TrialIterate]:
        """Acceptable points, ever nearer. The caller goes on if one has no derivatives."""
        merit, direction = self._merit, proposal.step.direction
        start, allowance = merit.value(model.point), merit.noise(model) + merit.leeway(model.point)
        negligible = NEGLIGIBLE * (abs(start) + model.objective_unit)
        length, size, bend = 1.0, largest(direction), None
        for _ in range(MOST_TRIALS):
            step = length * direction if bend is None else length * (direction + length * bend)
            point = self.evaluate(model, step)
            shrink = 0.25
            if point is not None:
                change = merit.value(point) - start
                enough = ARMIJO * length * slope + allowance
                if length == 1 and -slope <= negligible:
                    enough += negligible
                if change <= enough and self._is_within_limit(model, point):
                    guarded = self._guarded
                    yield TrialIterate(point, length, -change)
                    if self._guarded is not guarded:
                        continue
                elif length == 1 and bend is None:
                    bend = self._bend(model, proposal, point, change)
                    if bend is not None:
                        continue
                if change > enough:
                    shrink = min(max(slope * length / (2 * (slope * length - change)), 0.1), 0.5)
            length *= shrink
            if length * size < SHORTEST:
                return

    def row_errors(self, model: Model, point: Point) -> Array:
        """By how much the linearised rows miss at `point`, scaled."""
        n, units = len(point.x), model.units
        change = (point.constraints - model.point.constraints) / units[n:]
        return change - model.quadratic.jacobian @ ((point.x - model.point.x) / units[:n])

    def _is_within_limit(self, model: Model, point: Point) -> bool:
        sizes = np.maximum(model.row_sizes, 1.0)
        worst = largest(self._merit.violations(point) / sizes)
        if worst <= self._violation_limit:
            return True
        return worst <= largest(self._merit.violations(model.point) / sizes)

    def _bend(self, model: Model, proposal: Proposal, point: Point, change: float) -> Array | None:
        """The second-order correction, if the rows' curvature is to blame and it is short."""
        (direction, multipliers), errors = proposal.step, self.row_errors(model, point)
        cost = self._merit.penalties @ self._merit.violations(point)
        if self._program.dependent.any():
            # Dependent variables have taken up the errors, at the objective's expense.
            cost += model.objective_unit * np.abs(multipliers[len(direction) :]) @ np.abs(errors)
        if not cost > max(change, 0.0) / 2:
            return None
        corrected = proposal.corrected(errors)
        if corrected is None or largest(corrected - direction) > largest(direction):
            return None
        return corrected - direction
