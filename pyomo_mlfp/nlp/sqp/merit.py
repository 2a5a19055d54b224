"""The l1 merit function, `f + penalties'violations`, with a penalty for each row."""

from collections import deque

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.kkt_error import outer_violations
from pyomo_mlfp.nlp.sqp.qp.quadratic import Step
from pyomo_mlfp.nlp.sqp.scaling import ScaledModel


class MeritFunction:
    """Its values and penalties are in the user's units."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._history: deque[tuple[float, Array]] = deque(maxlen=parameters.MERIT_HISTORY)
        self._steps = 0
        self._is_penalised = ~program.defining
        self.penalties = np.zeros(len(program.defining))

    def violations(self, point: Point) -> Array:
        return outer_violations(self._program, point)

    def value(self, point: Point) -> float:
        return point.objective + float(self.penalties @ self.violations(point))

    def reset(self) -> None:
        self.penalties = np.zeros(len(self._is_penalised))
        self._history.clear()

    def allowed_increase(self, point: Point) -> float:
        """By how much the step from `point` may raise the merit. Call it once for each step.

        This makes the line search nonmonotone: a step may rise half way to the worst of the last
        few iterates. Long runs are often in a curved valley, which they then follow faster.
        """
        self._history.append((point.objective, self.violations(point)))
        self._steps += 1
        if self._steps <= parameters.MONOTONE_STEPS:
            return 0.0
        values = [objective + self.penalties @ excess for objective, excess in self._history]
        return float(max(values) - values[-1]) / 2

    def noise(self, model: ScaledModel) -> float:
        """The rounding error of a value near the model's point."""
        point = model.point
        rows = self.penalties @ (np.abs(point.constraints) + model.units[len(point.x) :])
        return parameters.ROUNDING * (abs(point.objective) + float(rows))

    def update_penalties(self, model: ScaledModel, step: Step) -> tuple[float, float]:
        """Set the penalties for `step`; the merit's slope and the model's curvature along it.

        Powell's update, `penalty = max(|y|, (penalty + |y|) / 2)` with a margin on the multiplier
        `y`. All penalties then rise further if the step is not yet a direction of descent.
        """
        quadratic, direction, n = model.quadratic, step.direction, len(step.direction)
        to_user = model.objective_unit / model.units[n:]
        wanted = np.maximum(
            parameters.PENALTY_MARGIN * np.abs(step.multipliers[n:]), parameters.MIN_PENALTY
        )
        previous = np.minimum(self.penalties / to_user, 100 * np.maximum(wanted, 1.0))
        penalties = np.maximum(wanted, (previous + wanted) / 2) * self._is_penalised
        slope, curvature = float(quadratic.gradient @ direction), quadratic.curvature(direction)
        gains = quadratic.violations() - quadratic.violations(direction)
        gain = float(penalties @ gains)
        shortfall = (slope + max(curvature, 0.0) / 2) / (1 - parameters.FEASIBILITY_SHARE) - gain
        if shortfall > 0 and (total := float(gains @ self._is_penalised)) > 1e-10:
            penalties += min(shortfall / total, 10 * penalties.max() + 1.0) * self._is_penalised
            gain = float(penalties @ gains)
        self.penalties = penalties * to_user
        return (slope - gain) * model.objective_unit, curvature * model.objective_unit
