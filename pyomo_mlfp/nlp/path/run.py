"""One run of the feasible-path method from one start, and what it does where the path ends.

A path needs inner equations that can be solved, with a regular and not too sensitive solution.
Otherwise the run goes on in the full space, where they are constraints of the outer problem and
every variable moves. The answer is the same; only the iterates on the way are infeasible.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.derived import with_objective
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import list_variables
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.path.programs import AnyPoint, PathProgram, full_space_program
from pyomo_mlfp.nlp.path.result import CUT_SHORT, WarmStart, expand, outer_multipliers, unsolved
from pyomo_mlfp.nlp.path.simulation import (
    BlockError,
    ForwardSimulation,
    IterativeSimulation,
    Simulation,
)
from pyomo_mlfp.nlp.path.singularity import (
    persistent_deficiency,
    perturbed,
    rank_deficiency,
    singular_choice,
)
from pyomo_mlfp.nlp.problem import Problem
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
    if isinstance(simulation, ForwardSimulation):
        return solve_program(PathProgram(simulation, start), settings, warm)
    return _PathRun(simulation, settings, warm).solve(start)


def solve_program(program: PathProgram, settings: Settings, warm: WarmStart | None) -> Solution:
    multipliers = None if warm is None else outer_multipliers(program, warm)
    return expand(program, minimize(program, settings, multipliers=multipliers))


class _PathRun:
    """The phases of one run, which share its limits on iterations and time."""

    def __init__(
        self, simulation: IterativeSimulation, settings: Settings, warm: WarmStart | None
    ) -> None:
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
            return self._in_full_space(start, _UNSTABLE)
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
        try:
            is_regular = (
                state.amplification().max() < _SUSPECT_GROWTH or rank_deficiency(state) is None
            )
        except EvaluationError:
            return False
        self._simulation.has_been_regular |= is_regular
        return is_regular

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
        self._log(f"Searching for a solution of the inner equations: {reason}.")
        space = FullSpace(_feasibility_problem(self._space.problem, self._simulation.matching))
        found = self._minimize(full_space_program(space, start), None)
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
        program.watch = self._watch
        try:
            solution = self._minimize(program, self._warm)
        except _UnstableError:
            assert program.iterate is not None
            self._iterations += program.n_iterates - 1
            last = program.iterate.evaluation.x
            full = self._in_full_space(last, _UNSTABLE)
            if full.status in CUT_SHORT and not full.feasible and self._is_chosen:
                return unsolved(self._space, last, full.status, full.message)
            return full
        if solution.status not in _DEAD_ENDS:
            return solution
        # A fold, or the edge of the region where the equations have a solution, ends a path.
        full = self._in_full_space(solution.x, f"the path ended ({solution.status.value})")
        if full.status in (Status.OPTIMAL, Status.UNBOUNDED):
            return full
        if full.status is Status.INTERRUPTED:
            return replace(solution, status=full.status, message=full.message)
        return full if full.feasible and not solution.feasible else solution

    def _is_unstable(self, state: EquationPoint) -> bool:
        return self._simulation.error_growth(state) > self._growth_limit

    def _watch(self, iterate: AnyPoint) -> None:
        if self._is_unstable(iterate.state):
            raise _UnstableError

    def _in_full_space(self, start: Array, reason: str) -> Solution:
        self._log(f"Leaving the feasible path to move all variables at once: {reason}.")
        program = full_space_program(self._space, start)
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
        solution = solve_program(program, remaining, warm)
        self._iterations += solution.iterations
        return solution

    def _log(self, line: str) -> None:
        if self._settings.log is not None:
            self._settings.log(line)


def _feasibility_problem(problem: Problem, inner: Matching) -> Problem:
    """The problem of finding any point within the bounds where the inner equations hold."""
    is_inner = np.isin(np.arange(problem.constraint_lower.size), inner.rows)
    return replace(
        with_objective(problem, None),
        constraint_lower=np.where(is_inner, problem.constraint_lower, -np.inf),
        constraint_upper=np.where(is_inner, problem.constraint_upper, np.inf),
    )
