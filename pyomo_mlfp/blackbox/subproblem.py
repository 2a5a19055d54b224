"""Helpers for the small nonlinear programs that a search solves between runs."""

import numpy as np

from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve


def solved(problem: Problem, settings: Settings) -> Solution:
    """Solve, and raise on Ctrl-C where the solver would only report it."""
    solution = solve(problem, settings)
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return solution


def constant_slopes(problem: Problem) -> dict[tuple[int, int], float]:
    """The Jacobian entries, by row and column, that have one value at all of eight test points."""
    rng = np.random.default_rng(0)
    lower = np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper, 0) - 1e3)
    upper = np.where(np.isfinite(problem.upper), problem.upper, np.maximum(lower, 0) + 1e3)
    points = [lower, upper, *rng.uniform(lower, upper, (6, len(lower)))]
    values = np.array([problem.algebra.derivatives(x)[1] for x in points])
    values[0, (values != values[0]).any(axis=0)] = np.nan
    slopes: dict[tuple[int, int], float] = {}
    for row, column, value in zip(*problem.algebra.jacobian_pattern, values[0], strict=True):
        key = int(row), int(column)
        slopes[key] = slopes.get(key, 0.0) + float(value)
    return {key: slope for key, slope in slopes.items() if np.isfinite(slope)}
