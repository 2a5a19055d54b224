"""Jumps at a threshold of one variable, as between the leaves of a tree, treated as bounds."""

from collections.abc import Callable

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.starts import scattered

MeritOfPoint = Callable[[Point], float]


def before_jump(
    along: Callable[[float], Point | None],
    merit: MeritOfPoint,
    good: tuple[float, Point],
    bad: float,
) -> Point | None:
    """Bisect between two step sizes for the last point before a jump up; None if none."""
    (low, point), high, beyond = good, bad, along(bad)
    if beyond is None:
        return None
    first_rise = merit(beyond) - merit(point)
    while high - low > parameters.JUMP_PRECISION:
        if not merit(beyond) - merit(point) > abs(first_rise) / 20:
            return None
        middle = (low + high) / 2
        if (trial := along(middle)) is None:
            return None
        if merit(trial) <= merit(point):
            low, point = middle, trial
        else:
            high, beyond = middle, trial
    return point


class JumpBounds:
    """Puts a temporary bound on each variable in which the merit function jumps up."""

    def __init__(self, iterate: Iterate, merit: MeritOfPoint) -> None:
        self._iterate, self._program, self._merit = iterate, iterate.program, merit
        # A direction that leads away from all the jumps.
        self._retreat = np.zeros(iterate.n)

    def add(self, direction: Array) -> bool:
        """Bound the variables that meet a jump in `direction`; whether there are any."""
        scaling = self._iterate.scaling
        self._retreat = np.where(direction > 0, -1.0, 1.0) * (1 + scattered(len(direction)) / 4)
        for column, side in scaling.temporary_bounds:
            self._retreat[column] = -side
        moving = np.flatnonzero((direction != 0) & ~self._program.dependent)[
            : parameters.MAX_JUMP_VARIABLES
        ]
        bounds = [(int(column), float(np.sign(direction[column]))) for column in moving]
        bounds = [bound for bound in bounds if self._jumps(*bound)]
        for column, side in bounds:
            scaling.add_bound(column, side, self._iterate.point.x[column])
        return bool(bounds)

    def remove_stale(self) -> bool:
        """Remove the bounds that have no jump behind them at this point; whether there are any."""
        scaling = self._iterate.scaling
        stale = [bound for bound in scaling.temporary_bounds if not self._jumps(*bound)]
        for bound in stale:
            scaling.remove_bound(*bound)
        return bool(stale)

    def _jumps(self, column: int, side: float) -> bool:
        """Whether there is a jump at the variable's value, also once the others move a little."""
        model, merit = self._iterate.model, self._merit
        x, sizes = model.point.x, model.variable_sizes
        aside = self._retreat * parameters.ALONG_JUMP * sizes
        aside[column] = 0.0
        across = np.zeros(len(x))
        across[column] = side * parameters.ACROSS_JUMP * sizes[column]

        def at(x: Array) -> float:
            inside = np.clip(x, self._program.lower, self._program.upper)
            return merit(self._program.at(inside, model.point))

        least = parameters.MIN_JUMP * model.objective_unit
        try:
            if not at(x + across) - merit(model.point) > least:
                return False
            return at(x + aside + across) - at(x + aside) > least
        except EvaluationError:
            return False
