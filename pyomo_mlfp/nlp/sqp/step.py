"""The search direction: the solution of the convexified subproblem, elastic where it must be."""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, Step, max_norm
from pyomo_mlfp.nlp.sqp.qp.solvers import convexify, solve, solve_elastic


@dataclass(slots=True)
class SubproblemSolution:
    """A step, and the convex problem that it solves."""

    step: Step
    convex: QuadraticProgram
    is_strictly_convex: bool = False
    elastic_penalties: Array | None = None

    def corrected(self, row_errors: Array) -> Array | None:
        """The direction with a second-order correction, from the rows' linearisation errors."""
        shifted, active_set = self.convex.shifted(row_errors), np.sign(self.step.multipliers)
        if self.elastic_penalties is None:
            step = solve(shifted, active_set)
        else:
            step = solve_elastic(shifted, active_set, self.elastic_penalties)
        return None if step is None else step.direction


class SubproblemSolver:
    """Solves the subproblems of one run, and adapts the penalty of the elastic mode.

    Inconsistent rows, or multipliers above the penalty (the sign of nearly inconsistent rows),
    make the `relaxable` rows elastic. Rows after those that `relaxable` covers never are.
    """

    def __init__(self, relaxable: Mask) -> None:
        self._relaxable = relaxable
        self._penalty, self._increases = parameters.INITIAL_ELASTIC_PENALTY, 0

    def solve(
        self, quadratic: QuadraticProgram, active_set: Array, radius: float
    ) -> SubproblemSolution | None:
        """None if no step lowers the violation of the linearised rows enough."""
        convex, is_strictly_convex = convexify(quadratic, active_set, radius)
        step, (m, n) = solve(convex, active_set), quadratic.jacobian.shape
        relaxable, initial = self._relaxable, parameters.INITIAL_ELASTIC_PENALTY
        if m > len(relaxable):
            relaxable = np.pad(relaxable, (0, m - len(relaxable)))
        needed = np.inf if step is None else max_norm(step.multipliers[n:] * relaxable)
        penalty = self._penalty * max(1.0, float(np.abs(quadratic.gradient).sum()))
        if needed > penalty:
            penalties = np.where(relaxable, penalty, np.inf)
            elastic = solve_elastic(convex, active_set, penalties)
            # Bounds that rounding or the data make slightly inconsistent must not block every step.
            ignored = parameters.ON_BOUND if step is None else 0.0
            if elastic is not None and _lowers_violation(quadratic, elastic.direction, ignored):
                # Multipliers that cancel each other grow to the penalty, so the lowest is best.
                self._lower_penalty(max(self._penalty / 3, parameters.MIN_ELASTIC_PENALTY))
                return SubproblemSolution(elastic, convex, elastic_penalties=penalties)
            if step is not None or self._penalty < initial:
                self._penalty, self._increases = 10 * self._penalty, self._increases + 1
        elif self._penalty > initial:
            self._lower_penalty(max(self._penalty / 2, 10 * needed, initial))
        return step and SubproblemSolution(step, convex, is_strictly_convex)

    def _lower_penalty(self, penalty: float) -> None:
        if self._increases < parameters.MAX_PENALTY_INCREASES:
            self._penalty = min(self._penalty, penalty)


def _lowers_violation(quadratic: QuadraticProgram, direction: Array, ignored: float) -> bool:
    before, after = quadratic.violations(), quadratic.violations(direction)
    allowed = (1 - parameters.MIN_ELASTIC_PROGRESS) * before.sum() + 1e-11
    return bool(after[after > ignored].sum() <= allowed)
