"""The user's view of a trained model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as


@stored_as("output_error")
@dataclass(frozen=True)
class OutputError:
    """How far one output's predictions lie from values that the model was not fitted to."""

    rmse: float
    max_error: float
    r2: float


class Evaluation:
    """A surrogate at one point or a batch. Each part is computed on demand, from shared work."""

    def __init__(self, work: Pass, batch: int | None, n_outputs: int) -> None:
        self._work = work
        self._batch = batch
        self._n_outputs = n_outputs

    @property
    def outputs(self) -> Array:
        """Shape `(n_out,)`, or `(k, n_out)` for a batch."""
        return self._shaped(self._work.outputs)

    @property
    def jacobian(self) -> Array:
        """Shape `(n_out, n_in)`, or `(k, n_out, n_in)` for a batch."""
        return self._shaped(self._work.jacobian)

    def hessian(self, weights: ArrayLike) -> Array:
        """The sum of the outputs' Hessians, each times its weight.

        Shape `(n_in, n_in)`, or `(k, n_in, n_in)` for a batch. A batch takes one row of weights
        for all its points, or a row for each.
        """
        rows = np.asarray(weights, dtype=np.float64)
        shape = (1 if self._batch is None else self._batch, self._n_outputs)
        if rows.shape == shape[1:]:
            rows = rows[None] if shape[0] == 1 else np.tile(rows, (shape[0], 1))
        elif rows.shape != shape:
            raise ValueError(
                f"The weights have shape {rows.shape}, but the surrogate has {shape[1]} outputs. "
                f"Give one weight per output: shape {shape[1:]}, or {shape}."
            )
        return self._shaped(self._work.hessian(rows))

    def _shaped(self, values: Array) -> Array:
        # A copy, since later derivatives reuse the original.
        return np.array(values[0] if self._batch is None else values)


@stored_as("surrogate")
@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """A trained model with exact derivatives: immutable, float64, in the user's units.

    Get one from `as_surrogate`, `fit` or `load`.
    """

    _predictor: Predictor
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    domain: Domain | None = None
    _errors: tuple[OutputError, ...] | None = None

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self._predictor.n_inputs

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self._predictor.n_outputs

    @property
    def errors(self) -> dict[str | int, OutputError]:
        """The held-out error of each output, by name. Empty where it is not known."""
        names = self.output_names or range(self.n_outputs)
        return dict(zip(names, self._errors or (), strict=False))

    def predict(self, X: ArrayLike) -> Array:
        """The outputs: `(n_in,) -> (n_out,)`, or `(k, n_in) -> (k, n_out)`."""
        points = self._checked(X)
        outputs = self._predictor.predict(np.atleast_2d(points))
        return outputs[0] if points.ndim == 1 else outputs

    def at(self, X: ArrayLike) -> Evaluation:
        """The outputs and their derivatives at a point `(n_in,)` or a batch `(k, n_in)`."""
        points = self._checked(X)
        batch = None if points.ndim == 1 else len(points)
        return Evaluation(self._predictor.at(np.atleast_2d(points)), batch, self.n_outputs)

    def _checked(self, X: ArrayLike) -> Array:
        points = np.array(X, dtype=np.float64)
        if points.ndim not in (1, 2) or points.shape[-1] != self.n_inputs:
            raise ValueError(
                f"The surrogate takes {self.n_inputs} inputs, but X has shape {points.shape}. "
                f"Give one point of shape ({self.n_inputs},) or a batch (k, {self.n_inputs})."
            )
        return points

    def __deepcopy__(self, memo: dict[int, Any]) -> "Surrogate":
        return self
