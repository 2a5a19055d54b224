"""The l1 merit function, `f + penalties'violations`, with a penalty for each row."""

from collections import deque

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.sqp.quadratic import Step
from pyomo_mlfp.nlp.sqp.scaling import Model
from pyomo_mlfp.nlp.sqp.termination import ROUNDING, violations

MARGIN = 1.1
MONOTONE_STEPS = 10
HISTORY = 4
# In scaled units.
LEAST_PENALTY = 1e-4
# The share of the gain in feasibility that the objective may not take back.
FEASIBILITY_SHARE = 0.1


class Merit:
    """Its values and penalties are in the user's units."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._history: deque[tuple[float, Array]] = deque(maxlen=HISTORY)
        self._steps = 0
        self._counted = ~program.defining
        self.penalties = np.zeros(len(program.defining))

    def violations(self, point: Point) -> Array:
        return violations(self._program, point) * self._counted

    def value(self, point: Point) -> float:
        return point.objective + float(self.penalties @ self.violations(point))

    def forget(self) -> None:
        self.penalties = np.zeros(len(self._counted))
        self._history.clear()

    def leeway(self, point: Point) -> float:
        """By how much the step from `point` may raise the merit. Call it once for each step.

        A run that drags on is often in a curved valley, which it follows faster if a step need
        only improve on the worst of the last few iterates.
        """
        self._history.append((point.objective, self.violations(point)))
        self._steps += 1
        if self._steps <= MONOTONE_STEPS:
            return 0.0
        values = [objective + self.penalties @ excess for objective, excess in self._history]
        return float(max(values) - values[-1]) / 2

    def noise(self, model: Model) -> float:
        """The rounding error of a value near the model's point."""
        point = model.point
        rows = self.penalties @ (np.abs(point.constraints) + model.units[len(point.x) :])
        return ROUNDING * (abs(point.objective) + float(rows))

    def update(self, model: Model, step: Step) -> tuple[float, float]:
        """Set the penalties for `step`; the merit's slope and the model's curvature along it.

        A penalty follows its multiplier at once upwards, and by halves downwards.
        """
        quadratic, direction, n = model.quadratic, step.direction, len(step.direction)
        to_user = model.objective_unit / model.units[n:]
        wanted = np.maximum(MARGIN * np.abs(step.multipliers[n:]), LEAST_PENALTY)
        previous = np.minimum(self.penalties / to_user, 100 * np.maximum(wanted, 1.0))
        penalties = np.maximum(wanted, (previous + wanted) / 2) * self._counted
        slope, curvature = float(quadratic.gradient @ direction), quadratic.curvature(direction)
        gains = quadratic.violations() - quadratic.violations(direction)
        gain = float(penalties @ gains)
        lacking = (slope + max(curvature, 0.0) / 2) / (1 - FEASIBILITY_SHARE) - gain
        if lacking > 0 and (total := float(gains @ self._counted)) > 1e-10:
            penalties += min(lacking / total, 10 * penalties.max() + 1.0) * self._counted
            gain = float(penalties @ gains)
        self.penalties = penalties * to_user
        return (slope - gain) * model.objective_unit, curvature * model.objective_unit
