"""Parts of a problem: some of its rows, in some of its variables."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.problem import Algebra, Definitions, Pattern, Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve


class Distance(NamedTuple):
    """The objective `sum(((x[columns] - target) / scale) ** 2) / 2`."""

    columns: Indices
    target: Array
    scale: Array


def solved(problem: Problem, settings: Settings) -> Solution:
    """Solve as one step of a longer job, which Ctrl-C must end too."""
    solution = solve(problem, settings)
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return solution


def part_of(
    problem: Problem, x: Array, free: Mask, rows: Mask, distance: Distance | None = None
) -> Problem:
    """The problem in the `free` columns, with the others held at `x`, under `rows` alone.

    Links stay where their outputs are free. A `distance` takes the place of the objective.
    """
    links = []
    for link in problem.links:
        kept = free[link.outputs].any(axis=1)
        if kept.any():
            links.append(replace(link, inputs=link.inputs[kept], outputs=link.outputs[kept]))
    defined = rows[problem.definitions.rows]
    position = np.cumsum(rows) - 1
    scale = problem.constraint_scale
    return replace(
        problem,
        start=x,
        lower=np.where(free, problem.lower, x),
        upper=np.where(free, problem.upper, x),
        constraint_lower=problem.constraint_lower[rows],
        constraint_upper=problem.constraint_upper[rows],
        algebra=_Part(problem.algebra, free, rows, distance),
        links=tuple(links),
        definitions=Definitions(
            position[problem.definitions.rows[defined]], problem.definitions.columns[defined]
        ),
        constraint_names=[problem.constraint_names[row] for row in np.flatnonzero(rows).tolist()],
        independent=None,
        objective_scale=problem.objective_scale if distance is None else np.nan,
        constraint_scale=None if scale is None else scale[rows],
    )


def constant_slopes(problem: Problem) -> dict[tuple[int, int], float]:
    """The entries of the Jacobian, by row and column, that are alike at scattered points."""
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


class _Part:
    """Some rows of an algebra. What the others do, NaN included, does not show."""

    def __init__(self, whole: Algebra, free: Mask, rows: Mask, distance: Distance | None) -> None:
        self._whole, self._free, self._rows, self._distance = whole, free, rows, distance
        jacobian, hessian = whole.jacobian_pattern, whole.hessian_pattern
        self._in_jacobian = rows[jacobian.rows] & free[jacobian.columns]
        self._in_hessian = free[hessian.rows] & free[hessian.columns]
        self.jacobian_pattern = Pattern(
            (np.cumsum(rows) - 1)[jacobian.rows[self._in_jacobian]],
            jacobian.columns[self._in_jacobian],
        )
        diagonal = np.empty(0, dtype=np.intp) if distance is None else distance.columns
        self.hessian_pattern = Pattern(
            np.concatenate([hessian.rows[self._in_hessian], diagonal]),
            np.concatenate([hessian.columns[self._in_hessian], diagonal]),
        )

    @property
    def is_smooth(self) -> bool:
        return self._whole.is_smooth

    def values(self, x: Array) -> tuple[float, Array]:
        objective, constraints = self._whole.values(x)
        if self._distance is not None:
            columns, target, scale = self._distance
            objective = float(np.sum(((x[columns] - target) / scale) ** 2)) / 2
        return objective, constraints[self._rows]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        gradient, jacobian = self._whole.derivatives(x)
        if self._distance is not None:
            columns, target, scale = self._distance
            gradient = np.zeros_like(x)
            gradient[columns] = (x[columns] - target) / scale**2
        return np.where(self._free, gradient, 0.0), jacobian[self._in_jacobian]

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        all_multipliers = np.zeros(len(self._rows))
        all_multipliers[self._rows] = multipliers
        weight = objective_weight if self._distance is None else 0.0
        values = self._whole.hessian(x, weight, all_multipliers)[self._in_hessian]
        # A row that is left out gives zero times NaN outside its domain.
        values = np.where(np.isfinite(values), values, 0.0)
        if self._distance is None:
            return values
        return np.concatenate([values, objective_weight / self._distance.scale**2])
