"""Jumps at a threshold of one variable, as between the leaves of a tree, treated as bounds."""

from collections.abc import Callable

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program
from pyomo_mlfp.nlp.sqp.scaling import Model, ProgramScaling
from pyomo_mlfp.nlp.sqp.start import scattered

# In units of the variables: how closely a jump is located, how far it is stepped across, and how
# far the other variables move to show that it is not slanted.
PRECISION, ACROSS, ASIDE = 1e-11, 1e-9, 1e-6
# Of the objective's unit: a smaller rise may be a slope.
LEAST_JUMP = 1e-6
MOST_VARIABLES = 200

Measure = Callable[[Point], float]


def before_jump(
    along: Callable[[float], Point | None], measure: Measure, good: tuple[float, Point], bad: float
) -> Point | None:
    """The last point before the measure jumps up between two step sizes; None if it does not."""
    (low, point), high, beyond = good, bad, along(bad)
    if beyond is None:
        return None
    first_rise = measure(beyond) - measure(point)
    while high - low > PRECISION:
        if not measure(beyond) - measure(point) > abs(first_rise) / 20:
            return None
        middle = (low + high) / 2
        if (trial := along(middle)) is None:
            return None
        if measure(trial) <= measure(point):
            low, point = middle, trial
        else:
            high, beyond = middle, trial
    return point


class Walls:
    """Temporary bounds, written into those of `scaling`."""

    def __init__(self, program: Program, scaling: ProgramScaling) -> None:
        self._program, self._scaling = program, scaling
        # Each is a variable and a side.
        self.standing: set[tuple[int, float]] = set()
        # A move away from all walls.
        self._retreat = np.zeros(len(program.start))

    def build(self, model: Model, direction: Array, measure: Measure) -> bool:
        """In front of each variable that cannot move in `direction` for a jump; whether any."""
        self._retreat = np.where(direction > 0, -1.0, 1.0) * (1 + scattered(len(direction)) / 4)
        for column, side in self.standing:
            self._retreat[column] = -side
        moving = np.flatnonzero((direction != 0) & ~self._program.dependent)[:MOST_VARIABLES]
        walls = [(int(column), float(np.sign(direction[column]))) for column in moving]
        walls = [wall for wall in walls if self._jumps(model, *wall, measure)]
        for column, side in walls:
            bounds = self._scaling.upper if side > 0 else self._scaling.lower
            bounds[column] = model.point.x[column]
        self.standing.update(walls)
        return bool(walls)

    def review(self, model: Model, measure: Measure) -> bool:
        """Remove those behind which there is no jump at this point; whether any."""
        gone = {wall for wall in self.standing if not self._jumps(model, *wall, measure)}
        self._remove(gone)
        return bool(gone)

    def clear(self) -> None:
        self._remove(set(self.standing))

    def _remove(self, walls: set[tuple[int, float]]) -> None:
        for column, side in walls:
            if side > 0:
                self._scaling.upper[column] = self._program.upper[column]
            else:
                self._scaling.lower[column] = self._program.lower[column]
        self.standing -= walls

    def _jumps(self, model: Model, column: int, side: float, measure: Measure) -> bool:
        """At this value of the variable, and still when the others are moved a little."""
        x, sizes = model.point.x, model.variable_sizes
        aside = self._retreat * ASIDE * sizes
        aside[column] = 0.0
        across = np.zeros(len(x))
        across[column] = side * ACROSS * sizes[column]

        def at(x: Array) -> float:
            inside = np.clip(x, self._program.lower, self._program.upper)
            return measure(self._program.at(inside, model.point))

        least = LEAST_JUMP * model.objective_unit
        try:
            if not at(x + across) - measure(model.point) > least:
                return False
            return at(x + aside + across) - at(x + aside) > least
        except EvaluationError:
            return False
