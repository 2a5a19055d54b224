"""Surrogates from the user's own functions for values and derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.differences import differenced_hessian
from pyomo_mlfp.surrogates.predictor import Pass, Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate


def from_functions(
    predict: Callable[[Array], ArrayLike],
    jacobian: Callable[[Array], ArrayLike],
    hessian: Callable[[Array, Array], ArrayLike] | None = None,
    *,
    n_inputs: int,
    n_outputs: int,
) -> Surrogate:
    """A `Surrogate` from your own code, for a model that no converter knows.

    Each function takes a batch `X` of shape `(k, n_inputs)`. With a single output, the axis of
    the outputs may be left out of the results. Test the derivatives with `check_derivatives`.
    Such a surrogate cannot be saved or written in full space.

    Args:
        predict: Returns the outputs, `(k, n_outputs)`.
        jacobian: Returns their first derivatives, `(k, n_outputs, n_inputs)`.
        hessian: Takes `X` and weights `(k, n_outputs)`, and returns for each point the weighted
            sum of the outputs' Hessians, `(k, n_inputs, n_inputs)`. By default it comes from
            central differences of `jacobian`.
        n_inputs: The number of inputs.
        n_outputs: The number of outputs.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> cube = mlfp.from_functions(lambda X: X**3, lambda X: 3 * X**2, n_inputs=1, n_outputs=1)
        >>> cube.at([2.0]).hessian([1.0]).round(6)
        array([[12.]])
    """
    if not (callable(predict) and callable(jacobian) and (hessian is None or callable(hessian))):
        raise TypeError("from_functions takes functions: predict(X), jacobian(X), hessian(X, w).")
    if min(n_inputs, n_outputs) < 1:
        raise ValueError(f"n_inputs and n_outputs must be positive, not {n_inputs}, {n_outputs}.")
    return Surrogate(_Functions(predict, jacobian, hessian, (int(n_outputs), int(n_inputs))))


@dataclass(frozen=True, eq=False)
class _Functions(Predictor):
    values: Callable[[Array], ArrayLike]
    jacobians: Callable[[Array], ArrayLike]
    hessians: Callable[[Array, Array], ArrayLike] | None
    shape: tuple[int, int]

    @property
    def n_inputs(self) -> int:
        return self.shape[1]

    @property
    def n_outputs(self) -> int:
        return self.shape[0]

    @property
    def description(self) -> str:
        return "Python functions"

    def at(self, points: Array) -> Pass:
        return _FunctionsPass(self, points)


class _FunctionsPass:
    def __init__(self, functions: _Functions, points: Array) -> None:
        self._functions, self._points = functions, points

    @cached_property
    def outputs(self) -> Array:
        values = self._functions.values(self._points.copy())
        return self._checked("predict", values, self._functions.shape[:1])

    @cached_property
    def jacobian(self) -> Array:
        jacobians = self._functions.jacobians(self._points.copy())
        return self._checked("jacobian", jacobians, self._functions.shape)

    def hessian(self, weights: Array) -> Array:
        functions = self._functions
        if functions.hessians is None:
            return differenced_hessian(
                lambda points: np.einsum("ko,koi->ki", weights, functions.at(points).jacobian),
                self._points,
            )
        hessians = functions.hessians(self._points.copy(), weights.copy())
        return self._checked("hessian", hessians, (functions.n_inputs,) * 2)

    def _checked(self, name: str, result: ArrayLike, per_point: tuple[int, ...]) -> Array:
        values, shape = np.array(result, dtype=np.float64), (len(self._points), *per_point)
        if values.shape != shape and not (shape[1] == 1 and values.shape == shape[:1] + shape[2:]):
            raise ValueError(
                f"The function given as {name} returned shape {values.shape} for X of shape "
                f"{self._points.shape}. It must return shape {shape}."
            )
        return values.reshape(shape)
