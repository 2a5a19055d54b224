"""Leaving a KKT point that is no minimum."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import Point
from pyomo_mlfp.nlp.sqp.line_search import LineSearch
from pyomo_mlfp.nlp.sqp.merit import Merit
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.scaling import Model
from pyomo_mlfp.nlp.sqp.start import scattered
from pyomo_mlfp.nlp.sqp.subproblem import doubtful_directions, nearest

# A constraint with a smaller scaled multiplier may be left.
BINDING = 1e-7
LENGTHS = (1.0, 0.1, 0.01)
# Of the objective's size.
WORTHWHILE = 1e-7
PENALTY = 10.0


class Escape:
    """Probes the directions of negative curvature, and flat ones, where higher orders decide."""

    def __init__(self, model: Model, multipliers: Array, merit: Merit, search: LineSearch) -> None:
        self._model, self._merit, self._search = model, merit, search
        quadratic, n = model.quadratic, len(model.point.x)
        self._held: Mask = (np.abs(multipliers) > BINDING) | (quadratic.lower == quadratic.upper)
        self._prices = model.unscaled(multipliers)[n:]
        self._penalties = model.unscaled(2 * np.abs(multipliers) + PENALTY)[n:]

    def lower_point(self, *, knows_curvature: bool) -> Point | None:
        """A point near by that is clearly better, if one is found."""
        quadratic, n = self._model.quadratic, len(self._model.point.x)
        inwards = np.where(quadratic.upper[:n] < -quadratic.lower[:n], -1.0, 1.0)
        guesses = np.array([inwards * (1 + scattered(n) / 4), scattered(n)])
        if not knows_curvature:
            quadratic = replace(quadratic, hessian=0 * quadratic.hessian, low_rank=None)
        for direction in doubtful_directions(quadratic, self._held, guesses):
            if (size := largest(direction)) > 1e-6:
                for sign in (1.0, -1.0):
                    if (point := self._probe(sign * direction / size)) is not None:
                        return point
        return None

    def _probe(self, direction: Array) -> Point | None:
        model, quadratic = self._model, self._model.quadratic
        lower = np.where(self._held, 0.0, np.minimum(quadratic.lower, 0.0))
        upper = np.where(self._held, 0.0, np.maximum(quadratic.upper, 0.0))
        step = nearest(quadratic, direction, lower, upper)
        if step is None or largest(step.direction) < 1e-6:
            return None
        goal = model.point.objective + float(
            np.abs(self._prices) @ self._merit.violations(model.point)
        )
        goal -= WORTHWHILE * model.objective_size + 1e-10 * abs(goal)
        for length in LENGTHS:
            if (
                point := self._follow_rows(length * step.direction, lower, upper, goal)
            ) is not None:
                return point
        return None

    def _follow_rows(self, step: Array, lower: Array, upper: Array, goal: float) -> Point | None:
        """Take `step`, bent back onto the rows while the Lagrangian promises a gain."""
        model, bent = self._model, step
        for _ in range(4):
            if (point := self._search.evaluate(model, bent)) is None:
                return None
            if self._value(point) < goal:
                return point
            if (
                point.objective + self._prices @ (point.constraints - model.point.constraints)
                >= goal
            ):
                return None
            errors = np.pad(self._search.row_errors(model, point), (len(step), 0))
            if (
                corrected := nearest(model.quadratic, step, lower - errors, upper - errors)
            ) is None:
                return None
            bent = corrected.direction
        return None

    def _value(self, point: Point) -> float:
        return point.objective + float(self._penalties @ self._merit.violations(point))
