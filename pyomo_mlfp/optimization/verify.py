"""Checking a solution against the true functions."""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.execution.workers import attempt
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.input_constraints import joined
from pyomo_mlfp.blackbox.problem import TOLERANCE, BlackBoxProblem, checked_tolerance
from pyomo_mlfp.blackbox.pyomo_model import BlackBoxModel, read_model
from pyomo_mlfp.blackbox.runs import run_of
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial, excess, holds
from pyomo_mlfp.nlp.derived import Distance, part_of, with_objective
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.verification import Verification


def verify(model: Any, *, tolerance: float = TOLERANCE) -> Verification:
    """Call each black box once at the model's present point. The model is not changed.

    Black boxes in series get each other's true outputs. Variables that equalities tie to the
    outputs follow them, by the least change; all others keep their values.

    Args:
        model: A Pyomo model with `BlackBoxBlock`s, as a solve left it.
        tolerance: The largest violation of a constraint that counts as feasible.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 4), initialize=3)
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: x[0] ** 2, inputs=[m.x], outputs=["waste"])
        >>> m.limit = pyo.Constraint(expr=m.plant.outputs["waste"] <= 5)
        >>> mlfp.verify(m).violations
        {'limit': 4.0}
    """
    source = read_model(model)
    problem = BlackBoxProblem(
        _at_present_values(source), source.boxes, checked_tolerance(tolerance)
    )
    _require_values(source, problem)
    design = problem.nlp.start[problem.design]
    unset = np.array([v is not None and v.value is None for v in source.compiled.variables])
    predicted = _with_equalities_solved(problem, _predicted_point(source, problem, design), unset)
    x, failures = _true_point(problem, design)
    true = _with_equalities_solved(problem, x, unset)
    columns = _output_columns(source)
    return Verification(
        objective=_in_users_sense(source, true),
        predicted_objective=_in_users_sense(source, predicted),
        outputs={name: float(true.x[column]) for name, column in columns.items()},
        predicted_outputs={name: float(predicted.x[column]) for name, column in columns.items()},
        violations={} if failures or true.feasible else _violations(problem, true),
        feasible=true.feasible,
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


def _at_present_values(source: BlackBoxModel) -> Problem:
    """The problem, started at the variables' values even where these lie out of bounds."""
    nlp = source.compiled.problem
    start = nlp.start.copy()
    for column, variable in enumerate(source.compiled.variables):
        if variable is not None and variable.value is not None:
            start[column] = variable.value
    return replace(nlp, start=start)


def _require_values(source: BlackBoxModel, problem: BlackBoxProblem) -> None:
    variables = [source.compiled.variables[column] for column in problem.design]
    missing = [v.name for v in variables if v.value is None or not math.isfinite(v.value)]
    if missing:
        raise ValueError(
            f"There is no point to verify: {', '.join(missing)} has no value. Solve the model "
            "first, or set the values."
        )


def _true_point(problem: BlackBoxProblem, design: Array) -> tuple[Array, dict[str, str]]:
    boxes = {box.name: box for box in problem.boxes}
    history, x = History(problem, budget=0, seed=0), problem.point(design)
    # Each attempt gets one stage of black boxes further.
    while calls := next(history.complete([x]), None):
        for call in calls:
            box = boxes[call.black_box]
            run = run_of(call, attempt(box.function, call.inputs), box.output_spellings)
            history.remember([run], paid=True)
    return x, {run.call.black_box: run.error for run in history.runs.values() if run.error}


def _with_equalities_solved(problem: BlackBoxProblem, x: Array, unset: Mask) -> Trial:
    """Judge `x`, after moving what follows the outputs as little as the equalities require."""
    nlp, order = problem.nlp, problem.order
    free = ~order.settled
    if not free.any() or not np.isfinite(x).all():
        return problem.judge(x)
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
    stray &= abs(solution.x - x) > problem.tolerance * np.maximum(abs(x), 1)
    solved_rows = rows & ~order.rows_with(stray) & solution.feasible
    return problem.judge(np.where(free & ~stray, solution.x, x), solved_rows)


def _tied_to_outputs(problem: BlackBoxProblem, equalities: Mask) -> Mask:
    """The columns that equalities and links join to an output of a black box."""
    nlp, order = problem.nlp, problem.order
    groups = [order.row_columns[row] for row in np.flatnonzero(equalities)]
    for link in nlp.links:
        groups += [{*row} for row in np.hstack([link.inputs, link.outputs])]
    return joined(groups, ~order.settled | order.uncertain, order.uncertain)


def _violations(problem: BlackBoxProblem, trial: Trial) -> dict[str, float]:
    nlp, found = problem.nlp, {}
    for values, lower, upper, names, label in (
        (
            trial.constraints,
            nlp.constraint_lower,
            nlp.constraint_upper,
            nlp.constraint_names,
            "{}",
        ),
        (trial.x, nlp.lower, nlp.upper, nlp.variable_names, "the bounds of {}"),
    ):
        amounts = excess(values, lower, upper)
        for place in np.flatnonzero(~holds(values, lower, upper, problem.tolerance)).tolist():
            found[label.format(names[place])] = float(amounts[place])
    return dict(sorted(found.items(), key=lambda item: -item[1]))
