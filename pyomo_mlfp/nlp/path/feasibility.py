"""The problem of finding any point, within the bounds, where the inner equations hold."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.path.partition import Partition
from pyomo_mlfp.nlp.problem import Algebra, Problem


class _WithoutObjective:
    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.jacobian_pattern = algebra.jacobian_pattern
        self.hessian_pattern = algebra.hessian_pattern

    def values(self, x: Array) -> tuple[float, Array]:
        return 0.0, self._algebra.values(x)[1]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        return np.zeros(x.size), self._algebra.derivatives(x)[1]

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        return self._algebra.hessian(x, 0.0, multipliers)

    @property
    def is_smooth(self) -> bool:
        return self._algebra.is_smooth


def feasibility_problem(problem: Problem, partition: Partition) -> Problem:
    is_inner = np.isin(np.arange(problem.constraint_lower.size), partition.rows)
    return replace(
        problem,
        algebra=_WithoutObjective(problem.algebra),
        constraint_lower=np.where(is_inner, problem.constraint_lower, -np.inf),
        constraint_upper=np.where(is_inner, problem.constraint_upper, np.inf),
        objective_scale=np.nan,
    )
