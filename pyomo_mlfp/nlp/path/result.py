"""From a solution of the outer problem to one of the whole problem, and back for warm starts."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full import FullSpace
from pyomo_mlfp.nlp.path.linear import add_up
from pyomo_mlfp.nlp.path.naming import excesses, undefined_parts, worst_violations
from pyomo_mlfp.nlp.path.programs import AnyPoint, PathProgram
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.nlp.sqp.termination import ACCEPTABLE


def expand(program: PathProgram, outer: Solution) -> Solution:
    """The same solution with every variable, every row of the algebra and their multipliers."""
    space = program.layout.space
    try:
        point = program.recall(outer.x)
    except EvaluationError:
        x = program.full_start.copy()
        x[program.variables] = outer.x
        failure = unsolved(
            space, x, outer.status, f"{outer.message} {undefined_parts(space, x)}".strip()
        )
        return replace(failure, iterations=outer.iterations)

    evaluation, message = point.evaluation, outer.message
    if outer.status is Status.EVALUATION_FAILED:
        message = f"{message} {undefined_parts(space, evaluation.x)}".strip()
    elif not outer.feasible:
        message = (
            f"{message} {worst_violations(space, evaluation.x, evaluation.constraints)}".strip()
        )
    try:
        multipliers, bound_multipliers = _multipliers(point, outer)
    except (EvaluationError, KeyboardInterrupt):
        multipliers, bound_multipliers = np.zeros(space.n_rows), np.zeros(evaluation.x.size)
    # Rounding must not leave the user a flow of -1e-20.
    within = np.minimum(np.maximum(evaluation.x, space.problem.lower), space.problem.upper)
    return replace(
        outer,
        message=message,
        x=np.where(np.abs(within - evaluation.x) <= program.allowance, within, evaluation.x),
        constraints=evaluation.algebra_values[1],
        multipliers=multipliers[: space.n_algebra_rows],
        bound_multipliers=bound_multipliers,
    )


def _multipliers(point: AnyPoint, outer: Solution) -> tuple[Array, Array]:
    layout, evaluation = point.layout, point.evaluation
    of_rows = point.multipliers(1.0, outer.multipliers)
    of_bounds = np.zeros(evaluation.x.size)
    if layout.columns.size < of_bounds.size:
        # A constant's multiplier is whatever makes the Lagrangian stationary in it.
        rows, columns = layout.space.jacobian_pattern
        terms = np.where(of_rows[rows] == 0, 0.0, evaluation.jacobian * of_rows[rows])
        of_bounds -= evaluation.gradient + add_up(columns, terms, of_bounds.size)
        of_bounds[layout.dependent] = 0.0
    of_bounds[layout.independent] = outer.bound_multipliers[: layout.independent.size]
    of_bounds[layout.bounded] = outer.multipliers[layout.outer.size : layout.n_outer]
    return of_rows, of_bounds


def unsolved(space: FullSpace, x: Array, status: Status, message: str) -> Solution:
    """A result at `x`, where the outer level has none to give."""
    evaluation = space.at(x)
    objective, constraints = evaluation.algebra_values
    try:
        violation = float(excesses(space, x, evaluation.constraints).max(initial=0.0))
    except EvaluationError:
        violation = np.inf
    if np.isnan(violation + objective):
        violation = np.inf
    return Solution(
        status=status,
        message=message,
        x=x,
        objective=objective,
        constraints=constraints,
        multipliers=np.zeros(constraints.size),
        bound_multipliers=np.zeros(x.size),
        violation=violation,
        feasible=violation <= ACCEPTABLE,
        iterations=0,
    )


def outer_multipliers(program: PathProgram, of_algebra: Array, of_bounds: Array | None) -> Array:
    """The multipliers of an earlier solution of the whole problem, for a warm start."""
    layout, space = program.layout, program.layout.space
    of_rows = np.concatenate([of_algebra, np.zeros(space.outputs.size)])
    if of_bounds is None:
        of_bounds = np.zeros(program.full_start.size)
    if not program.is_sparse:
        return layout.outer_rows(of_rows, of_bounds)
    if layout.defining.size:
        with suppress(EvaluationError):
            first = program.at(program.start)
            of_rows[layout.defining] = first.adjoint(1.0, layout.outer_rows(of_rows, of_bounds))
    return layout.all_rows(of_rows, of_bounds)
