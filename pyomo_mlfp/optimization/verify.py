"""Checking a solution against the true functions."""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.execution.workers import attempt
from pyomo_mlfp.blackbox.history import Campaign
from pyomo_mlfp.blackbox.input_constraints import joined
from pyomo_mlfp.blackbox.problem import TOLERANCE, Study, checked_tolerance
from pyomo_mlfp.blackbox.reading import Reading, read_model
from pyomo_mlfp.blackbox.runs import run_of
from pyomo_mlfp.blackbox.subproblem import Distance, part_of, solved
from pyomo_mlfp.blackbox.trial import Trial, excess, holds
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
    """
    reading = read_model(model)
    study = Study(_at_present_values(reading), reading.boxes, checked_tolerance(tolerance))
    _require_values(reading, study)
    design = study.problem.start[study.design]
    unset = np.array([v is not None and v.value is None for v in reading.compiled.variables])
    predicted = _followed(study, _predicted_point(reading, study, design), unset)
    x, failures = _true_point(study, design)
    true = _followed(study, x, unset)
    columns = _output_columns(reading)
    return Verification(
        objective=_in_users_sense(reading, true),
        predicted_objective=_in_users_sense(reading, predicted),
        outputs={name: float(true.x[column]) for name, column in columns.items()},
        predicted_outputs={name: float(predicted.x[column]) for name, column in columns.items()},
        violations={} if failures or true.feasible else _violations(study, true),
        feasible=true.feasible,
        failures=failures,
    )


def _in_users_sense(reading: Reading, trial: Trial) -> float:
    has_value = reading.compiled.has_objective and math.isfinite(trial.objective)
    return reading.compiled.sense * trial.objective if has_value else math.nan


def _output_columns(reading: Reading) -> dict[str, int]:
    columns: dict[str, int] = {}
    for box in reading.boxes:
        variables = chain.from_iterable(reading.blocks[box.name]._output_variables)
        names = (variable.name for variable in variables)
        columns.update(zip(names, box.link.outputs.ravel().tolist(), strict=True))
    return columns


def _predicted_point(reading: Reading, study: Study, design: Array) -> Array:
    """NaN for the outputs of a black box without a surrogate, and for all that they feed."""
    x = study.point(design)
    unknown = {
        i for i, box in study.box_of_link.items() if reading.blocks[box.name].surrogate is None
    }
    for stage in study.flow.stages:
        known = {
            index: numbers for index, numbers in stage.instances.items() if index not in unknown
        }
        study.flow.advance(x, replace(stage, instances=known))
    return x


def _at_present_values(reading: Reading) -> Problem:
    """The problem, started at the variables' values even where these lie out of bounds."""
    problem = reading.compiled.problem
    start = problem.start.copy()
    for column, variable in enumerate(reading.compiled.variables):
        if variable is not None and variable.value is not None:
            start[column] = variable.value
    return replace(problem, start=start)


def _require_values(reading: Reading, study: Study) -> None:
    variables = [reading.compiled.variables[column] for column in study.design]
    missing = [v.name for v in variables if v.value is None or not math.isfinite(v.value)]
    if missing:
        raise ValueError(
            f"There is no point to verify: {', '.join(missing)} has no value. Solve the model "
            "first, or set the values."
        )


def _true_point(study: Study, design: Array) -> tuple[Array, dict[str, str]]:
    boxes = {box.name: box for box in study.boxes}
    campaign, x = Campaign(study, budget=0, seed=0), study.point(design)
    # Each attempt gets one stage of black boxes further.
    while calls := next(campaign.complete([x]), None):
        for call in calls:
            box = boxes[call.black_box]
            run = run_of(call, attempt(box.function, call.inputs), box.output_spellings)
            campaign.remember([run], paid=True)
    return x, {run.call.black_box: run.error for run in campaign.runs.values() if run.error}


def _followed(study: Study, x: Array, unset: Mask) -> Trial:
    """Judge `x`, after moving what follows the outputs as little as the equalities require."""
    problem, flow = study.problem, study.flow
    free = ~flow.settled
    if not free.any() or not np.isfinite(x).all():
        return study.judge(x)
    rows = flow.rows_with(free) & (problem.constraint_lower == problem.constraint_upper)
    moved = np.flatnonzero(free & ~flow.computed)
    distance = Distance(moved, x[moved], np.maximum(abs(x[moved]), 1))
    # Within their bounds if they can; otherwise the bounds that they cross are the finding.
    for reach in (0.0, np.inf):
        part = part_of(problem, x, free, rows, distance)
        part.lower[free] = np.fmin(problem.lower, x)[free] - reach
        part.upper[free] = np.fmax(problem.upper, x)[free] + reach
        if (solution := solved(part, Settings(max_iter=200))).feasible:
            break
    # A variable that no output reaches has no reason to move, but for the solver's rounding.
    stray = free & ~flow.computed & ~unset & ~_tied_to_outputs(study, rows)
    stray &= abs(solution.x - x) > study.tolerance * np.maximum(abs(x), 1)
    solved_rows = rows & ~flow.rows_with(stray) & solution.feasible
    return study.judge(np.where(free & ~stray, solution.x, x), solved_rows)


def _tied_to_outputs(study: Study, equalities: Mask) -> Mask:
    """The columns that equalities and links join to an output of a black box."""
    problem, flow = study.problem, study.flow
    groups = [flow.row_columns[row] for row in np.flatnonzero(equalities)]
    for link in problem.links:
        groups += [{*row} for row in np.hstack([link.inputs, link.outputs])]
    return joined(groups, ~flow.settled | flow.uncertain, flow.uncertain)


def _violations(study: Study, trial: Trial) -> dict[str, float]:
    problem, found = study.problem, {}
    for values, lower, upper, names, label in (
        (
            trial.constraints,
            problem.constraint_lower,
            problem.constraint_upper,
            problem.constraint_names,
            "{}",
        ),
        (trial.x, problem.lower, problem.upper, problem.variable_names, "the bounds of {}"),
    ):
        amounts = excess(values, lower, upper)
        for place in np.flatnonzero(~holds(values, lower, upper, study.tolerance)).tolist():
            found[label.format(names[place])] = float(amounts[place])
    return dict(sorted(found.items(), key=lambda item: -item[1]))
