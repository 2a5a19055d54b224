"""The feasible-path method, from a whole problem to its solution."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.system import Equations
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.multistart import multistart
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.path.automatic import equations_for_path, optimize
from pyomo_mlfp.nlp.path.layout import OuterLayout
from pyomo_mlfp.nlp.path.phases import Phases, better_of
from pyomo_mlfp.nlp.path.result import WarmStart, unconverged
from pyomo_mlfp.nlp.path.run import follow_path
from pyomo_mlfp.nlp.path.simulation import Simulation, plan_simulation
from pyomo_mlfp.nlp.path.square import simulate
from pyomo_mlfp.nlp.path.warm_chain import is_long_chain, solve_warm_chain
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.nlp.settings import Settings

# For finishing in the full space from where a path ended, before the solver starts again.
_FINISHING_ITERATIONS = 25


def solve(
    problem: Problem,
    settings: Settings,
    *,
    multipliers: Array | None = None,
    previous: Solution | None = None,
) -> Solution:
    """Solve `problem`; the solution has an entry for each variable and each row of the algebra.

    A `previous` solution of a problem of the same shape, or just its `multipliers`, makes the
    first start a warm one.

    Raises:
        ValueError: The independent variables are too many, too few or a singular choice.
    """
    warm = None if multipliers is None else WarmStart(multipliers)
    if previous is not None:
        warm = WarmStart.after(previous)
    method = _SharedPlan(FullSpace(problem), warm)
    if settings.multistart <= 1:
        return method.solve_from(problem.start, settings)
    independent = OuterLayout(method.space, method.simulation.matching).independent
    return multistart(method.solve_from, problem, independent, settings)


class _SharedPlan:
    """What the starts of one solve share."""

    def __init__(self, space: FullSpace, warm: WarmStart | None) -> None:
        self.space, self._warm = space, warm
        self.equations = equations_for_path(space)

    @cached_property
    def simulation(self) -> Simulation:
        return plan_simulation(self.space)

    def solve_from(self, start: Array, settings: Settings) -> Solution:
        warm, self._warm = self._warm, None
        start = np.minimum(np.maximum(start, self.space.problem.lower), self.space.problem.upper)
        phases = Phases(settings, warm)
        # Trial points may overflow or leave a function's domain, which only shortens the step.
        with np.errstate(all="ignore"):
            if self.equations is not None and settings.max_iter and not phases.deadline.has_passed:
                solution = self._on_own_path(self.equations, start, phases)
            elif warm is not None and warm.of_links is not None and is_long_chain(self.space):
                solution = solve_warm_chain(self.space, start, phases, self._on_given_path)
            else:
                solution = self._on_given_path(start, phases)
        return replace(solution, iterations=phases.iterations)

    def _on_given_path(self, start: Array, phases: Phases) -> Solution:
        """The path of the links, and of the user's independent variables if there are any."""
        return follow_path(self.simulation, start, phases)

    def _on_own_path(self, equations: Equations, start: Array, phases: Phases) -> Solution:
        """The path of all equalities, and where that fails the given one."""
        method = simulate if equations.rows.size == equations.columns.size else optimize
        try:
            start = _with_links_computed(self.space, start)
            end = method(equations, start, phases)
        except KeyboardInterrupt:
            return unconverged(self.space, start, Status.INTERRUPTED)
        if isinstance(end, Solution):
            return end
        phases.log(end.announce)
        if end.start is not start:
            with phases.limited_to(_FINISHING_ITERATIONS):
                finish = self._on_given_path(end.start, phases)
            if finish.status in (Status.OPTIMAL, Status.UNBOUNDED, Status.INTERRUPTED):
                return finish
            phases.log("Starting again from the given start.")
        full = self._on_given_path(start, phases)
        return full if end.dead_end is None else better_of(end.dead_end, full)


def _with_links_computed(space: FullSpace, x: Array) -> Array:
    """Otherwise the user's inputs would be moved to suit outputs that nobody has set."""
    problem = space.problem
    if not (space.outputs.size or problem.definitions.rows.size):
        return x
    try:
        return forward_pass(problem, x, keep=problem.lower == problem.upper)
    except EvaluationError:
        return x
