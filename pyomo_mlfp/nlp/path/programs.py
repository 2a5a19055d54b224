"""The outer problem that a simulation leaves: dense and reduced, or sparse and lifted."""

from collections.abc import Callable
from contextlib import suppress
from typing import cast

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint
from pyomo_mlfp.nlp.ordering.matching import NOTHING_DEPENDS
from pyomo_mlfp.nlp.path.layout import OuterLayout
from pyomo_mlfp.nlp.path.points import LiftedPoint, ReducedPoint
from pyomo_mlfp.nlp.path.reduction import Reduction
from pyomo_mlfp.nlp.path.simulation import ForwardSimulation, Simulation
from pyomo_mlfp.nlp.program import EvaluationError, Point

# Beyond these, dense steps cost more than sparse ones on the lifted problem.
_MOST_DENSE_VARIABLES = 100
MOST_DENSE_ENTRIES = 5_000_000
_MOST_ENDS = 8
_FOLD_GROWTH = 1e5

AnyPoint = ReducedPoint | LiftedPoint


class PathProgram:
    """A `Program` whose every point satisfies the simulation's equations."""

    def __init__(
        self, simulation: Simulation, start: Array | EquationPoint, *, lifted: bool | None = None
    ) -> None:
        """`start` is a point of the full space, or a solution of the inner equations."""
        self.simulation = simulation
        space, problem = simulation.space, simulation.space.problem
        self.layout = layout = OuterLayout(space, simulation.matching)
        self.is_sparse = _suits_lifting(layout) if lifted is None else lifted
        self.is_smooth = space.is_smooth
        self.objective_scale = problem.objective_scale
        self.reduction = Reduction(simulation, layout, lifted=self.is_sparse)
        self.variables = self.reduction.variables
        self._first_state = start if isinstance(start, EquationPoint) else None
        self.full_start = start.x if isinstance(start, EquationPoint) else start
        self.start = self.full_start[self.variables]
        self.lower, self.upper = problem.lower[self.variables], problem.upper[self.variables]
        self.dependent = np.arange(self.variables.size) >= layout.independent.size
        if self.is_sparse:
            self.lower[self.dependent], self.upper[self.dependent] = -np.inf, np.inf

        lower, upper = problem.lower, problem.upper
        if isinstance(start, EquationPoint) and self.reduction.has_noisy_bounds:
            lower, upper = _with_slack(start)
        rows = layout.all_rows if self.is_sparse else layout.outer_rows
        self.constraint_lower = rows(space.constraint_lower, lower)
        self.constraint_upper = rows(space.constraint_upper, upper)
        self.defining = np.arange(self.constraint_lower.size) >= layout.n_outer
        row_scale, variable_scale = layout.scales()
        self.constraint_scale = rows(row_scale, variable_scale)
        self.variable_scale = variable_scale[self.variables]

        # Called with each iterate before the first step from it, and may end the run by raising.
        self.watch: Callable[[AnyPoint], None] | None = None
        self.iterate: AnyPoint | None = None
        self.n_iterates = 0
        self._latest: AnyPoint | None = None
        self._first_point: AnyPoint | None = None
        # Where earlier attempts ended, since the outer level may return the best of them.
        self._ends: list[AnyPoint | None] = []

    def at(self, x: Array, near: Point | None = None) -> AnyPoint:
        origin = cast(AnyPoint | None, near)
        if origin is None:
            self._ends = [self._latest, self.iterate, *self._ends[:_MOST_ENDS]]
        elif origin is not self.iterate:
            self.iterate = origin
            self.n_iterates += 1
            if self.watch is not None:
                self.watch(origin)
        kind = LiftedPoint if self.is_sparse else ReducedPoint
        self._latest = kind(self.reduction, self._simulate(x, origin))
        if self._first_point is None and self._first_state is not None:
            self._first_point = self._latest
        return self._latest

    def _simulate(self, x: Array, origin: AnyPoint | None) -> FullSpacePoint | EquationPoint:
        full = (self.full_start if origin is None else origin.evaluation.x).copy()
        if isinstance(self.simulation, ForwardSimulation):
            full[self.variables] = x
            return self.simulation.run(full)
        if isinstance(origin, ReducedPoint):
            full[self.layout.columns] += origin.tangent @ (x - origin.x)
        full[self.variables] = x
        if origin is not None:
            return self.simulation.run_near(full, origin.state)
        if self._first_state is not None:
            if np.array_equal(x, self.start):
                return self._first_state
            with suppress(EvaluationError):
                return self.simulation.run_near(full, self._first_state)
        return self.simulation.run_cold(full)

    def is_at_fold(self, x: Array) -> bool:
        """Whether the dependent variables have become far more sensitive than at the start."""
        first = self._first_point
        if not (isinstance(first, ReducedPoint) and x.size):
            return False
        point = cast(ReducedPoint, self.recall(x))
        before, after = (
            np.abs(each.tangent[x.size :] * np.maximum(np.abs(each.x), np.abs(first.x)))
            / each.state.scale[:, None]
            for each in (first, point)
        )
        return bool(after.max() > _FOLD_GROWTH * max(1.0, before.max()))

    def recall(self, x: Array) -> AnyPoint:
        """The point at which a run ended, without a new simulation if it is a recent one."""
        for point in (self._latest, self.iterate, *self._ends):
            if point is not None and np.array_equal(point.x, x):
                return point
        return self.at(x, self.iterate)


def full_space_program(space: FullSpace, start: Array) -> PathProgram:
    """The program in which nothing is dependent, and links are equality constraints."""
    return PathProgram(ForwardSimulation(space, NOTHING_DEPENDS, []), start)


def _with_slack(first: EquationPoint) -> tuple[Array, Array]:
    """The bounds of the full space, with the slack that dependent variables are allowed.

    Unless the problem asks for a tolerance, only bounds that the first point needs it for get it.
    """
    equations, problem = first.equations, first.equations.space.problem
    is_missed = (first.room < 0) & (-first.room <= equations.bound_slack)
    slack = np.zeros(first.x.size)
    slack[equations.columns] = equations.bound_slack * (
        is_missed | (problem.bound_relax_factor > 0)
    )
    slack *= problem.lower < problem.upper
    return problem.lower - slack, problem.upper + slack


def _suits_lifting(layout: OuterLayout) -> bool:
    size = layout.independent.size
    if size <= _MOST_DENSE_VARIABLES:
        return size * max(layout.shape) > MOST_DENSE_ENTRIES
    # A wide link fills the matrices whichever way they are stored.
    widths = [
        link.inputs.shape[1] for link in layout.space.problem.links if link.jacobian_pattern is None
    ]
    return 2 * max(widths, default=0) < size or size * max(layout.shape) > MOST_DENSE_ENTRIES
