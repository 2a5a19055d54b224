"""Names of variables and constraints for messages, the only place where names are read."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint
from pyomo_mlfp.nlp.program import EvaluationError

_MOST_NAMES = 20
_MOST_VIOLATIONS = 5


def list_variables(space: FullSpace, columns: Indices) -> str:
    return _listed(space.problem.variable_names.__getitem__, columns)


def list_rows(space: FullSpace, rows: Indices) -> str:
    return _listed(space.row_name, rows)


def _listed(name: Callable[[int], str], numbers: Indices) -> str:
    names = ", ".join(name(number) for number in numbers[:_MOST_NAMES].tolist())
    rest = numbers.size - _MOST_NAMES
    return f"{names} and {rest} more" if rest > 0 else names


def announce_path(space: FullSpace, independent: Indices) -> str:
    names = list_variables(space, independent) or "none"
    return f"Following the feasible path, with these independent variables: {names}."


def announce_hessian(space: FullSpace, option: str) -> str:
    """Where the second derivatives come from, given the option `hessian`."""
    line = "Hessian: a BFGS estimate" if option == "bfgs" else "Hessian: exact"
    lacking = [link for link in space.problem.links if not link.predictor.has_curvature]
    if option != "bfgs" and (names := [link.name for link in lacking if link.predictor.is_smooth]):
        line += f", but for quasi-Newton estimates of {', '.join(names[:_MOST_NAMES])}"
    return f"{line}." if space.is_smooth else f"{line}, with cutting planes at kinks."


def undefined_parts(space: FullSpace, x: Array) -> str:
    """A sentence on what has no finite value at `x`, or else no finite derivative."""
    evaluation = space.at(x)
    try:
        for what, in_objective, rows in _not_finite(evaluation):
            names = ["the objective"] * in_objective + [list_rows(space, rows)] * bool(rows.size)
            if names:
                return f"No finite {what}: {', '.join(names)}."
    except EvaluationError:
        pass
    return ""


def _not_finite(evaluation: FullSpacePoint) -> Iterator[tuple[str, bool, Indices]]:
    rows = np.flatnonzero(~np.isfinite(evaluation.constraints))
    yield "value", not np.isfinite(evaluation.objective), rows
    rows = np.unique(evaluation.space.jacobian_pattern.rows[~np.isfinite(evaluation.jacobian)])
    yield "derivative", not np.isfinite(evaluation.gradient).all(), rows


def excesses(space: FullSpace, x: Array, rows: Array) -> Array:
    """By how much each row of the full space, each lower and each upper bound is missed."""
    of_rows = np.maximum(space.constraint_lower - rows, rows - space.constraint_upper)
    return np.concatenate([of_rows, space.problem.lower - x, x - space.problem.upper])


def worst_violations(space: FullSpace, x: Array, rows: Array) -> str:
    """A sentence on the rows of the full space and the bounds that are missed by most."""
    problem, excess = space.problem, excesses(space, x, rows)
    worst = np.argsort(-excess, kind="stable")[:_MOST_VIOLATIONS]
    worst = worst[excess[worst] > max(0.0, 1e-6 * excess[worst].max(initial=0.0))]

    def name(number: int) -> str:
        if number < space.n_rows:
            return space.row_name(number)
        side, column = divmod(number - space.n_rows, x.size)
        if problem.lower[column] == problem.upper[column]:
            return f"the fixed value of {problem.variable_names[column]}"
        return f"the {('lower', 'upper')[side]} bound of {problem.variable_names[column]}"

    listed = ", ".join(f"{name(number)} (by {excess[number]:.3g})" for number in worst.tolist())
    return f"Violated most: {listed}." if listed else ""
