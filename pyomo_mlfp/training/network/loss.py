"""The weighted squared error of a network, worked through in pieces of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.training.network.architecture import Architecture

_NUMBERS_PER_PIECE = 500_000


@dataclass(frozen=True, eq=False)
class Loss:
    """The sum of the squares of the residuals `factors * (network(X) - Y)`."""

    architecture: Architecture
    X: Array
    Y: Array
    factors: Array

    def on(self, rows: Indices) -> "Loss":
        return Loss(self.architecture, self.X[rows], self.Y[rows], self.factors[rows])

    def residuals(self, parameters: Array) -> Array:
        """Of `Y`'s shape."""
        outputs = [
            self.architecture.forward(parameters, self.X[rows]).outputs
            for rows in self._pieces(sum(self.architecture.widths))
        ]
        return self.factors * (np.concatenate(outputs) - self.Y)

    def pull_back(self, parameters: Array, residuals: Array) -> Array:
        """The transposed Jacobian of the residuals, times `residuals`."""
        total = np.zeros_like(parameters)
        for rows in self._pieces(sum(self.architecture.widths)):
            trace = self.architecture.forward(parameters, self.X[rows])
            total += trace.gradient(self.factors[rows] * residuals[rows])
        return total

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros_like(parameters)
        for rows in self._pieces(sum(self.architecture.widths)):
            trace = self.architecture.forward(parameters, self.X[rows])
            residuals = self.factors[rows] * (trace.outputs - self.Y[rows])
            value += float(np.vdot(residuals, residuals))
            gradient += trace.gradient(2 * self.factors[rows] * residuals)
        return value, gradient

    def jacobian(self, parameters: Array, rows: slice = slice(None)) -> Array:
        """The transposed Jacobian of the flattened residuals of `rows`."""
        return self.architecture.forward(parameters, self.X[rows]).jacobian(self.factors[rows])

    def gauss_newton(self, parameters: Array) -> Array:
        """`J' J`, without ever holding `J`."""
        total = np.zeros((len(parameters), len(parameters)))
        for rows in self._pieces(min(len(parameters), 1000) * self.Y.shape[1]):
            jacobian = self.jacobian(parameters, rows)
            total += jacobian @ jacobian.T
        return total

    def _pieces(self, numbers_per_row: int) -> Iterator[slice]:
        step = max(1, _NUMBERS_PER_PIECE // numbers_per_row)
        return (slice(start, start + step) for start in range(0, len(self.X), step))
