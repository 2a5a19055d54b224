"""The test functions of Examples 1 to 6 (the paper's Table S2), and where they are least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from examples.benchmarks.black_box_problems import Array, BlackBoxProblem, Function

SAMPLES = 2000
LOWER, UPPER = -2.0, 2.0


def sphere(x: Array) -> list[float]:
    return [np.sum(x**2)]


def quadratic(x: Array) -> list[float]:
    return [np.sum(x**2) + np.sum(np.diff(x) ** 2)]


def camel(x: Array) -> list[float]:
    a, b = x
    return [(4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2]


def schaffer(x: Array) -> list[float]:
    a, b = x
    return [0.5 + (np.sin(a**2 - b**2) ** 2 - 0.5) / (1 + 0.001 * (a**2 + b**2)) ** 2]


def griewank(x: Array) -> list[float]:
    return [1 + np.sum(x**2) / 4000 - np.prod(np.cos(x / np.sqrt(np.arange(1, len(x) + 1))))]


def ackley(x: Array) -> list[float]:
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
    return [20 + np.e - funnel - np.exp(np.mean(np.cos(2 * np.pi * x)))]


@dataclass(frozen=True)
class KnownFunction:
    function: Function
    minimisers: Sequence[Sequence[float]]
    minimum: float = 0.0

    @property
    def problem(self) -> BlackBoxProblem:
        bounds = [(LOWER, UPPER)] * len(self.minimisers[0])
        return BlackBoxProblem(self.function.__name__, self.function, bounds, self.minimum, SAMPLES)

    def distance(self, point: Sequence[float]) -> float:
        """From the nearest global minimiser."""
        return float(np.linalg.norm(np.subtract(self.minimisers, point), axis=1).min())


FUNCTIONS = {
    1: KnownFunction(sphere, [[0.0] * 10]),
    2: KnownFunction(quadratic, [[0.0] * 10]),
    3: KnownFunction(camel, [[0.08984201, -0.7126564], [-0.08984201, 0.7126564]], -1.031628453),
    4: KnownFunction(schaffer, [[0.0] * 2]),
    5: KnownFunction(griewank, [[0.0] * 5]),
    6: KnownFunction(ackley, [[0.0] * 5]),
}
