"""From a solution of the outer problem to one of the whole problem, and back for warm starts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.linear_algebra import add_up
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint
from pyomo_mlfp.nlp.messages import excesses, undefined_parts, worst_violations
from pyomo_mlfp.nlp.path.programs import AnyPoint, PathProgram
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.nlp.sqp.parameters import ACCEPTABLE

CUT_SHORT = (Status.INTERRUPTED, Status.TIME_LIMIT, Status.ITERATION_LIMIT)


@dataclass(frozen=True)
class WholeSolution(Solution):
    """Also keeps the multipliers of the links' rows, for the next warm start."""

    link_multipliers: Array | None = None


class WarmStart(NamedTuple):
    """The multipliers of an earlier solution of the whole problem, as far as they are known."""

    of_algebra: Array
    of_bounds: Array | None = None
    of_links: Array | None = None

    @classmethod
    def after(cls, previous: Solution) -> "WarmStart":
        of_links = previous.link_multipliers if isinstance(previous, WholeSolution) else None
        return cls(previous.multipliers, previous.bound_multipliers, of_links)


def expand(program: PathProgram, outer: Solution) -> Solution:
    """The same solution with every variable, every row of the algebra and their multipliers."""
    space = program.layout.space
    try:
        point = program.recall(outer.x)
    except EvaluationError:
        x = program.full_start.copy()
        x[program.variables] = outer.x
        message = f"{outer.message} {undefined_parts(space, x)}".strip()
        return replace(unsolved(space, x, outer.status, message), iterations=outer.iterations)

    evaluation, culprits = point.evaluation, ""
    if outer.status is Status.EVALUATION_FAILED:
        culprits = undefined_parts(space, evaluation.x)
    elif not outer.feasible:
        culprits = worst_violations(space, evaluation.x, evaluation.constraints)
    try:
        multipliers, bound_multipliers = _multipliers(point, outer)
    except (EvaluationError, KeyboardInterrupt):
        multipliers, bound_multipliers = np.zeros(space.n_rows), np.zeros(evaluation.x.size)
    # Rounding must not leave the user a flow of -1e-20.
    within = np.minimum(np.maximum(evaluation.x, space.problem.lower), space.problem.upper)
    return replace(
        WholeSolution(**vars(outer), link_multipliers=multipliers[space.n_algebra_rows :]),
        message=f"{outer.message} {culprits}".strip(),
        x=np.where(
            np.abs(within - evaluation.x) <= 2 * point.rounding_errors, within, evaluation.x
        ),
        constraints=evaluation.algebra_values[1],
        multipliers=multipliers[: space.n_algebra_rows],
        bound_multipliers=bound_multipliers,
    )


def _multipliers(point: AnyPoint, outer: Solution) -> tuple[Array, Array]:
    layout, evaluation = point.layout, point.evaluation
    of_rows = point.multipliers(1.0, outer.multipliers)
    of_bounds = np.zeros(evaluation.x.size)
    if layout.columns.size < of_bounds.size:
        of_bounds = stationary_bound_multipliers(evaluation, of_rows)
        of_bounds[layout.dependent] = 0.0
    of_bounds[layout.independent] = outer.bound_multipliers[: layout.independent.size]
    of_bounds[layout.bounded] = outer.multipliers[layout.outer.size : layout.n_outer]
    return of_rows, of_bounds


def stationary_bound_multipliers(evaluation: FullSpacePoint, of_rows: Array) -> Array:
    """The multipliers that make the Lagrangian stationary in each variable, as for a constant."""
    rows, columns = evaluation.space.jacobian_pattern
    terms = np.where(of_rows[rows] == 0, 0.0, evaluation.jacobian * of_rows[rows])
    return -evaluation.gradient - add_up(columns, terms, evaluation.x.size)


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


def unconverged(space: FullSpace, x: Array, status: Status) -> Solution:
    """The result if Ctrl-C or the time limit ends the first simulation."""
    cause = "Interrupted" if status is Status.INTERRUPTED else "The time limit came"
    return unsolved(space, x, status, f"{cause} before the inner equations had converged.")


def outer_multipliers(program: PathProgram, warm: WarmStart) -> Array:
    """A warm start's multipliers, for the rows of `program`."""
    layout, space = program.layout, program.layout.space
    of_links = np.zeros(space.outputs.size) if warm.of_links is None else warm.of_links
    of_bounds = np.zeros(program.full_start.size) if warm.of_bounds is None else warm.of_bounds
    of_rows = np.concatenate([warm.of_algebra, of_links])
    return (layout.all_rows if program.is_sparse else layout.outer_rows)(of_rows, of_bounds)
