"""Helpers for the small nonlinear programs that a search solves between runs."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.branching.local import branch_and_bound
from pyomo_mlfp.nlp.branching.relaxations import unsolved
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve


def solved(
    problem: Problem, settings: Settings, integer: Mask | None = None, max_nodes: int = 500
) -> Solution:
    """Solve with whole numbers in the `integer` columns, and raise on Ctrl-C."""
    if integer is not None and (free := integer & (problem.lower < problem.upper)).any():
        solution = _solved_with_integers(problem, settings, free, max_nodes)
    else:
        solution = solve(problem, settings)
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return solution


def whole_bounds(lower: Array, upper: Array, integer: Mask) -> tuple[Array, Array]:
    """The bounds, moved inward to whole numbers where `integer`."""
    return (
        np.where(integer, np.ceil(lower - 1e-6) + 0.0, lower),
        np.where(integer, np.floor(upper + 1e-6), upper),
    )


def _solved_with_integers(
    problem: Problem, settings: Settings, integer: Mask, max_nodes: int
) -> Solution:
    lower, upper = whole_bounds(problem.lower, problem.upper, integer)
    if (lower > upper).any():
        return unsolved(problem, Status.INFEASIBLE, "No whole number lies between the bounds.")
    problem = replace(problem, lower=lower, upper=upper)
    slopes, is_linear = constant_slopes(problem), np.ones(len(problem.constraint_lower), dtype=bool)
    for row, column in zip(*problem.algebra.jacobian_pattern, strict=True):
        is_linear[row] &= (row, column) in slopes
    rows, links = np.full(len(is_linear), ALWAYS), np.full(len(problem.links), ALWAYS)
    structure = DiscreteStructure(np.flatnonzero(integer), rows, links, is_linear)
    return branch_and_bound(problem, structure, settings, max_nodes)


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
