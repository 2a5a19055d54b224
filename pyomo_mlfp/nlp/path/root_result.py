"""The result of a solve that ends at a root of the equations, without any outer iteration."""

import numpy as np

from pyomo_mlfp.nlp.equations.convergence import TOLERANCE
from pyomo_mlfp.nlp.equations.linear_algebra import add_up
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.messages import excesses
from pyomo_mlfp.nlp.path.result import WholeSolution, stationary_bound_multipliers
from pyomo_mlfp.nlp.path.singularity import is_regular
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status


def other_rows_hold(state: EquationPoint) -> bool:
    """Whether the rows other than the equations hold, each relative to its own terms."""
    space, evaluation = state.equations.space, state.evaluation
    misses = excesses(space, state.x, evaluation.constraints)[: space.n_rows]
    misses[state.equations.rows] = 0.0
    if (misses <= 0).all():
        return True
    rows, columns = space.jacobian_pattern
    terms = add_up(rows, np.abs(evaluation.jacobian * state.x[columns]), space.n_rows)
    return bool((misses <= TOLERANCE * np.nan_to_num(terms, posinf=0.0)).all())


def solution_at(state: EquationPoint) -> Solution:
    """For square equations, or a constant objective. Raises `EvaluationError`."""
    equations, evaluation = state.equations, state.evaluation
    space, n_rows = equations.space, equations.space.n_algebra_rows
    if not np.isfinite(evaluation.objective):
        raise EvaluationError("The objective has no finite value.")
    of_rows, of_bounds = np.zeros(space.n_rows), np.zeros(state.x.size)
    if evaluation.gradient.any():
        # A singular solution need not be the only one near by, so it is no optimum yet.
        if not is_regular(state):
            raise EvaluationError("The equations are singular at their solution.")
        of_rows[equations.rows] = -state.factor.solve_transposed(
            evaluation.gradient[equations.columns]
        )
        of_bounds = stationary_bound_multipliers(evaluation, of_rows)
        of_bounds[equations.columns] = 0.0
    message = f"The {equations.rows.size} equations have converged."
    if (miss := -state.room.min()) > 0:
        message += f" Bounds are missed by up to {miss:.1e}, which is within their tolerance."
    return WholeSolution(
        status=Status.OPTIMAL,
        message=message,
        x=state.x,
        objective=evaluation.objective,
        constraints=evaluation.algebra_values[1],
        multipliers=of_rows[:n_rows],
        bound_multipliers=of_bounds,
        violation=float(excesses(space, state.x, evaluation.constraints).max(initial=0.0)),
        feasible=True,
        iterations=0,
        link_multipliers=of_rows[n_rows:],
    )
