"""What the equations of a flowsheet may use, whichever kind of symbol they are written in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import casadi
import numpy as np
import pyomo.environ as pyo

# A number, an array of numbers, a CasADi expression or a Pyomo expression.
Symbol = Any
# The name of a quantity, then its indices: ("temperature", "absorber", 3).
Key = tuple[Any, ...]
State = dict[Key, float]


class System(Protocol):
    """Collects the unknowns and the equations of a flowsheet."""

    def unknown(self, key: Key, guess: float, lower: float, upper: float) -> Symbol:
        """A new unknown, with a rough first value and its physical range."""

    def define(self, key: Key, expression: Symbol) -> Symbol:
        """Name an expression that is used many times, or is worth reporting."""

    def require(self, key: Key, residual: Symbol) -> None:
        """Add the equation `residual == 0`, whose terms should be of order 1 to 100."""


# Writes a flowsheet into a system, given its settings, and returns its outputs by name.
Equations = Callable[[System, Sequence[Symbol]], Mapping[str, Symbol]]


def exp(value: Symbol) -> Symbol:
    return _library_of(value).exp(value)


def log(value: Symbol) -> Symbol:
    return _library_of(value).log(value)


def _library_of(value: Symbol) -> Any:
    if isinstance(value, casadi.SX):
        return casadi
    return np if isinstance(value, np.ndarray) else pyo
