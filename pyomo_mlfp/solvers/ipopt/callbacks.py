"""A full-space problem in the form that IPOPT's interfaces call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.nlp.program import EvaluationError


class Callbacks:
    """Evaluates for IPOPT, and keeps what is needed should the run be cut short."""

    def __init__(self, space: FullSpace, start: Array, deadline: Deadline, failure: type) -> None:
        """`failure` is the exception that tells IPOPT to shorten its step."""
        self._space, self._deadline, self._failure = space, deadline, failure
        self._current = space.at(start)
        self.last_iterate = self._differentiated = start
        self.iterations = 0
        self.after_iteration: Callable[[], None] = lambda: None
        self.ran_out_of_time = False

    def _finite(self, x: Array, part: Callable[[FullSpacePoint], Any]) -> Any:
        if not np.array_equal(x, self._current.x):
            self._current = self._space.at(x.copy())
        try:
            with np.errstate(all="ignore"):
                result = part(self._current)
        except EvaluationError as error:
            raise self._failure() from error
        if not np.isfinite(result).all():
            raise self._failure()
        return result

    def objective(self, x: Array) -> float:
        return self._finite(x, lambda point: point.objective)

    def gradient(self, x: Array) -> Array:
        gradient = self._finite(x, lambda point: point.gradient)
        self._differentiated = self._current.x
        return gradient

    def constraints(self, x: Array) -> Array:
        return self._finite(x, lambda point: point.constraints)

    def jacobianstructure(self) -> Pattern:
        return self._space.jacobian_pattern

    def jacobian(self, x: Array) -> Array:
        return self._finite(x, lambda point: point.jacobian)

    def hessianstructure(self) -> Pattern:
        return self._space.hessian_pattern

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        return self._finite(x, lambda point: point.hessian(objective_weight, multipliers))

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> bool:
        self.iterations, self.last_iterate = iteration, self._differentiated
        self.after_iteration()
        self.ran_out_of_time = self._deadline.has_passed
        return not self.ran_out_of_time
