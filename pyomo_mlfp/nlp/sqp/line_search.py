"""Armijo backtracking on the merit function, with a second-order correction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.merit import MeritFunction
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.scaling import ProgramScaling, ScaledModel
from pyomo_mlfp.nlp.sqp.step import SubproblemSolution


class TrialIterate(NamedTuple):
    point: Point
    length: float
    reduction: float


class LineSearch:
    def __init__(self, program: Program, scaling: ProgramScaling, merit: MeritFunction) -> None:
        self._program, self._merit = program, merit
        n = len(program.lower)
        self._lower, self._upper = scaling.lower[:n], scaling.upper[:n]
        # The variables whose bounds are suspected to lie outside a function's domain.
        self._guarded: Mask | None = None
        self.last_error: EvaluationError | None = None

    def evaluate(self, model: ScaledModel, direction: Array) -> Point | None:
        """The point a scaled step away, within the bounds; None where the program has no value."""
        program, here, n = self._program, model.point.x, len(direction)
        x = np.minimum(np.maximum(here + direction * model.units[:n], self._lower), self._upper)
        reach = 1e-12 * max_norm(direction)
        x = np.where(direction - reach <= model.quadratic.lower[:n], self._lower, x)
        x = np.where(direction + reach >= model.quadratic.upper[:n], self._upper, x)
        if self._guarded is not None:
            on_bound = (x <= self._lower) | (x >= self._upper)
            x = np.where(on_bound & self._guarded, x + parameters.CLEARANCE * (here - x), x)
        try:
            point = program.at(x, model.point)
            if not np.isfinite(point.objective + point.constraints.sum()):
                raise EvaluationError("a value is not finite")
        except EvaluationError as error:
            return (
                self.evaluate(model, direction) if self.avoid_new_bounds(model, x, error) else None
            )
        return point

    def avoid_new_bounds(self, model: ScaledModel, x: Array, error: EvaluationError) -> bool:
        """After a failure at `x`, keep clear of the bounds that it reached; whether any is new."""
        self.last_error = error
        reached = ((x <= self._lower) | (x >= self._upper)) & (x != model.point.x)
        if self._guarded is not None:
            reached &= ~self._guarded
        if reached.any():
            self._guarded = reached if self._guarded is None else reached | self._guarded
        return bool(reached.any())

    def acceptable_points(
        self, model: ScaledModel, subproblem: SubproblemSolution, slope: float
    ) -> Iterator[TrialIterate]:
        """The points of `x + a*d + a**2*correction` that meet Armijo's condition, as `a` falls.

        The caller takes the first that has derivatives.
        """
        merit, direction = self._merit, subproblem.step.direction
        start, allowance = (
            merit.value(model.point),
            merit.noise(model) + merit.allowed_increase(model.point),
        )
        negligible = parameters.NEGLIGIBLE * (abs(start) + model.objective_unit)
        length, size, correction = 1.0, max_norm(direction), None
        for _ in range(parameters.MAX_TRIALS):
            step = (
                length * direction
                if correction is None
                else length * (direction + length * correction)
            )
            point = self.evaluate(model, step)
            shrink = 0.25
            if point is not None:
                change = merit.value(point) - start
                enough = parameters.ARMIJO * length * slope + allowance
                if length == 1 and -slope <= negligible:
                    enough += negligible
                if change <= enough:
                    guarded = self._guarded
                    yield TrialIterate(point, length, -change)
                    if self._guarded is not guarded:
                        continue
                elif length == 1 and correction is None:
                    correction = self._correction(model, subproblem, point, change)
                    if correction is not None:
                        continue
                if change > enough:  # Go to the minimum of the interpolating parabola.
                    shrink = min(max(slope * length / (2 * (slope * length - change)), 0.1), 0.5)
            length *= shrink
            if length * size < parameters.MIN_STEP:
                return

    def row_errors(self, model: ScaledModel, point: Point) -> Array:
        """The scaled error of the rows' linearisation at `point`."""
        n, units = len(point.x), model.units
        change = (point.constraints - model.point.constraints) / units[n:]
        return change - model.quadratic.jacobian @ ((point.x - model.point.x) / units[:n])

    def _correction(
        self, model: ScaledModel, subproblem: SubproblemSolution, point: Point, change: float
    ) -> Array | None:
        """The second-order correction, if the rows' curvature spoilt the step and it is short."""
        (direction, multipliers), errors = subproblem.step, self.row_errors(model, point)
        cost = self._merit.penalties @ self._merit.violations(point)
        if self._program.dependent.any():
            # Dependent variables have taken up the errors, at the objective's expense.
            cost += model.objective_unit * np.abs(multipliers[len(direction) :]) @ np.abs(errors)
        if not cost > max(change, 0.0) / 2:
            return None
        corrected = subproblem.corrected(errors)
        if corrected is None or max_norm(corrected - direction) > max_norm(direction):
            return None
        return corrected - direction
