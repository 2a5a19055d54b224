"""A flowsheet's equations as components of a Pyomo model."""

from typing import Any

import pyomo.environ as pyo

from examples.processes.flowsheet.system import Key, State, Symbol


class PyomoSystem:
    """Turns the key `("temperature", "absorber", 3)` into `model.temperature["absorber", 3]`.

    The unknowns start from `start` if it is given, otherwise from the equations' rough guesses.
    """

    def __init__(self, model: pyo.ConcreteModel, start: State | None = None) -> None:
        self._model = model
        self._start = start

    def unknown(self, key: Key, guess: float, lower: float, upper: float) -> Symbol:
        variable = self._family(key, pyo.Var, dense=False)[key[1:]]
        variable.bounds = lower, upper
        variable.value = guess if self._start is None else self._start[key]
        return variable

    def define(self, key: Key, expression: Symbol) -> Symbol:
        family = self._family(key, pyo.Expression)
        family[key[1:]] = expression
        return family[key[1:]]

    def require(self, key: Key, residual: Symbol) -> None:
        self._family(key, pyo.Constraint)[key[1:]] = residual == 0

    def _family(self, key: Key, kind: Any, **options: Any) -> Any:
        if self._model.component(key[0]) is None:
            self._model.add_component(key[0], kind(pyo.Any, **options))
        return self._model.component(key[0])
