"""The feasible path for a model of equations whose user has named no independent variables.

The path starts at the solution of the equations that is near the user's start. The
independent variables are chosen there, and again whenever the others become too sensitive to them.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.equations.convergence import within
from pyomo_mlfp.nlp.equations.levenberg_marquardt import newton_from_rough_start
from pyomo_mlfp.nlp.equations.sizes import with_natural_sizes
from pyomo_mlfp.nlp.equations.system import EquationPoint, Equations
from pyomo_mlfp.nlp.full_space import FullSpace, positions
from pyomo_mlfp.nlp.messages import announce_path
from pyomo_mlfp.nlp.ordering.matching import Matching, explicit_matching
from pyomo_mlfp.nlp.path.basis import best_independent, null_space, sensitivity
from pyomo_mlfp.nlp.path.partition import structural_matching
from pyomo_mlfp.nlp.path.phases import DEAD_ENDS, NoPath, Phases
from pyomo_mlfp.nlp.path.points import ReducedPoint
from pyomo_mlfp.nlp.path.programs import MOST_DENSE_ENTRIES, AnyPoint, PathProgram
from pyomo_mlfp.nlp.path.result import unsolved
from pyomo_mlfp.nlp.path.root_result import other_rows_hold, solution_at
from pyomo_mlfp.nlp.path.simulation import IterativeSimulation
from pyomo_mlfp.nlp.path.singularity import is_regular, perturbed
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.nlp.sqp.messages import INTERRUPTED

# A fresh choice has a sensitivity of about 1. A failed simulation suggests that a fold is near.
_MOST_SENSITIVITY, _MOST_SENSITIVITY_AFTER_FAILURE = 20.0, 3.0
# A variable that has grown to this many of its step units needs new ones.
_MOST_GROWTH = 100.0
_MOST_CHOICES = 20


def equations_for_path(space: FullSpace) -> Equations | None:
    """All equalities in all free variables, if they leave few degrees of freedom or none."""
    problem = space.problem
    n_explicit = space.outputs.size + problem.definitions.rows.size
    is_equation = space.constraint_lower == space.constraint_upper
    if problem.independent is not None or np.count_nonzero(is_equation) <= n_explicit:
        return None
    is_free, (rows, columns) = problem.lower < problem.upper, space.jacobian_pattern
    is_equation &= np.bincount(rows[is_free[columns]], minlength=space.n_rows) > 0
    n_equations = int(np.count_nonzero(is_equation))
    freedom, n_implicit = np.count_nonzero(is_free) - n_equations, n_equations - n_explicit
    if n_implicit <= 0 or not 0 <= freedom <= _most_freedom(n_implicit):
        return None
    if freedom * problem.start.size > MOST_DENSE_ENTRIES or (problem.lower > problem.upper).any():
        return None
    if problem.links:
        # At the kinks of a link, the inner equations would have kinks and flat pieces too.
        if freedom and not all(link.predictor.is_smooth for link in problem.links):
            return None
        space = FullSpace(replace(problem, guarded=_read_by_links(space)))
    return Equations(space, Matching(np.flatnonzero(is_equation), np.flatnonzero(is_free)))


def _most_freedom(n_equations: int) -> int:
    """A path pays where the equations far outnumber the degrees of freedom.

    Beyond 50 of those, sparse steps in the full space are cheaper than dense reduced ones.
    """
    return min(50, max(n_equations // 2, min(n_equations, 2)))


def _read_by_links(space: FullSpace) -> Mask:
    """The user's variables that feed links. A link may have no meaning beyond their bounds."""
    problem, (rows, columns) = space.problem, space.jacobian_pattern
    explicit = explicit_matching(space)
    is_read = np.zeros(problem.start.size, bool)
    is_read[columns[np.isin(rows, explicit.rows)]] = True
    is_read[explicit.columns] = False
    return is_read


def optimize(equations: Equations, start: Array, phases: Phases) -> Solution | NoPath:
    """Follow the path to its end, with one choice of independent variables after another."""
    if (first := _first_point(equations, start)) is None:
        return NoPath("the equations did not converge at the start", start)
    inside = within(first, equations.box) if _has_no_objective(first) else None
    if inside is not None and other_rows_hold(inside):
        solution = solution_at(inside)
        phases.log(f"There is no objective. {solution.message}")
        return solution
    x = first.x
    for _ in range(_MOST_CHOICES):
        try:
            end = _follow(EquationPoint(equations, equations.space.at(x)), first, phases)
        except EvaluationError as error:
            return NoPath.because(error, start if x is first.x else x)
        except KeyboardInterrupt:
            return unsolved(equations.space, x, INTERRUPTED.status, INTERRUPTED.message)
        if isinstance(end, Solution):
            if end.status not in DEAD_ENDS:
                return end
            reason = f"the path ended ({end.status.value})"
            return NoPath(reason, end.x if end.feasible else start, end)
        x = end.evaluation.x
    return NoPath("no choice of independent variables lasts", x)


def _first_point(equations: Equations, start: Array) -> EquationPoint | None:
    """With more variables than equations, Newton's method takes the steps of least norm."""
    if (state := equations.at(start)) is None:
        return None
    state = with_natural_sizes(state)
    end, converged = newton_from_rough_start(state, equations.box, may_leave_box=True)
    return end if converged else None


def _has_no_objective(state: EquationPoint) -> bool:
    """Whether the objective is flat both here and at a random point near by."""
    space, columns = state.equations.space, state.equations.columns
    if state.evaluation.gradient.any() or not np.isfinite(state.evaluation.objective):
        return False
    return not space.at(perturbed(space, state.x, columns, np.random.default_rng(0))).gradient.any()


def _follow(start: EquationPoint, first: EquationPoint, phases: Phases) -> Solution | AnyPoint:
    """Choose at `start`, and return the solution or the iterate at which the choice went bad."""
    as_given, start = start, with_natural_sizes(start)
    equations, space = start.equations, start.equations.space
    chosen = best_independent(start, null_space(start))
    simulation = IterativeSimulation(space, structural_matching(equations, chosen))
    inner = EquationPoint(simulation.equations, start.evaluation)
    if not is_regular(inner):
        raise EvaluationError("The equations depend on each other.")
    phases.log(lambda: announce_path(space, equations.columns[chosen]))
    program = PathProgram(simulation, inner, lifted=False)
    program.variable_scale = 1 / _step_units(start, as_given, first)[chosen]
    order = positions(program.layout.columns, start.x.size)[equations.columns]

    def has_gone_bad(iterate: AnyPoint) -> bool:
        assert isinstance(iterate, ReducedPoint)
        if program.n_iterates <= 1:
            return False
        if (np.abs(iterate.x) * program.variable_scale > _MOST_GROWTH).any():
            return True
        state, tangent = EquationPoint(equations, iterate.evaluation), iterate.tangent[order]
        limit = _MOST_SENSITIVITY_AFTER_FAILURE if simulation.n_failures else _MOST_SENSITIVITY
        is_sensitive = sensitivity(state, tangent, chosen) > limit
        return is_sensitive and not np.array_equal(best_independent(state, tangent), chosen)

    end = phases.minimize_until(program, has_gone_bad)
    if isinstance(end, Solution) and end.status is Status.OPTIMAL:
        last = end.x[program.variables]
        # The optimum is confirmed in fresh units if a variable has fallen far below its old one.
        if ((last != 0) & (np.abs(last) < 1e-3 * np.abs(program.start))).any():
            return program.recall(last)
    return end


def _step_units(sized: EquationPoint, as_given: EquationPoint, first: EquationPoint) -> Array:
    """Half of each variable's size, or NaN where that is only a default.

    The outer level sees too little of the model to find the size of a duty that starts at zero.
    """
    is_known = (sized.scale > as_given.scale) | (np.abs(sized.values) >= 1e-2 * sized.scale)
    # Fixed units would hide from the outer level that a variable diverges.
    is_known &= np.abs(sized.values) < _MOST_GROWTH**2 * first.scale
    return np.where(is_known, sized.scale / 2, np.nan)
