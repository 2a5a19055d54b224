"""Local solves from several starts: the best result, and the distinct local optima."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.start_points import start_points

# Optima count as the same if their variables and their objectives differ by less than these shares.
_SAME_POINT, _SAME_OBJECTIVE = 1e-3, 1e-4


def multistart(
    solve_from: Callable[[Array, Settings], Solution],
    problem: Problem,
    varied: Indices,
    settings: Settings,
) -> Solution:
    """Solve from the problem's start, then from points that fill the range of `varied`."""
    deadline = Deadline(settings.time_limit)
    bounds = problem.lower[varied], problem.upper[varied]
    n_starts = settings.multistart if varied.size else 1
    runs: list[Solution] = []
    start, sizes, stop = problem.start.copy(), np.ones(varied.size), None
    # Differences between objectives near zero are measured against this.
    with np.errstate(all="ignore"):
        objective_size = min(1.0, abs(problem.algebra.values(start)[0])) or 1.0
    for number in range(n_starts):
        if number == 1:
            sizes = _sizes(problem.start[varied], runs[0], varied)
            others = start_points(
                n_starts - 1, problem.start[varied], sizes, *bounds, settings.seed
            )
        if number:
            # The dependent variables start from the best solution so far.
            best = _best(runs, objective_size)
            start = (best.x if best.feasible else problem.start).copy()
            start[varied] = others[number - 1]
        remaining = replace(settings, time_limit=deadline.remaining)
        try:
            if settings.log is not None:
                settings.log(f"Start {number + 1} of {n_starts}")
            runs.append(solve_from(start, remaining))
        except KeyboardInterrupt:
            if not runs:
                raise
            stop = Status.INTERRUPTED
            break
        if runs[-1].status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            stop = runs[-1].status
        elif deadline.has_passed and len(runs) < n_starts:
            stop = Status.TIME_LIMIT
        if stop is not None or runs[-1].status is Status.UNBOUNDED:
            break
    sizes = np.minimum(np.maximum(sizes, 1.0), bounds[1] - bounds[0])
    optima = _distinct_optima(runs, varied, sizes, objective_size)
    return _summary(_best(runs, objective_size), runs, optima, n_starts, stop)


def _sizes(start: Array, first: Solution, varied: Indices) -> Array:
    """Each variable's order of magnitude, from its start and from the first optimum."""
    found = np.abs(first.x[varied]) if first.status is Status.OPTIMAL else 0.0
    sizes = np.maximum(np.abs(start), found)
    return np.where(sizes > 0, sizes, 1.0)


def _best(runs: list[Solution], objective_size: float) -> Solution:
    """Feasible runs come first, and among equal objectives the converged one."""

    def rank(run: Solution) -> tuple[int, float]:
        if run.status is Status.UNBOUNDED:
            return 0, run.objective
        if not run.feasible:
            return 2, run.violation if math.isfinite(run.violation) else math.inf
        doubt = (
            0.0 if run.status is Status.OPTIMAL else 1e-6 * max(objective_size, abs(run.objective))
        )
        return 1, run.objective + doubt

    return min(runs, key=rank)


def _distinct_optima(
    runs: list[Solution], varied: Indices, sizes: Array, objective_size: float
) -> list[Solution]:
    def is_same(run: Solution, other: Solution) -> bool:
        gap = abs(run.objective - other.objective)
        is_near = np.abs(run.x - other.x)[varied] <= _SAME_POINT * np.maximum(
            sizes, np.abs(run.x[varied])
        )
        return gap <= _SAME_OBJECTIVE * max(objective_size, abs(other.objective)) and bool(
            is_near.all()
        )

    optima: list[Solution] = []
    for run in sorted(
        (run for run in runs if run.status is Status.OPTIMAL), key=lambda run: run.objective
    ):
        if not any(is_same(run, other) for other in optima):
            optima.append(run)
    return optima


def _summary(
    best: Solution, runs: list[Solution], optima: list[Solution], n_starts: int, stop: Status | None
) -> Solution:
    n_converged = sum(run.status is Status.OPTIMAL for run in runs)
    message = (
        f"{best.message} Best of {len(runs)} starts, of which {n_converged} converged, to "
        f"{len(optima)} distinct local {'optimum' if len(optima) == 1 else 'optima'}."
    )
    if stop is not None:
        message = f"Stopped ({stop.value}) before all {n_starts} starts had ended. {message}"
    return replace(
        best,
        status=stop or best.status,
        message=message,
        iterations=sum(run.iterations for run in runs),
        local_optima=tuple(optima),
    )
