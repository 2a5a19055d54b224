"""A Pyomo `ExternalFunction` as a predictor."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.evaluation_errors import evaluating
from pyomo_mlfp.surrogates.predictor import Predictor


class ExternalFunctionPredictor(Predictor):
    """The function of its numeric arguments.

    `arguments` has None for each of those, and the text or the handle of each other one. `fixed`
    says which arguments need no derivative.
    """

    def __init__(self, function: Any, arguments: tuple[Any, ...], fixed: tuple[bool, ...]) -> None:
        self._function, self._arguments, self._fixed = function, arguments, fixed
        self.name: str = function.name
        self._numeric = np.flatnonzero([argument is None for argument in arguments])
        self._has_hessian = True
        if isinstance(function, PythonCallbackFunction) and function._fgh is None:
            self._has_hessian = function._hess is not None
            if function._grad is None and not all(fixed):
                raise ValueError(
                    f"The ExternalFunction '{function.name}' has no derivatives. Give it gradient= "
                    "(and hessian=, if you can) or fgh=; or make it a BlackBoxBlock."
                )

    @property
    def n_inputs(self) -> int:
        return len(self._numeric)

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def has_curvature(self) -> bool:
        return self._has_hessian or all(self._fixed)

    def at(self, points: Array) -> "_Calls":
        return _Calls(self, points)

    def call(self, point: Array, order: int) -> Any:
        """The value, the gradient or the Hessian at one point."""
        if order and all(self._fixed):
            return np.zeros((self.n_inputs,) * order)
        numbers = iter(point.tolist())
        arguments = [next(numbers) if given is None else given for given in self._arguments]
        with evaluating(self.name):
            result = self._function.evaluate_fgh(arguments, list(self._fixed), order)[order]
        if order == 0:
            return math.nan if isinstance(result, complex) else result
        entries = np.array(result, dtype=np.float64)
        if order == 1:
            return entries[self._numeric]
        # The upper triangle comes column by column.
        high = np.maximum.outer(self._numeric, self._numeric)
        return entries[high * (high + 1) // 2 + np.minimum.outer(self._numeric, self._numeric)]


class _Calls:
    def __init__(self, predictor: ExternalFunctionPredictor, points: Array) -> None:
        self._predictor, self._points = predictor, points

    def _each(self, order: int) -> Array:
        return np.array([self._predictor.call(point, order) for point in self._points], np.float64)

    @cached_property
    def outputs(self) -> Array:
        return self._each(0)[:, None]

    @cached_property
    def jacobian(self) -> Array:
        return self._each(1)[:, None, :]

    def hessian(self, weights: Array) -> Array:
        return self._each(2) * weights[:, :, None]
