"""One run of the feasible-path method from one start, and what it does where the path ends.

A path needs inner equations that can be solved, with a regular and not too sensitive solution.
Where they are not, the run releases them: they become constraints of the outer problem, which
then moves every variable. The answer is the same; only the iterates on the way are infeasible.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.path.feasibility import feasibility_problem
from pyomo_mlfp.nlp.path.naming import list_variables
from pyomo_mlfp.nlp.path.programs import AnyPoint, PathProgram, unreduced
from pyomo_mlfp.nlp.path.result import CUT_SHORT, WarmStart, expand, outer_multipliers, unsolved
from pyomo_mlfp.nlp.path.simulation import BlockError, Forward, Iterative, Simulation
from pyomo_mlfp.nlp.path.singularity import defect, lasting_defect, shaken, singular_choice
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import minimize

# The growth of errors along a chain at which the path is left; later if the user asked for it.
_GROWTH_LIMIT, _CHOSEN_GROWTH_LIMIT = 2e2, 1e4
_SUSPECT_GROWTH = 1e10
_UNSTABLE = "errors grow along the chain, as in unstable dynamics"
_DEAD_ENDS = (Status.STALLED, Status.INFEASIBLE, Status.EVALUATION_FAILED)


class _UnstableError(Exception):
    """Ends the outer iteration at an iterate whose simulation is too sensitive to go on."""


def follow_path(
    simulation: Simulation, start: Array, settings: Settings, warm: WarmStart | None = None
) -> Solution:
    """Raises `ValueError` if the user's choice of independent variables is singular."""
    if isinstance(simulation, Forward):
        return descend(PathProgram(simulation, start), settings, warm)
    return _Run(simulation, settings, warm).solve(start)


def descend(program: PathProgram, settings: Settings, warm: WarmStart | None) -> Solution:
    multipliers = None if warm is None else outer_multipliers(program, warm)
    return expand(program, minimize(program, settings, multipliers=multipliers))


class _Run:
    """The phases of a run share its limits."""

    def __init__(self, simulation: Iterative, settings: Settings, warm: WarmStart | None) -> None:
        self._simulation, self._settings, self._warm = simulation, settings, warm
        self._space = simulation.space
        self._is_chosen = self._space.problem.independent is not None
        self._growth_limit = _CHOSEN_GROWTH_LIMIT if self._is_chosen else _GROWTH_LIMIT
        self._deadline = Deadline(settings.time_limit)
        self._iterations = 0

    def solve(self, start: Array) -> Solution:
        try:
            first = self._first_state(start)
        except KeyboardInterrupt:
            message = "Interrupted before the inner equations had converged."
            first = unsolved(self._space, start, Status.INTERRUPTED, message)
        solution = self._follow(first) if isinstance(first, EquationPoint) else first
        return replace(solution, iterations=self._iterations)

    def _first_state(self, start: Array) -> EquationPoint | Solution:
        """The start of the path or, if there is none, the result without it."""
        # A simulation of unstable dynamics would run far from the trajectory that the user guessed.
        guess = self._simulation.equations.at(start)
        if guess is not None and self._is_unstable(guess):
            return self._released(start, _UNSTABLE)
        try:
            state = self._simulation.run_cold(start, self._deadline)
            if self._is_regular(state):
                return state
            start, reason = state.x, "the inner equations are singular at the start"
        except BlockError as error:
            if self._deadline.has_passed:
                message = "The time limit came before the inner equations had converged."
                return unsolved(self._space, start, Status.TIME_LIMIT, message)
            if self._may_blame_choice and (
                found := lasting_defect(self._space, error.pairs, error.x)
            ):
                raise singular_choice(self._space, found) from None
            names = list_variables(self._space, error.pairs.columns)
            reason = f"the equations for {names} did not converge at the start"
            if self._is_chosen:
                return self._search_for_path(start, reason)
        return self._nearby_regular_state(start) or self._released(start, reason)

    @property
    def _may_blame_choice(self) -> bool:
        return self._is_chosen and not self._simulation.has_been_regular

    def _is_regular(self, state: EquationPoint) -> bool:
        try:
            is_regular = state.amplification().max() < _SUSPECT_GROWTH or defect(state) is None
        except EvaluationError:
            return False
        self._simulation.has_been_regular |= is_regular
        return is_regular

    def _nearby_regular_state(self, x: Array) -> EquationPoint | None:
        """A start such as a flow of zero can be singular where all around it is not."""
        independent = self._space.problem.independent
        if independent is None:
            return None
        rng, defects = np.random.default_rng(0), []
        for _ in range(3):
            try:
                moved = shaken(self._space, x, independent, rng)
                state = self._simulation.run_cold(moved, self._deadline)
            except BlockError as error:
                defects.append(lasting_defect(self._space, error.pairs, error.x))
                continue
            if self._is_regular(state):
                return state
            defects.append(defect(state))
        if self._may_blame_choice and all(defects) and defects[-1]:
            raise singular_choice(self._space, defects[-1])
        return None

    def _search_for_path(self, start: Array, reason: str) -> EquationPoint | Solution:
        """Move the independent variables too, until the inner equations hold."""
        self._log(f"Searching for a solution of the inner equations: {reason}.")
        space = FullSpace(feasibility_problem(self._space.problem, self._simulation.partition))
        found = self._minimize(unreduced(space, start), None)
        if found.status in CUT_SHORT:
            return unsolved(self._space, found.x, found.status, found.message)
        if not found.feasible:
            return self._released(start, reason)
        try:
            state = self._simulation.run_cold(found.x, self._deadline)
        except BlockError:
            return self._released(found.x, reason)
        if self._is_regular(state):
            return state
        return self._nearby_regular_state(state.x) or self._released(found.x, reason)

    def _follow(self, first: EquationPoint) -> Solution:
        program = PathProgram(self._simulation, first)
        program.watch = self._watch
        try:
            solution = self._minimize(program, self._warm)
        except _UnstableError:
            assert program.iterate is not None
            self._iterations += program.n_iterates - 1
            last = program.iterate.evaluation.x
            released = self._released(last, _UNSTABLE)
            if released.status in CUT_SHORT and not released.feasible and self._is_chosen:
                return unsolved(self._space, last, released.status, released.message)
            return released
        if solution.status not in _DEAD_ENDS:
            return solution
        # A fold, or the edge of the region where the equations have a solution, ends a path.
        released = self._released(solution.x, f"the path ended ({solution.status.value})")
        if released.status in (Status.OPTIMAL, Status.UNBOUNDED):
            return released
        if released.status is Status.INTERRUPTED:
            return replace(solution, status=released.status, message=released.message)
        return released if released.feasible and not solution.feasible else solution

    def _is_unstable(self, state: EquationPoint) -> bool:
        return self._simulation.error_growth(state) > self._growth_limit

    def _watch(self, iterate: AnyPoint) -> None:
        if self._is_unstable(iterate.state):
            raise _UnstableError

    def _released(self, start: Array, reason: str) -> Solution:
        self._log(f"Leaving the feasible path to move all variables at once: {reason}.")
        program = unreduced(self._space, start)
        solution = self._minimize(program, None if self._iterations else self._warm)
        if not self._is_chosen:
            return solution
        return replace(
            solution, message=f"{solution.message} The feasible path was left: {reason}."
        )

    def _minimize(self, program: PathProgram, warm: WarmStart | None) -> Solution:
        remaining = replace(
            self._settings,
            max_iter=max(0, self._settings.max_iter - self._iterations),
            time_limit=self._deadline.remaining,
        )
        solution = descend(program, remaining, warm)
        self._iterations += solution.iterations
        return solution

    def _log(self, line: str) -> None:
        if self._settings.log is not None:
            self._settings.log(line)
