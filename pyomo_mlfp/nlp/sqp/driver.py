"""The loop of the SQP method: descend, restore feasibility where that fails, and stop."""

import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program, Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import messages
from pyomo_mlfp.nlp.sqp.descent import Descent
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.restoration import LeastViolation, original_point
from pyomo_mlfp.nlp.sqp.start import given_start, nearby_starts
from pyomo_mlfp.nlp.sqp.table import Table
from pyomo_mlfp.nlp.sqp.termination import ACCEPTABLE, violations

DIVERGED = 1e20
# A restoration ends when this share of the violation is left.
RESTORED = 0.1


class Outcome(NamedTuple):
    status: Status
    message: str


def minimize(program: Program, settings: Settings, *, multipliers: Array | None = None) -> Solution:
    """Find a local minimum of `program`; `multipliers`, one for each row, give a warm start."""
    run = Run(program, settings)
    try:
        with np.errstate(all="ignore"):
            outcome = run.solve(multipliers)
    except KeyboardInterrupt:
        outcome = Outcome(Status.INTERRUPTED, messages.INTERRUPTED)
    return run.solution(outcome)


class Run:
    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self.deadline = time.monotonic() + settings.time_limit
        self.table = None if settings.log is None else Table(settings.log)
        self.iterations, self.note = 0, ""
        self.point: Point | None = None
        self.descent: Descent | None = None
        self.restorations = 0

    def solve(self, multipliers: Array | None) -> Outcome:
        program = self.program
        if (program.lower > program.upper).any() or (
            program.constraint_lower > program.constraint_upper
        ).any():
            return Outcome(Status.INFEASIBLE, messages.CROSSED_BOUNDS)
        cause = None
        for x in itertools.chain([given_start(program)], nearby_starts(program)):
            try:
                self.point = program.at(x)
                if not len(x):
                    return self.judge_constant()
                self.descent = Descent(program, self.settings, self.point, multipliers)
                break
            except EvaluationError as error:
                cause, self.note = cause or error, "start moved"
        else:
            return Outcome(Status.EVALUATION_FAILED, messages.EVALUATION_FAILED.format(cause=cause))
        while True:
            outcome = self.descend(self.descent, lambda point: point, lambda point: False)
            assert outcome is not None
            if outcome.status is not Status.STALLED or self.descent.is_feasible:
                return outcome
            if (failure := self.restore(self.descent)) is not None:
                return failure

    def judge_constant(self) -> Outcome:
        if self.violation() <= max(self.settings.tol, ACCEPTABLE):
            return Outcome(Status.OPTIMAL, messages.CONSTANT)
        message = messages.INFEASIBLE_CONSTANT.format(violation=self.violation())
        return Outcome(Status.INFEASIBLE, message)

    def descend(
        self, descent: Descent, original: Callable[[Point], Point], is_done: Callable[[Point], bool]
    ) -> Outcome | None:
        settings = self.settings
        while not is_done(descent.point):
            errors = descent.examine()
            if self.table is not None:
                row = original(descent.point).objective, self.violation(), errors.optimality
                self.table.add(self.iterations, *row, descent.step_length, self.note)
            self.note = "" if descent is self.descent else "restoring"
            limit = self.limit()
            if errors.within(settings.tol):
                if limit is not None or not descent.leave_saddle():
                    return Outcome(Status.OPTIMAL, messages.OPTIMAL.format(error=max(errors)))
                self.note = "left a saddle"
            elif limit is not None:
                return limit
            elif largest(descent.point.x) > DIVERGED and descent.is_feasible:
                return Outcome(Status.UNBOUNDED, messages.UNBOUNDED)
            elif not descent.advance():
                if (error := descent.acceptable_error()) is not None:
                    return Outcome(Status.OPTIMAL, messages.ACCEPTABLE.format(error=error))
                return Outcome(Status.STALLED, messages.STALLED.format(error=errors.optimality))
            self.point = original(descent.point)
            self.iterations += 1
        return None

    def restore(self, descent: Descent) -> Outcome | None:
        relaxed = LeastViolation(self.program, descent.model)
        self.restorations += 1
        goal = relaxed.first.objective * max(RESTORED**self.restorations, 1e-4) ** 2
        self.note = "restoring"
        try:
            restoration = Descent(
                relaxed, self.settings, relaxed.first, np.zeros(len(relaxed.defining))
            )
            outcome = self.descend(restoration, original_point, lambda p: p.objective <= goal)
            descent.restart(original_point(restoration.point))
        except EvaluationError as error:
            return Outcome(Status.STALLED, messages.STALLED_AT_EDGE.format(cause=error))
        descent.search.violation_limit = max(descent.search.violation_limit / 10, 1e-4)
        if outcome is None:
            return None
        if outcome.status not in (Status.OPTIMAL, Status.STALLED, Status.UNBOUNDED):
            return outcome
        if descent.is_feasible:
            return None
        if outcome.status is Status.OPTIMAL:
            return Outcome(
                Status.INFEASIBLE, messages.INFEASIBLE.format(violation=self.violation())
            )
        return Outcome(
            Status.STALLED, messages.STALLED_INFEASIBLE.format(violation=self.violation())
        )

    def limit(self) -> Outcome | None:
        settings = self.settings
        if self.iterations >= settings.max_iter:
            message = messages.ITERATION_LIMIT.format(limit=settings.max_iter)
            return Outcome(Status.ITERATION_LIMIT, message)
        if time.monotonic() >= self.deadline:
            return Outcome(Status.TIME_LIMIT, messages.TIME_LIMIT.format(limit=settings.time_limit))
        return None

    def violation(self) -> float:
        return np.inf if self.point is None else largest(violations(self.program, self.point))

    def solution(self, outcome: Outcome) -> Solution:
        n, m = len(self.program.start), len(self.program.defining)
        point, descent = self.point, self.descent
        if point is None:
            values = given_start(self.program), np.nan, np.full(m, np.nan)
        else:
            values = point.x, point.objective, point.constraints
        multipliers, feasible = np.zeros(n + m), self.violation() <= ACCEPTABLE
        if descent is not None and descent.point is point:
            multipliers, feasible = descent.best_multipliers, descent.is_feasible
        return Solution(
            *outcome,
            *values,
            multipliers[n:],
            multipliers[:n],
            self.violation(),
            feasible,
            self.iterations,
        )
