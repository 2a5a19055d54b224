"""Solving again from another point: after a failure, or after an answer that is suspect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Program, Solution, Status
from pyomo_mlfp.nlp.sqp import messages, parameters
from pyomo_mlfp.nlp.sqp.recovery.restoration import run_with_restoration
from pyomo_mlfp.nlp.sqp.run_state import RunState
from pyomo_mlfp.nlp.sqp.starts import given_start, pushed_inside
from pyomo_mlfp.nlp.sqp.variable_sizes import VariableSizes


def solve_with_new_starts(run: RunState, multipliers: Array | None) -> Solution:
    """Try the given start, then others near it if it has no values or ends infeasible.

    A second attempt keeps the model's own units, in case the estimated ones were to blame.
    """
    program, cause, failures, sizes = run.program, None, [], None
    for x in _starts(run):
        try:
            run.point = program.at(x)
            if not len(x):
                return run.solution(messages.without_variables(run.violation, run.is_feasible()))
            run.method = run.new_method(program, run.point, multipliers, sizes)
        except EvaluationError as error:
            cause, run.note = cause or error, "start moved"
            continue
        solution = run.solution(run_with_restoration(run.method, run))
        if solution.feasible or solution.status not in (Status.INFEASIBLE, Status.STALLED):
            return solution
        failures.append(solution)
        if len(failures) == parameters.MAX_ATTEMPTS:
            break
        multipliers, sizes, run.note = None, VariableSizes(program), "new start"
    if not failures:
        return run.solution(messages.evaluation_failed(cause))
    # A local minimum of the violation tells the user more than a stall does.
    best = min(failures, key=lambda each: (each.status is not Status.INFEASIBLE, each.violation))
    return replace(best, iterations=run.iterations)


def _starts(run: RunState) -> Iterator[Array]:
    """The given start, then points ever further from it and strictly inside the bounds."""
    previous = start = given_start(run.program)
    yield start
    small, large = parameters.SMALL_PUSH, parameters.LARGE_PUSH
    for share, move in ((small, 0.0), (small, small), (large, 1.0), (large, -1.0)):
        x = pushed_inside(run.program, start, run.sizes, share, move)
        if not np.array_equal(x, previous):
            yield x
        previous = x


def solve_again_off_bounds(run: RunState, first: Solution) -> Solution:
    """Solve with the bounds that `first` lies on moved inwards, then with the true bounds.

    The better of the two answers is returned.
    """
    run.limit_iterations(first.iterations + parameters.OFF_BOUNDS_ITERATIONS)
    program, second = run.program, first
    try:
        for stage in (cast(Program, _TightenedBounds(program, first.x, run.sizes)), program):
            run.note = "new start"
            run.point = program.at(np.clip(second.x, stage.lower, stage.upper))
            run.method = run.new_method(stage, run.point, None, run.sizes)
            second = run.solution(run_with_restoration(run.method, run))
    except EvaluationError:
        return first
    except KeyboardInterrupt:
        return replace(first, status=Status.INTERRUPTED, message=messages.INTERRUPTED.message)
    is_better = second.objective < first.objective - parameters.ACCEPTABLE * abs(first.objective)
    best = second if second.status is Status.OPTIMAL and is_better else first
    return replace(best, iterations=run.iterations)


class _TightenedBounds:
    """A program in which the bounds that `x` lies on are moved inwards."""

    def __init__(self, program: Program, x: Array, sizes: VariableSizes | None) -> None:
        self._program, moved = program, pushed_inside(program, x, sizes, parameters.LARGE_PUSH)
        is_near = pushed_inside(program, x, sizes, parameters.SMALL_PUSH) != x
        self.lower = np.where(is_near & (moved > x), moved, program.lower)
        self.upper = np.where(is_near & (moved < x), moved, program.upper)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._program, name)
