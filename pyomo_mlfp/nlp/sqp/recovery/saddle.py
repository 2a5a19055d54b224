"""Leaving a KKT point that is no minimum."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import Point
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.kkt_error import outer_violations
from pyomo_mlfp.nlp.sqp.line_search import LineSearch
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.qp.solvers import nonconvex_directions, project
from pyomo_mlfp.nlp.sqp.starts import scattered


class SaddleEscape:
    """Tries steps along directions of negative curvature, and of none, in the critical cone."""

    def __init__(self, iterate: Iterate, multipliers: Array, line_search: LineSearch) -> None:
        self._iterate, self._search = iterate, line_search
        self._model = model = iterate.model
        quadratic, n = model.quadratic, len(model.point.x)
        self._held: Mask = (np.abs(multipliers) > parameters.STRONGLY_ACTIVE) | (
            quadratic.lower == quadratic.upper
        )
        self._multipliers = model.unscaled(multipliers)[n:]
        self._penalties = model.unscaled(2 * np.abs(multipliers) + parameters.ESCAPE_PENALTY)[n:]

    def lower_point(self) -> Point | None:
        """A point near by that is clearly better, if one is found."""
        quadratic, n = self._model.quadratic, len(self._model.point.x)
        inwards = np.where(quadratic.upper[:n] < -quadratic.lower[:n], -1.0, 1.0)
        guesses = np.array([inwards * (1 + scattered(n) / 4), scattered(n)])
        if not self._iterate.has_exact_hessian:
            quadratic = replace(quadratic, hessian=0 * quadratic.hessian, low_rank=None)
        for direction in nonconvex_directions(quadratic, self._held, guesses):
            if (size := max_norm(direction)) > 1e-6:
                for sign in (1.0, -1.0):
                    if (point := self._probe(sign * direction / size)) is not None:
                        return point
        return None

    def _probe(self, direction: Array) -> Point | None:
        model, quadratic = self._model, self._model.quadratic
        lower = np.where(self._held, 0.0, np.minimum(quadratic.lower, 0.0))
        upper = np.where(self._held, 0.0, np.maximum(quadratic.upper, 0.0))
        step = project(quadratic, direction, lower, upper)
        if step is None or max_norm(step.direction) < 1e-6:
            return None
        violations = outer_violations(self._iterate.program, model.point)
        goal = model.point.objective + float(np.abs(self._multipliers) @ violations)
        goal -= parameters.ESCAPE_GAIN * model.objective_size + parameters.NEGLIGIBLE * abs(goal)
        # Strong curvature shows that the variables' sizes are too large for such a step.
        reach = min(1.0, 10 / (abs(quadratic.curvature(step.direction)) ** 0.5 or 1.0))
        for length in parameters.ESCAPE_LENGTHS:
            point = self._follow_rows(reach * length * step.direction, lower, upper, goal)
            if point is not None:
                return point
        return None

    def _follow_rows(self, step: Array, lower: Array, upper: Array, goal: float) -> Point | None:
        """Take `step`, with second-order corrections for as long as the Lagrangian falls."""
        model, trial_step = self._model, step
        for _ in range(4):
            if (point := self._search.evaluate(model, trial_step)) is None:
                return None
            if self._merit(point) < goal:
                return point
            change = point.constraints - model.point.constraints
            if point.objective + self._multipliers @ change >= goal:
                return None
            errors = np.pad(self._search.row_errors(model, point), (len(step), 0))
            corrected = project(model.quadratic, step, lower - errors, upper - errors)
            if corrected is None:
                return None
            trial_step = corrected.direction
        return None

    def _merit(self, point: Point) -> float:
        return point.objective + float(
            self._penalties @ outer_violations(self._iterate.program, point)
        )
