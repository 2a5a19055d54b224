"""One run of the feasible-path method from one start, and what it does where the path ends.

A path needs inner equations that can be solved, with a regular and not too sensitive solution.
Otherwise the run goes on in the full space, where they are constraints of the outer problem and
every variable moves. The answer is the same; only the iterates on the way are infeasible.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.derived import with_objective
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import announce_path, list_variables
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.path.layout import OuterLayout
from pyomo_mlfp.nlp.path.phases import DEAD_ENDS, Phases, better_of
from pyomo_mlfp.nlp.path.programs import PathProgram, full_space_program
from pyomo_mlfp.nlp.path.result import (
    CUT_SHORT,
    unconverged,
    unsolved,
)
from pyomo_mlfp.nlp.path.simulation import (
    BlockError,
    ForwardSimulation,
    IterativeSimulation,
    Simulation,
)
from pyomo_mlfp.nlp.path.singularity import (
    is_regular,
    persistent_deficiency,
    perturbed,
    rank_deficiency,
    singular_choice,
)
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status

# The growth of errors along a chain at which the path is left; later if the user asked for it.
_GROWTH_LIMIT, _CHOSEN_GROWTH_LIMIT = 2e2, 1e4
_UNSTABLE = "errors grow along the chain, as in unstable dynamics"


def follow_path(simulation: Simulation, start: Array, phases: Phases) -> Solution:
    """Raises `ValueError` if the user's choice of independent variables is singular."""
    space = simulation.space
    if simulation.matching.rows.size:
        phases.log(
            lambda: announce_path(space, OuterLayout(space, simulation.matching).independent)
        )
    elif not phases.has_logged:
        phases.log("Solving in the full space, where all variables move at once.")
    if isinstance(simulation, ForwardSimulation):
        return phases.minimize(PathProgram(simulation, start))
    return _PathRun(simulation, phases).solve(start)


class _PathRun:
    def __init__(self, simulation: IterativeSimulation, phases: Phases) -> None:
        self._simulation, self._phases, self._space = simulation, phases, simulation.space
        self._is_chosen = self._space.problem.independent is not None
        self._growth_limit = _CHOSEN_GROWTH_LIMIT if self._is_chosen else _GROWTH_LIMIT
        self._deadline = phases.deadline

    def solve(self, start: Array) -> Solution:
        try:
            first = self._first_state(start)
        except KeyboardInterrupt:
            return unconverged(self._space, start, Status.INTERRUPTED)
        return self._follow(first) if isinstance(first, EquationPoint) else first

    def _first_state(self, start: Array) -> EquationPoint | Solution:
        """The start of the path or, if there is none, the result without it."""
        # A simulation of unstable dynamics would run far from the trajectory that the user guessed.
        guess = self._simulation.equations.at(start)
        if guess is not None and self._is_unstable(guess):
            return self._in_full_space(start, _UNSTABLE)
        try:
            state = self._simulation.run_cold(start, self._deadline)
            if self._is_regular(state):
                return state
            start, reason = state.x, "the inner equations are singular at the start"
        except BlockError as error:
            if self._deadline.has_passed:
                return unconverged(self._space, start, Status.TIME_LIMIT)
            if self._may_blame_choice and (
                found := persistent_deficiency(self._space, error.pairs, error.x)
            ):
                raise singular_choice(self._space, found) from None
            names = list_variables(self._space, error.pairs.columns)
            reason = f"the equations for {names} did not converge at the start"
            if self._is_chosen:
                return self._search_for_path(start, reason)
        return self._nearby_regular_state(start) or self._in_full_space(start, reason)

    @property
    def _may_blame_choice(self) -> bool:
        return self._is_chosen and not self._simulation.has_been_regular

    def _is_regular(self, state: EquationPoint) -> bool:
        regular = is_regular(state)
        self._simulation.has_been_regular |= regular
        return regular

    def _nearby_regular_state(self, x: Array) -> EquationPoint | None:
        """Simulate at perturbed starts, since a singular point such as zero flow is isolated."""
        independent = self._space.problem.independent
        if independent is None:
            return None
        rng, deficiencies = np.random.default_rng(0), []
        for _ in range(3):
            try:
                moved = perturbed(self._space, x, independent, rng)
                state = self._simulation.run_cold(moved, self._deadline)
            except BlockError as error:
                deficiencies.append(persistent_deficiency(self._space, error.pairs, error.x))
                continue
            if self._is_regular(state):
                return state
            deficiencies.append(rank_deficiency(state))
        if self._may_blame_choice and all(deficiencies) and deficiencies[-1]:
            raise singular_choice(self._space, deficiencies[-1])
        return None

    def _search_for_path(self, start: Array, reason: str) -> EquationPoint | Solution:
        """Move the independent variables too, until the inner equations hold."""
        self._phases.log(f"Searching for a solution of the inner equations: {reason}.")
        self._phases.warm = None
        space = FullSpace(_feasibility_problem(self._space.problem, self._simulation.matching))
        found = self._phases.minimize(full_space_program(space, start))
        if found.status in CUT_SHORT:
            return unsolved(self._space, found.x, found.status, found.message)
        if not found.feasible:
            return self._in_full_space(start, reason)
        try:
            state = self._simulation.run_cold(found.x, self._deadline)
        except BlockError:
            return self._in_full_space(found.x, reason)
        if self._is_regular(state):
            return state
        return self._nearby_regular_state(state.x) or self._in_full_space(found.x, reason)

    def _follow(self, first: EquationPoint) -> Solution:
        program = PathProgram(self._simulation, first)
        solution = self._phases.minimize_until(program, lambda at: self._is_unstable(at.state))
        if not isinstance(solution, Solution):
            last = solution.evaluation.x
            full = self._in_full_space(last, _UNSTABLE)
            if full.status in CUT_SHORT and not full.feasible and self._is_chosen:
                return unsolved(self._space, last, full.status, full.message)
            return full
        if solution.status not in DEAD_ENDS:
            return solution
        # A fold, or the edge of the region where the equations have a solution, ends a path.
        full = self._in_full_space(solution.x, f"the path ended ({solution.status.value})")
        return better_of(solution, full)

    def _is_unstable(self, state: EquationPoint) -> bool:
        return self._simulation.error_growth(state) > self._growth_limit

    def _in_full_space(self, start: Array, reason: str) -> Solution:
        self._phases.log(f"Leaving the feasible path to move all variables at once: {reason}.")
        solution = self._phases.minimize(full_space_program(self._space, start))
        if not self._is_chosen:
            return solution
        return replace(
            solution, message=f"{solution.message} The feasible path was left: {reason}."
        )


def _feasibility_problem(problem: Problem, inner: Matching) -> Problem:
    """The problem of finding any point within the bounds where the inner equations hold."""
    is_inner = np.isin(np.arange(problem.constraint_lower.size), inner.rows)
    return replace(
        with_objective(problem, None),
        constraint_lower=np.where(is_inner, problem.constraint_lower, -np.inf),
        constraint_upper=np.where(is_inner, problem.constraint_upper, np.inf),
    )
