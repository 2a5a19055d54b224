"""A square model, with as many equalities as free variables, solved as a simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.equations.convergence import within
from pyomo_mlfp.nlp.equations.levenberg_marquardt import newton_from_rough_start
from pyomo_mlfp.nlp.equations.newton import newton
from pyomo_mlfp.nlp.equations.system import EquationPoint, Equations
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import list_variables
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.path.partition import structural_matching
from pyomo_mlfp.nlp.path.phases import NoPath, Phases
from pyomo_mlfp.nlp.path.root_result import other_rows_hold, solution_at
from pyomo_mlfp.nlp.path.simulation import BlockError, IterativeSimulation
from pyomo_mlfp.nlp.program import EvaluationError, Solution


def simulate(equations: Equations, start: Array, phases: Phases) -> Solution | NoPath:
    """The solution, if the simulation finds one that meets the bounds and the inequalities."""
    space = equations.space
    phases.log(f"The model is square: simulating its {equations.rows.size} equations.")
    try:
        state = _root(equations, start, phases.deadline)
        if (collapsed := _collapsed(state, start)).size:
            phases.log(lambda: _may_be_trivial(space, collapsed))
            state = _root_off_bounds(equations, start, collapsed, phases.deadline) or state
        if not other_rows_hold(state):
            return NoPath("the solution breaks another constraint", start)
        solution = solution_at(state)
    except BlockError as error:
        return NoPath(partial(_not_solved, space, error.pairs.columns), start)
    except EvaluationError as error:
        return NoPath.because(error, start)
    phases.log(solution.message)
    return solution


def _may_be_trivial(space: FullSpace, columns: Indices) -> str:
    return f"Looking for another solution, since {list_variables(space, columns)} met a bound."


def _not_solved(space: FullSpace, columns: Indices) -> str:
    return f"no solution within the bounds was found for {list_variables(space, columns[:3])}"


def _root(equations: Equations, start: Array, deadline: Deadline) -> EquationPoint:
    """Newton's method usually suffices, and it needs no analysis of the structure."""
    if (state := equations.at(start)) is not None:
        end, converged = newton(state, box=equations.box, max_iterations=30)
        if not converged and not deadline.has_passed:
            end, converged = newton_from_rough_start(state, equations.box, may_leave_box=False)
        if converged:
            return end
    return _cold_root(equations, start, deadline)


def _cold_root(equations: Equations, start: Array, deadline: Deadline) -> EquationPoint:
    matching = structural_matching(equations)
    end = IterativeSimulation(equations.space, matching, is_square=True).run_cold(start, deadline)
    if (inside := within(end, end.equations.box)) is None:
        raise BlockError(Matching(*(part[end.room < 0] for part in matching)), start)
    return inside


def _root_off_bounds(
    equations: Equations, start: Array, columns: Indices, deadline: Deadline
) -> EquationPoint | None:
    """A solution in which `columns` keep a millionth of their first distance from each bound."""
    problem = equations.space.problem
    lower, upper = problem.lower.copy(), problem.upper.copy()
    margin = 1e-6 * np.minimum(start - lower, upper - start)[columns]
    lower[columns] += margin
    upper[columns] -= margin
    space = FullSpace(replace(problem, lower=lower, upper=upper))
    try:
        found = _cold_root(
            Equations(space, Matching(equations.rows, equations.columns)), start, deadline
        )
    except EvaluationError:
        return None
    return equations.at(found.x)


def _collapsed(state: EquationPoint, start: Array) -> Indices:
    """The variables of nonlinear loops that started inside their bounds and ended on one.

    Balances often have a second solution in which nothing flows.
    """
    equations = state.equations
    (lower, upper), before = equations.box, start[equations.columns]
    room = np.minimum(before - lower, upper - before)
    # A trace near a bound such as 1e-12 is not on it.
    is_at_zero = (lower == 0) | (upper == 0)
    is_on_bound = np.abs(state.room) <= 1e-12 * np.where(is_at_zero, room, np.abs(state.values))
    has_collapsed = is_on_bound & (room > 0) & (room < np.inf)
    if not has_collapsed.any():
        return equations.columns[:0]
    simulation = IterativeSimulation(equations.space, structural_matching(equations))
    is_suspect = simulation.structure.loop_unknowns() & ~simulation.linear_unknowns(start)
    return equations.columns[has_collapsed & is_suspect[equations.columns]]
