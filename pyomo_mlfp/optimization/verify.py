"""Checking a solution against the true functions."""

import logging
import math
from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.execution.workers import attempt
from pyomo_mlfp.blackbox.feasibility import Tolerance
from pyomo_mlfp.blackbox.input_constraints import joined
from pyomo_mlfp.blackbox.problem import WHOLE, BlackBoxProblem
from pyomo_mlfp.blackbox.pyomo_model import BlackBoxModel, read_model
from pyomo_mlfp.blackbox.run_cache import RunCache
from pyomo_mlfp.blackbox.runs import run_of
from pyomo_mlfp.blackbox.start import matching_columns
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.derived import Distance, part_of, with_objective
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.verification import Verification

_logger = logging.getLogger(__name__)
_NO_BOUND = 1e19


def verify(model: Any, functions: Any = None, *, tolerance: float | None = None) -> Verification:
    """Call each black box once at the model's present point. The model is not changed.

    Black boxes in series get each other's true outputs. Variables that equalities tie to the
    outputs follow them, by the least change; all others keep their values.

    Args:
        model: A Pyomo model with `BlackBoxBlock`s or `SurrogateBlock`s, as a solve left it.
        functions: A dict that gives `SurrogateBlock`s their true functions, which are called as
            a `BlackBoxBlock`'s is. For a model with one such block, just the function.
        tolerance: The largest violation of a constraint that counts as feasible, in its own units.
            By default a millionth of the size of its terms.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 4), initialize=3)
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: x[0] ** 2, inputs=[m.x], outputs=["waste"])
        >>> m.limit = pyo.Constraint(expr=m.plant.outputs["waste"] <= 5)
        >>> mlfp.verify(m).violations
        {'limit': 4.0}
    """
    source = read_model(model, functions)
    start = _present_values(source)
    problem = source.problem(start, Tolerance(tolerance, for_search=False))
    design = _present_design(source, problem)
    unset = np.array([v is not None and v.value is None for v in source.compiled.variables])
    x, failures = _true_point(problem, design)
    typical = _typical_sizes(source, problem, x)
    true = _with_equalities_solved(problem, x, unset, typical)
    if tolerance is None and not true.feasible:
        _warn_of_unknown_sizes(problem, true, typical)
    x = _predicted_point(source, problem, design)
    predicted = _with_equalities_solved(problem, x, unset, typical)
    columns = _output_columns(source)
    return Verification(
        objective=_in_users_sense(source, true),
        predicted_objective=_in_users_sense(source, predicted),
        outputs={name: float(true.x[column]) for name, column in columns.items()},
        predicted_outputs={name: float(predicted.x[column]) for name, column in columns.items()},
        violations={} if failures else _violations(problem, true),
        feasible=true.feasible and not failures,
        failures=failures,
    )


def _in_users_sense(source: BlackBoxModel, trial: Trial) -> float:
    has_value = source.compiled.has_objective and math.isfinite(trial.objective)
    return source.compiled.sense * trial.objective if has_value else math.nan


def _output_columns(source: BlackBoxModel) -> dict[str, int]:
    columns: dict[str, int] = {}
    for box in source.boxes:
        variables = chain.from_iterable(source.blocks[box.name].output_variables)
        names = (variable.name for variable in variables)
        columns.update(zip(names, box.link.outputs.ravel().tolist(), strict=True))
    return columns


def _predicted_point(source: BlackBoxModel, problem: BlackBoxProblem, design: Array) -> Array:
    """NaN for the outputs of a black box without a surrogate, and for all that they feed."""
    x = problem.point(design)
    unknown = {
        i for i, box in problem.box_of_link.items() if source.blocks[box.name].surrogate is None
    }
    for stage in problem.order.stages:
        predictable = {
            index: numbers for index, numbers in stage.instances.items() if index not in unknown
        }
        problem.order.advance(x, replace(stage, instances=predictable))
    return x


def _present_values(source: BlackBoxModel) -> Array:
    """The variables' values, even where these lie out of bounds."""
    start = source.compiled.problem.start.copy()
    for column, variable in enumerate(source.compiled.variables):
        if variable is not None and variable.value is not None:
            start[column] = variable.value
    return start


def _present_design(source: BlackBoxModel, problem: BlackBoxProblem) -> Array:
    variables = [source.compiled.variables[column] for column in problem.design]
    missing = [v.name for v in variables if v.value is None or not math.isfinite(v.value)]
    if missing:
        raise ValueError(
            f"There is no point to verify: {', '.join(missing)} has no value. Solve the model "
            "first, or set the values."
        )
    design, integer = problem.nlp.start[problem.design], problem.integer[problem.design]
    for variable in compress(variables, integer & (abs(design - design.round()) > WHOLE)):
        raise ValueError(
            f"There is no point to verify: the integer {variable.name} is {variable.value}. Give "
            "it a whole number."
        )
    return np.where(integer, design.round(), design)


def _true_point(problem: BlackBoxProblem, design: Array) -> tuple[Array, dict[str, str]]:
    boxes, runs, x = {box.name: box for box in problem.boxes}, RunCache(), problem.point(design)
    while calls := runs.follow(problem, x):
        call, box = calls[0], boxes[calls[0].black_box]
        runs.add([run_of(call, attempt(box.function, call.inputs), box.output_spellings)])
    return x, {run.call.black_box: run.error for run in runs if run.error}


def _typical_sizes(source: BlackBoxModel, problem: BlackBoxProblem, x: Array) -> Array:
    """The usual size of each column, or zero where nothing tells it.

    It comes from the last search, or else from the bounds and the surrogates' slopes.
    """
    nlp, answer = problem.nlp, source.last_answer
    sizes = np.nan_to_num(nlp.upper - nlp.lower, nan=0.0, posinf=0.0)
    # Bounds that stand for "no bound" say nothing of the size.
    sizes[sizes >= _NO_BOUND] = 0.0
    for box in source.boxes:
        surrogate, inputs = source.blocks[box.name].surrogate, x[box.link.inputs]
        if surrogate is not None and np.isfinite(inputs).all():
            reach = np.maximum(np.abs(inputs), sizes[box.link.inputs])
            slopes = np.nan_to_num(np.abs(surrogate.at(inputs).jacobian), posinf=0.0)
            sizes[box.link.outputs] = (slopes * reach[:, None]).sum(axis=2)
    if answer is not None and answer.typical is not None:
        here, there = matching_columns(source.compiled.variables, answer.variables)
        sizes[here] = answer.typical[there]
    return sizes


def _warn_of_unknown_sizes(problem: BlackBoxProblem, true: Trial, typical: Array) -> None:
    """One run cannot tell whether 1e-9 against `g <= 0` is rounding, or large in a tiny unit."""
    with_unit_sizes = np.where(problem.order.uncertain & (typical == 0), 1.0, typical)
    if problem.judge(true.x, with_unit_sizes).feasible:
        _logger.warning(
            "The largest violation is only %.3g, but nothing tells how large the outputs usually "
            "are, so it counts. If that is small in your units, give verify a tolerance.",
            true.violation,
        )


def _with_equalities_solved(
    problem: BlackBoxProblem, x: Array, unset: Mask, typical: Array
) -> Trial:
    """Judge `x`, after moving what follows the outputs as little as the equalities require."""
    nlp, order = problem.nlp, problem.order
    free = ~order.settled & ~problem.integer
    if not free.any() or not np.isfinite(x).all():
        return problem.judge(x, typical)
    rows = order.rows_with(free) & (nlp.constraint_lower == nlp.constraint_upper)
    moved = np.flatnonzero(free & ~order.computed)
    distance = Distance(moved, x[moved], np.maximum(abs(x[moved]), 1))
    # First within their bounds. If that fails, without them, to report the bounds crossed.
    for reach in (0.0, np.inf):
        part = with_objective(part_of(nlp, x, free, rows), distance)
        part.lower[free] = np.fmin(nlp.lower, x)[free] - reach
        part.upper[free] = np.fmax(nlp.upper, x)[free] + reach
        if (solution := solved(part, Settings(max_iter=200))).feasible:
            break
    # A variable that no output reaches has no reason to move, but for the solver's rounding.
    stray = free & ~order.computed & ~unset & ~_tied_to_outputs(problem, rows)
    stray &= abs(solution.x - x) > problem.tolerance.allowance(x, abs(x), free)
    solved_rows = rows & ~order.rows_with(stray) & solution.feasible
    return problem.judge(np.where(free & ~stray, solution.x, x), typical, solved_rows)


def _tied_to_outputs(problem: BlackBoxProblem, equalities: Mask) -> Mask:
    """The columns that equalities and links join to an output of a black box."""
    nlp, order = problem.nlp, problem.order
    groups = [order.row_columns[row] for row in np.flatnonzero(equalities)]
    for link in nlp.links:
        groups += [{*row} for row in np.hstack([link.inputs, link.outputs])]
    return joined(groups, ~order.settled | order.uncertain, order.uncertain)


def _violations(problem: BlackBoxProblem, trial: Trial) -> dict[str, float]:
    nlp, n_rows = problem.nlp, len(trial.constraints)
    amounts = problem.violations(trial.x, trial.constraints, None).amounts
    places = sorted(np.flatnonzero(~trial.satisfied).tolist(), key=lambda place: -amounts[place])
    return {
        nlp.constraint_names[place]
        if place < n_rows
        else f"the bounds of {nlp.variable_names[place - n_rows]}": float(amounts[place])
        for place in places
    }
