"""Checking a solution against the true functions."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.sampling.campaign import Campaign
from pyomo_mlfp.sampling.reading import Reading, read_model
from pyomo_mlfp.sampling.runs import run_of
from pyomo_mlfp.sampling.study import TOLERANCE, Study, checked_tolerance
from pyomo_mlfp.sampling.subproblem import Distance, part_of, solved
from pyomo_mlfp.sampling.trial import Trial, excess, holds
from pyomo_mlfp.sampling.workers import attempt

_MOST_LINES = 20


@dataclass(frozen=True, repr=False)
class Verification:
    """The model at its present point, as the true functions have it. Print it for a table.

    Attributes:
        objective: The true objective; NaN if a run failed or the model has none.
        predicted_objective: The objective by the surrogates; NaN where there are none.
        outputs: The true value of each output variable, by its full name.
        predicted_outputs: The surrogates' values, likewise.
        violations: By how much each constraint or bound is violated, if beyond the tolerance.
        feasible: Whether all runs succeeded and nothing is violated.
        failures: Why a run failed, by the name of its black box.
    """

    objective: float
    predicted_objective: float
    outputs: dict[str, float]
    predicted_outputs: dict[str, float]
    violations: dict[str, float]
    feasible: bool
    failures: dict[str, str]

    def __repr__(self) -> str:
        rows = [(name, self.predicted_outputs[name], true) for name, true in self.outputs.items()]
        rows = [("objective", self.predicted_objective, self.objective), *rows]
        width = max(len(name) for name, *_ in rows[:_MOST_LINES])
        table = [
            f"{name:{width}}{_cell(predicted, 7)}{_cell(true, 7)}{_cell(predicted - true, 2)}"
            for name, predicted, true in rows
        ]
        findings = [f"The run of '{name}' failed: {why}" for name, why in self.failures.items()]
        findings += [f"Violated by {by:.3g}: {name}" for name, by in self.violations.items()]
        verdict = "Feasible" if self.feasible else "NOT feasible"
        header = f"{'':{width}}{'predicted':>15}{'true':>15}{'error':>15}"
        return "\n".join(
            [header, *_cut(table), *_cut(findings), f"{verdict} by the true functions."]
        )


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
    # A black box without a surrogate predicts nothing, nor does what it feeds.
    predicted = study.point(design)
    unknown = [box.link for box in study.boxes if reading.blocks[box.name].surrogate is None]
    for stage in study.flow.stages:
        known = {i: k for i, k in stage.instances.items() if study.problem.links[i] not in unknown}
        study.flow.advance(predicted, replace(stage, instances=known))
    expected = _followed(study, predicted)
    x, failures = _true_point(study, design)
    true = _followed(study, x)
    columns = {
        variable.name: column
        for box in study.boxes
        for row, outputs in zip(
            reading.blocks[box.name].output_variables, box.link.outputs, strict=True
        )
        for variable, column in zip(row, outputs, strict=True)
    }
    sense = reading.compiled.sense if reading.compiled.has_objective else math.nan
    violations = {} if failures else _violations(study, true)
    return Verification(
        objective=sense * true.objective if math.isfinite(true.objective) else math.nan,
        predicted_objective=sense * expected.objective
        if math.isfinite(expected.objective)
        else math.nan,
        outputs={name: float(x[column]) for name, column in columns.items()},
        predicted_outputs={name: float(predicted[column]) for name, column in columns.items()},
        violations=violations,
        feasible=true.feasible,
        failures=failures,
    )


def _at_present_values(reading: Reading) -> Any:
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
            run = run_of(call, attempt(box.function, call.inputs), box.output_names)
            campaign.remember([run], paid=True)
    return x, {run.call.black_box: run.error for run in campaign.runs.values() if run.error}


def _followed(study: Study, x: Array) -> Trial:
    """Judge `x`, after moving its unsettled columns as little as the equalities require."""
    problem, free = study.problem, ~study.flow.settled
    if not free.any() or not np.isfinite(x).all():
        return study.judge(x)
    rows = study.flow.rows_with(free) & (problem.constraint_lower == problem.constraint_upper)
    moved = np.flatnonzero(free & ~study.flow.computed)
    part = part_of(problem, x, free, rows, Distance(moved, x[moved], np.maximum(abs(x[moved]), 1)))
    part.lower[free], part.upper[free] = -np.inf, np.inf
    solution = solved(part, Settings(max_iter=200))
    return study.judge(np.where(free, solution.x, x), rows & solution.feasible)


def _violations(study: Study, trial: Trial) -> dict[str, float]:
    if trial.feasible:
        return {}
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
        for place in np.flatnonzero(~holds(values, lower, upper, study.tolerance)):
            found[label.format(names[place])] = float(amounts[place])
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _cell(value: float, digits: int) -> str:
    return f"{'-' if math.isnan(value) else format(value, f'.{digits}g'):>15}"


def _cut(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines if more <= 0 else [*lines[:_MOST_LINES], f"... and {more} more"]
