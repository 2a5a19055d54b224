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

# A bound further from the start than this many times the start's size is taken as absent.
_FARTHEST_MEANINGFUL_BOUND = 1e5
# Without a bound, starts reach this many times the size of the user's start to that side.
_REACH = 3.0
# Optima closer than this fraction of the searched ranges count as the same.
_SAME_POINT = 1e-3


def multistart(
    solve_from: Callable[[Array, Settings], Solution],
    problem: Problem,
    varied: Indices,
    settings: Settings,
) -> Solution:
    """Solve from the problem's start, then from points that fill the range of `varied`."""
    deadline = Deadline(settings.time_limit)
    low, high = _ranges(problem.start[varied], problem.lower[varied], problem.upper[varied])
    n_starts = settings.multistart if varied.size else 1
    others = low + (high - low) * _fill_cube(n_starts - 1, varied.size, settings.seed)
    runs: list[Solution] = []
    stop = None
    for number in range(n_starts):
        start = problem.start.copy()
        if runs:
            # The dependent variables start from the best solution so far.
            best = min(runs, key=_rank)
            start = best.x.copy() if best.feasible else start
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
    return _summary(runs, _distinct_optima(runs, varied, high - low), n_starts, stop)


def _ranges(start: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    start = np.clip(start, lower, upper)
    size = np.maximum(1.0, np.abs(start))
    farthest = _FARTHEST_MEANINGFUL_BOUND * size
    low = np.where(start - lower <= farthest, lower, start - _REACH * size)
    return low, np.where(upper - start <= farthest, upper, start + _REACH * size)


def _fill_cube(count: int, dimension: int, seed: int) -> Array:
    """Scrambled Sobol points, so that a larger count keeps the points of a smaller one."""
    from scipy.stats import qmc

    rng = np.random.default_rng(seed)
    if not count or dimension > qmc.Sobol.MAXDIM:
        return rng.random((count, dimension))
    return qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]


def _rank(run: Solution) -> tuple[int, float]:
    """The sort key: feasible runs first, and among equal objectives the converged one."""
    if run.status is Status.UNBOUNDED:
        return 0, run.objective
    if not run.feasible:
        return 2, run.violation if math.isfinite(run.violation) else math.inf
    doubt = 0.0 if run.status is Status.OPTIMAL else 1e-6 * max(1.0, abs(run.objective))
    return 1, run.objective + doubt


def _distinct_optima(runs: list[Solution], varied: Indices, widths: Array) -> list[Solution]:
    def is_same(run: Solution, other: Solution) -> bool:
        # Wide bounds must not merge optima that differ in their objective.
        gap = abs(run.objective - other.objective) / max(1.0, abs(other.objective))
        return gap <= 1e-4 and bool((np.abs(run.x - other.x)[varied] <= _SAME_POINT * widths).all())

    optima: list[Solution] = []
    for run in sorted((run for run in runs if run.status is Status.OPTIMAL), key=_rank):
        if not any(is_same(run, other) for other in optima):
            optima.append(run)
    return optima


def _summary(
    runs: list[Solution], optima: list[Solution], n_starts: int, stop: Status | None
) -> Solution:
    best = min(runs, key=_rank)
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
