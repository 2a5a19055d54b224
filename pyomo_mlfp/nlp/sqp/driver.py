"""The loop of the SQP method: descend, restore feasibility where that fails, and stop."""

import itertools
from dataclasses import replace
from typing import cast

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program, Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import outcomes
from pyomo_mlfp.nlp.sqp.descent import Descent
from pyomo_mlfp.nlp.sqp.kinks import KinkDescent
from pyomo_mlfp.nlp.sqp.outcomes import Termination
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.record import RunState
from pyomo_mlfp.nlp.sqp.restoration import LeastViolation, original_point
from pyomo_mlfp.nlp.sqp.start import HeldOff, given_start, nearby_starts

DIVERGED = 1e20
# The first restoration ends when this share of the violation is left; each later one asks more.
RESTORED = 0.1
MOST_RESTORATIONS = 30
# Starts tried before a problem is given up as infeasible.
MOST_ATTEMPTS = 2
SECOND_OPINION_ITERATIONS = 150


def minimize(program: Program, settings: Settings, *, multipliers: Array | None = None) -> Solution:
    """Find a local minimum of `program`; `multipliers`, one for each row, give a warm start."""
    record = RunState(program, settings)
    try:
        with np.errstate(all="ignore"):
            return _solve(program, settings, multipliers, record)
    except KeyboardInterrupt:
        return record.solution(outcomes.INTERRUPTED)


def _solve(
    program: Program, settings: Settings, multipliers: Array | None, record: RunState
) -> Solution:
    is_crossed = (program.constraint_lower > program.constraint_upper).any()
    if is_crossed or (program.lower > program.upper).any():
        return record.solution(outcomes.CROSSED_BOUNDS)
    cause, failures = None, []
    for x in itertools.chain([given_start(program)], nearby_starts(program)):
        try:
            record.point = program.at(x)
            if not len(x):
                return record.solution(outcomes.without_variables(record.violation, settings.tol))
            descent = record.descent = _begin(program, settings, record.point, multipliers)
        except EvaluationError as error:
            cause, record.note = cause or error, "start moved"
            continue
        solution = record.solution(_converge(descent, settings, record))
        if solution.status is Status.OPTIMAL and record.has_restored and descent.is_cornered:
            return _second_opinion(solution, program, settings, record)
        if solution.feasible or solution.status not in (Status.INFEASIBLE, Status.STALLED):
            return solution
        failures.append(solution)
        if len(failures) == MOST_ATTEMPTS:
            break
        multipliers, record.note = None, "new start"
    return record.best_of(failures) or record.solution(outcomes.evaluation_failed(cause))


def _second_opinion(
    first: Solution, program: Program, settings: Settings, record: RunState
) -> Solution:
    """A restoration may have shut every flow, which is a KKT point.

    So solve with the variables held off the bounds they lie on, then released; keep the better.
    """
    record.allow_only(first.iterations + SECOND_OPINION_ITERATIONS)
    second, held_off = first, cast(Program, HeldOff(program, first.x))
    try:
        for stage in (held_off, program):
            record.note = "new start"
            record.point = program.at(np.clip(second.x, stage.lower, stage.upper))
            record.descent = _begin(stage, settings, record.point, None)
            second = record.solution(_converge(record.descent, settings, record))
    except EvaluationError:
        return first
    except KeyboardInterrupt:
        return replace(first, **outcomes.INTERRUPTED._asdict())
    is_better = second.objective < first.objective - 1e-6 * abs(first.objective)
    best = second if second.status is Status.OPTIMAL and is_better else first
    return replace(best, iterations=record.iterations)


def _begin(
    program: Program, settings: Settings, point: Point, multipliers: Array | None
) -> Descent:
    return (Descent if program.is_smooth else KinkDescent)(program, settings, point, multipliers)


def _converge(descent: Descent, settings: Settings, record: RunState) -> Termination:
    for count in range(1, MOST_RESTORATIONS):
        outcome = _descend(descent, settings.tol, record)
        if outcome.status is not Status.STALLED or descent.is_feasible:
            return outcome
        try:
            outcome = _restore(descent, settings, record, max(RESTORED**count, 1e-4))
        except EvaluationError as error:
            return outcomes.at_edge(error)
        if outcome.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            return outcome
        if outcome is not outcomes.GOAL_REACHED and not descent.is_feasible:
            return outcomes.not_restored(outcome, record.violation)
    return outcomes.not_restored(None, record.violation)


def _restore(descent: Descent, settings: Settings, record: RunState, share: float) -> Termination:
    """Lower the violation to `share` of itself, heedless of the objective."""
    relaxed = LeastViolation(descent.program, descent.model)
    restoration = _begin(relaxed, settings, relaxed.first, np.zeros(len(relaxed.defining)))
    record.has_restored = True
    outcome = _descend(restoration, settings.tol, record, share**2 * relaxed.first.objective)
    descent.restart(original_point(restoration.point))
    descent.search.tighten()
    return outcome


def _descend(
    descent: Descent, tolerance: float, record: RunState, goal: float = -np.inf
) -> Termination:
    while descent.point.objective > goal:
        errors = descent.examine()
        record.log(descent)
        limit = record.limit()
        if errors.within(tolerance):
            if limit is not None or not descent.leave_saddle():
                return outcomes.optimal(max(errors), descent.place)
            record.note = "left a saddle"
        elif limit is not None:
            return limit
        elif largest(descent.point.x) > DIVERGED and descent.is_feasible:
            return outcomes.UNBOUNDED
        elif not descent.advance():
            if (error := descent.acceptable_error()) is not None:
                return outcomes.acceptable(error, descent.place)
            return outcomes.stalled(descent.errors.optimality, descent.search.last_error)
        record.accept(descent)
    return outcomes.GOAL_REACHED
