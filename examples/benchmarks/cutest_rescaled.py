"""A CUTEst problem in other units."""

import zlib
from functools import cached_property
from typing import Any

import numpy as np

from examples.benchmarks.cutest_problems import CutestProgram
from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Matrix
from pyomo_mlfp.nlp.sqp.scaling import rescaled

DECADES = 6


class RescaledProgram:
    """Each variable, each row and the objective are multiplied by a random power of ten."""

    def __init__(self, name: str, seed: int) -> None:
        self.original = original = CutestProgram(name)
        n, m = len(original.start), len(original.rows)
        random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        factors = 10.0 ** random.integers(-DECADES, DECADES + 1, n + m + 1)
        self.of_x, self.of_rows, self.of_objective = factors[:n], factors[n:-1], factors[-1]
        self.start = original.start * self.of_x
        self.lower, self.upper = original.lower * self.of_x, original.upper * self.of_x
        self.constraint_lower = original.constraint_lower * self.of_rows
        self.constraint_upper = original.constraint_upper * self.of_rows

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)

    def at(self, x: Array, near: Any = None) -> "RescaledPoint":
        return RescaledPoint(self, np.array(x))


class RescaledPoint:
    def __init__(self, program: RescaledProgram, x: Array) -> None:
        self._program, self._original, self.x = program, program.original.at(x / program.of_x), x
        self.objective = program.of_objective * self._original.objective
        self.constraints = program.of_rows * self._original.constraints

    @cached_property
    def gradient(self) -> Array:
        return self._program.of_objective * self._original.gradient / self._program.of_x

    @cached_property
    def jacobian(self) -> Matrix:
        return rescaled(self._original.jacobian, self._program.of_rows, 1 / self._program.of_x)

    def hessian(self, objective_weight: float, multipliers: Array) -> Matrix:
        program = self._program
        weights = objective_weight * program.of_objective, multipliers * program.of_rows
        return rescaled(self._original.hessian(*weights), 1 / program.of_x, 1 / program.of_x)
