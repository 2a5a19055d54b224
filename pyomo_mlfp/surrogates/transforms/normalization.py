"""The scaling of each point to unit length."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated, chosen_where, maximum
from pyomo_mlfp.surrogates.bounds.smooth import product
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as

_ORDERS = {"l1": 1.0, "l2": 2.0, "max": np.inf}


@stored_as("normalization")
@dataclass(frozen=True, eq=False)
class Normalization(Predictor):
    """`y = x / |x|` in the norm "l1", "l2" or "max". The origin stays where it is."""

    norm: str
    width: int

    def __post_init__(self) -> None:
        if self.norm not in _ORDERS:
            raise ValueError(f"{self.norm!r} is none of the norms {', '.join(_ORDERS)}.")

    @property
    def n_inputs(self) -> int:
        return self.width

    @property
    def n_outputs(self) -> int:
        return self.width

    @property
    def is_smooth(self) -> bool:
        return self.norm == "l2"

    def at(self, points: Array) -> Pass:
        return _NormalizationPass(self.norm, points)

    def enclose(self, x: Enclosure) -> Enclosure:
        if self.norm == "l2":
            length = activated("sqrt", activated("square", x).total())
        else:
            sizes = activated("abs", x)
            columns = (sizes[i] for i in range(self.width))
            length = sizes.total() if self.norm == "l1" else reduce(maximum, columns)
        result = product(x, activated("reciprocal", length))
        ones = np.ones(result.error.shape)
        anything = Enclosure.of_interval(x.boxes, -ones, ones)
        return chosen_where(result.error < 1, result, anything).within(-1.0, 1.0)


class _NormalizationPass:
    def __init__(self, norm: str, points: Array) -> None:
        self._norm = norm
        lengths = np.linalg.norm(points, _ORDERS[norm], axis=1, keepdims=True)
        self._lengths = np.where(lengths == 0, 1.0, lengths)[:, :, None]
        self.outputs = points / self._lengths[:, 0]
        self._width = points.shape[1]

    @cached_property
    def _length_gradient(self) -> Array:
        """Shape `(k, 1, n)`."""
        if self._norm == "l2":
            return self.outputs[:, None, :]
        gradient = np.sign(self.outputs)
        if self._norm == "max":
            gradient *= np.arange(self._width) == np.abs(self.outputs).argmax(axis=1)[:, None]
        return gradient[:, None, :]

    @cached_property
    def jacobian(self) -> Array:
        along = self.outputs[:, :, None] * self._length_gradient
        return (np.eye(self._width) - along) / self._lengths

    def hessian(self, weights: Array) -> Array:
        cross = self._length_gradient.mT * (weights[:, None, :] @ self.jacobian)
        total = cross + cross.mT
        if self._norm == "l2":
            total += np.sum(weights * self.outputs, axis=1)[:, None, None] * self.jacobian
        return -total / self._lengths
