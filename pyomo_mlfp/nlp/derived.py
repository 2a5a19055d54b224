"""Problems derived from another: a part of it, or with another objective or one more row."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.problem import Algebra, Definitions, Pattern, Problem


class Distance(NamedTuple):
    """The function `sum(((x[columns] - target) / scale) ** 2) / 2`."""

    columns: Indices
    target: Array
    scale: Array


class Quadric(NamedTuple):
    """The function `constant + slope'd + d'curvature d` of `d = (x[columns] - centre) / widths`."""

    columns: Indices
    centre: Array
    widths: Array
    constant: float
    slope: Array
    curvature: Array


def part_of(problem: Problem, x: Array, free: Mask, rows: Mask) -> Problem:
    """The problem in the `free` columns, with the others held at `x`, under `rows` alone.

    An instance of a link stays if any of its outputs is free.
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
        algebra=_Part(problem.algebra, free, rows),
        links=tuple(links),
        definitions=Definitions(
            position[problem.definitions.rows[defined]], problem.definitions.columns[defined]
        ),
        constraint_names=[problem.constraint_names[row] for row in np.flatnonzero(rows).tolist()],
        independent=None,
        constraint_scale=None if scale is None else scale[rows],
    )


def with_objective(problem: Problem, distance: Distance | None) -> Problem:
    """The problem with `distance` as its objective, or with the objective zero for None."""
    distance = distance or Distance(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    algebra = _OtherObjective(problem.algebra, distance)
    return replace(problem, algebra=algebra, objective_scale=np.nan)


def with_inequality(problem: Problem, quadric: Quadric, name: str) -> Problem:
    """The problem with the last row `quadric(x) <= 0`."""
    scales = problem.constraint_scale
    return replace(
        problem,
        algebra=_OneMoreRow(problem.algebra, problem.constraint_lower.size, quadric),
        constraint_lower=np.append(problem.constraint_lower, -np.inf),
        constraint_upper=np.append(problem.constraint_upper, 0.0),
        constraint_names=[*problem.constraint_names, name],
        constraint_scale=None if scales is None else np.append(scales, np.nan),
    )


class _DerivedAlgebra:
    def __init__(self, original: Algebra) -> None:
        self._original = original
        self.jacobian_pattern = original.jacobian_pattern
        self.hessian_pattern = original.hessian_pattern

    @property
    def is_smooth(self) -> bool:
        return self._original.is_smooth


class _Part(_DerivedAlgebra):
    """Some rows of an algebra. A NaN in the other rows has no effect."""

    def __init__(self, original: Algebra, free: Mask, rows: Mask) -> None:
        super().__init__(original)
        self._free, self._rows = free, rows
        jacobian, hessian = original.jacobian_pattern, original.hessian_pattern
        self._in_jacobian = rows[jacobian.rows] & free[jacobian.columns]
        self._in_hessian = free[hessian.rows] & free[hessian.columns]
        self.jacobian_pattern = Pattern(
            (np.cumsum(rows) - 1)[jacobian.rows[self._in_jacobian]],
            jacobian.columns[self._in_jacobian],
        )
        self.hessian_pattern = Pattern(*(part[self._in_hessian] for part in hessian))

    def values(self, x: Array) -> tuple[float, Array]:
        objective, constraints = self._original.values(x)
        return objective, constraints[self._rows]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        gradient, jacobian = self._original.derivatives(x)
        return np.where(self._free, gradient, 0.0), jacobian[self._in_jacobian]

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        all_multipliers = np.zeros(len(self._rows))
        all_multipliers[self._rows] = multipliers
        values = self._original.hessian(x, objective_weight, all_multipliers)[self._in_hessian]
        # A row that is left out gives zero times NaN outside its domain.
        return np.where(np.isfinite(values), values, 0.0)


class _OtherObjective(_DerivedAlgebra):
    def __init__(self, original: Algebra, distance: Distance) -> None:
        super().__init__(original)
        self._distance = distance
        self.hessian_pattern = _extended(self.hessian_pattern, distance.columns, distance.columns)

    def values(self, x: Array) -> tuple[float, Array]:
        columns, target, scale = self._distance
        return float(np.sum(((x[columns] - target) / scale) ** 2)) / 2, self._original.values(x)[1]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        columns, target, scale = self._distance
        gradient = np.zeros_like(x)
        gradient[columns] = (x[columns] - target) / scale**2
        return gradient, self._original.derivatives(x)[1]

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        of_rows = self._original.hessian(x, 0.0, multipliers)
        return np.append(of_rows, objective_weight / self._distance.scale**2)


class _OneMoreRow(_DerivedAlgebra):
    def __init__(self, original: Algebra, row: int, quadric: Quadric) -> None:
        super().__init__(original)
        self._quadric, columns, widths = quadric, quadric.columns, quadric.widths
        first, second = np.nonzero(columns[:, None] >= columns)
        self._curvatures = (2 * quadric.curvature / np.outer(widths, widths))[first, second]
        rows = np.full(len(columns), row)
        self.jacobian_pattern = _extended(self.jacobian_pattern, rows, columns)
        self.hessian_pattern = _extended(self.hessian_pattern, columns[first], columns[second])

    def values(self, x: Array) -> tuple[float, Array]:
        objective, rows = self._original.values(x)
        quadric, offset = self._quadric, self._offset(x)
        level = quadric.constant + offset @ (quadric.slope + quadric.curvature @ offset)
        return objective, np.append(rows, level)

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        gradient, jacobian = self._original.derivatives(x)
        slope = self._quadric.slope + 2 * self._quadric.curvature @ self._offset(x)
        return gradient, np.append(jacobian, slope / self._quadric.widths)

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        of_others = self._original.hessian(x, objective_weight, multipliers[:-1])
        return np.append(of_others, multipliers[-1] * self._curvatures)

    def _offset(self, x: Array) -> Array:
        return (x[self._quadric.columns] - self._quadric.centre) / self._quadric.widths


def _extended(pattern: Pattern, rows: Indices, columns: Indices) -> Pattern:
    return Pattern(np.append(pattern.rows, rows), np.append(pattern.columns, columns))
