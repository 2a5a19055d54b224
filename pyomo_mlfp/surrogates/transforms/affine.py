"""Simple maps that stand before or after a model: scalers, projections, choices of columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes, require_within
from pyomo_mlfp.surrogates.predictor import Predictor, stored_as


class StagePass(ABC):
    """A pass that gives Jacobian products, so that a pipeline need not form its Jacobian.

    A stage can be wide, as after polynomial features, and its own Jacobian then costs far more
    than the pipeline's.
    """

    def __init__(self, points: Array, outputs: Array) -> None:
        self.points = points
        self.outputs = outputs

    @abstractmethod
    def push_forward(self, tangents: Array) -> Array:
        """The Jacobian times `tangents`, of shape `(k, n_inputs, n)`."""

    @abstractmethod
    def pull_back(self, weights: Array) -> Array:
        """`weights`, of shape `(k, n_outputs)`, times the Jacobian."""

    def projected_hessian(self, weights: Array, tangents: Array) -> Array | None:
        """`tangents' hessian(weights) tangents`, or None where the stage is affine."""
        return None

    @cached_property
    def jacobian(self) -> Array:
        return self.push_forward(self._identity())

    def hessian(self, weights: Array) -> Array:
        identity = self._identity()
        curvature = self.projected_hessian(weights, identity)
        return np.zeros(identity.shape) if curvature is None else curvature

    def _identity(self) -> Array:
        count, width = self.points.shape
        return np.broadcast_to(np.eye(width), (count, width, width))


class DiagonalPass(StagePass):
    """The pass of a map whose output `i` depends on input `i` alone."""

    def __init__(
        self, points: Array, outputs: Array, slopes: Array, curvatures: Array | None = None
    ) -> None:
        super().__init__(points, outputs)
        self.slopes = slopes
        self._curvatures = curvatures

    def push_forward(self, tangents: Array) -> Array:
        return self.slopes[..., None] * tangents

    def pull_back(self, weights: Array) -> Array:
        return weights * self.slopes

    def projected_hessian(self, weights: Array, tangents: Array) -> Array | None:
        if self._curvatures is None:
            return None
        return tangents.mT @ ((weights * self._curvatures)[:, :, None] * tangents)


@stored_as("scaling")
@dataclass(frozen=True, eq=False)
class Scaling(Predictor):
    """`y = (x - center) * factor + offset`, column by column.

    There are two shifts so that neither a scaler nor its inverse loses digits by cancellation
    on a column whose mean is large beside its spread.
    """

    center: Array
    factor: Array
    offset: Array

    def __post_init__(self) -> None:
        arrays = (self.center, self.factor, self.offset)
        require_shapes("scaler", *((array, (self.factor.size,)) for array in arrays))
        require_finite("scaler", *arrays)

    @classmethod
    def standardizing(cls, mean: Array, scale: Array) -> "Scaling":
        """`y = (x - mean) / scale`."""
        return cls(mean, 1.0 / scale, np.zeros_like(mean))

    @classmethod
    def restoring(cls, mean: Array, scale: Array) -> "Scaling":
        """`y = x * scale + mean`."""
        return cls(np.zeros_like(mean), scale, mean)

    def inverse(self) -> "Scaling":
        return Scaling(self.offset, 1.0 / self.factor, self.center)

    @property
    def n_inputs(self) -> int:
        return len(self.factor)

    @property
    def n_outputs(self) -> int:
        return len(self.factor)

    def predict(self, points: Array) -> Array:
        return (points - self.center) * self.factor + self.offset

    def at(self, points: Array) -> DiagonalPass:
        return DiagonalPass(points, self.predict(points), self.factor)

    def enclose(self, x: Enclosure) -> Enclosure:
        return x.rescaled(self.center, self.factor, self.offset)


@stored_as("affine")
@dataclass(frozen=True, eq=False)
class Affine(Predictor):
    """`y = weights @ x + bias`, with weights of shape `(n_outputs, n_inputs)`."""

    weights: Array
    bias: Array

    def __post_init__(self) -> None:
        shape = (self.bias.size, *self.weights.shape[-1:])
        require_shapes("linear model", (self.weights, shape), (self.bias, shape[:1]))
        require_finite("linear model", self.weights, self.bias)

    @property
    def description(self) -> str:
        return "linear map"

    @property
    def n_inputs(self) -> int:
        return self.weights.shape[1]

    @property
    def n_outputs(self) -> int:
        return self.weights.shape[0]

    def at(self, points: Array) -> StagePass:
        return _AffinePass(points, self)

    def enclose(self, x: Enclosure) -> Enclosure:
        return x.affine(self.weights, self.bias)


class _AffinePass(StagePass):
    def __init__(self, points: Array, affine: Affine) -> None:
        super().__init__(points, points @ affine.weights.T + affine.bias)
        self._weights = affine.weights

    @cached_property
    def jacobian(self) -> Array:
        return np.tile(self._weights, (len(self.points), 1, 1))

    def push_forward(self, tangents: Array) -> Array:
        return self._weights @ tangents

    def pull_back(self, weights: Array) -> Array:
        return weights @ self._weights


@stored_as("selection")
@dataclass(frozen=True, eq=False)
class Selection(Predictor):
    """`y = x[columns]`, of `width` inputs. A column may be taken several times."""

    columns: Indices
    width: int

    def __post_init__(self) -> None:
        require_shapes("choice of columns", (self.columns, (self.columns.size,)))
        require_within("choice of columns", self.columns, self.width)

    @property
    def n_inputs(self) -> int:
        return self.width

    @property
    def n_outputs(self) -> int:
        return len(self.columns)

    def at(self, points: Array) -> StagePass:
        return _SelectionPass(points, self.columns)

    def enclose(self, x: Enclosure) -> Enclosure:
        return x[self.columns]


class _SelectionPass(StagePass):
    def __init__(self, points: Array, columns: Indices) -> None:
        super().__init__(points, points[:, columns])
        self._columns = columns

    def push_forward(self, tangents: Array) -> Array:
        return tangents[:, self._columns]

    def pull_back(self, weights: Array) -> Array:
        pulled = np.zeros(self.points.shape)
        np.add.at(pulled.T, self._columns, weights.T)
        return pulled
