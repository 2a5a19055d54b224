"""Solve all the equations of a flowsheet at once, by Newton's method with continuation.

Nothing here comes from pyomo_mlfp, so the simulators are an independent check on its solvers.
"""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from examples.processes.flowsheet.system import Equations, Key, State, Symbol

Vector = NDArray[np.float64]

_TOLERANCE = 1e-9
_ITERATIONS_FROM_GUESSES = 200
_ITERATIONS_PER_STRIDE = 40
_SHORTEST_STRIDE = 1e-3
# In one iteration an unknown moves by at most this share of its range,
_LONGEST_MOVE = 0.2
# and covers at most this share of its distance to a bound.
_TOWARDS_BOUND = 0.9


class NotConvergedError(RuntimeError):
    """The simulator found no steady state."""


class _Recorder:
    """A `System` of CasADi expressions."""

    def __init__(self) -> None:
        self.unknowns: dict[Key, casadi.SX] = {}
        self.ranges: list[tuple[float, float, float]] = []
        self.definitions: dict[Key, casadi.SX] = {}
        self.residuals: list[casadi.SX] = []

    def unknown(self, key: Key, guess: float, lower: float, upper: float) -> Symbol:
        self.unknowns[key] = casadi.SX.sym(str(key))
        self.ranges.append((guess, lower, upper))
        return self.unknowns[key]

    def define(self, key: Key, expression: Symbol) -> Symbol:
        self.definitions[key] = expression
        return expression

    def require(self, key: Key, residual: Symbol) -> None:
        self.residuals.append(residual)


class Simulator:
    """The steady state of `equations(system, settings)`, which returns the outputs by name.

    Every run starts from the steady state at `nominal`, so none depends on an earlier one.
    """

    def __init__(self, equations: Equations, nominal: Sequence[float]) -> None:
        system = _Recorder()
        settings = casadi.SX.sym("settings", len(nominal))
        outputs = equations(system, casadi.vertsplit(settings))
        unknowns = casadi.vcat(list(system.unknowns.values()))
        residuals = casadi.cse(casadi.vcat(system.residuals))
        jacobian: Symbol = casadi.jacobian(residuals, unknowns)
        quantities = system.unknowns | system.definitions

        def function(*results: casadi.SX) -> casadi.Function:
            return casadi.Function("flowsheet", [unknowns, settings], list(results))

        self._linearisation: Any = function(residuals, casadi.vcat(jacobian.nonzeros()))
        self._pattern = (np.array(jacobian.row(), np.intc), np.array(jacobian.colind(), np.intc))
        self._output_names, self._outputs = (
            list(outputs),
            function(casadi.vcat([*outputs.values()])),
        )
        self._keys, self._state = list(quantities), function(casadi.vcat([*quantities.values()]))
        guesses, self._lower, self._upper = np.array(system.ranges).T
        self._nominal = np.array(nominal, dtype=float)
        start = self._newton(guesses, self._nominal, _ITERATIONS_FROM_GUESSES)
        if start is None:
            raise NotConvergedError("No steady state at the nominal settings: mend the guesses.")
        self._start = start

    def outputs(self, settings: Sequence[float]) -> dict[str, float]:
        values = self._outputs(self._solve(settings), settings).nonzeros()
        return dict(zip(self._output_names, values, strict=True))

    def state(self, settings: Sequence[float]) -> State:
        """Every unknown and every named expression."""
        values = self._state(self._solve(settings), settings).nonzeros()
        return dict(zip(self._keys, values, strict=True))

    def _solve(self, settings: Sequence[float]) -> Vector:
        """Walk from the nominal settings to these, in strides as long as Newton's method allows."""
        target = np.array(settings, dtype=float)
        unknowns, remaining, stride = self._start, 1.0, 1.0
        while remaining > 0:
            stride = min(stride, remaining)
            trial_settings = target + (remaining - stride) * (self._nominal - target)
            trial = self._newton(unknowns, trial_settings, _ITERATIONS_PER_STRIDE)
            if trial is not None:
                unknowns, remaining, stride = trial, remaining - stride, 2 * stride
            elif (stride := stride / 4) < _SHORTEST_STRIDE:
                raise NotConvergedError(f"No steady state was found at {target.tolist()}.")
        return unknowns

    def _newton(self, start: Vector, settings: Vector, iterations: int) -> Vector | None:
        unknowns = start.copy()
        residuals, slopes = np.empty(len(start)), np.empty(len(self._pattern[0]))
        buffer, linearise = self._linearisation.buffer()
        for position, (argument, result) in enumerate([(unknowns, residuals), (settings, slopes)]):
            buffer.set_arg(position, argument.data)
            buffer.set_res(position, result.data)
        for _ in range(iterations):
            linearise()
            if not (np.isfinite(residuals).all() and np.isfinite(slopes).all()):
                return None
            try:
                step = splu(csc_array((slopes, *self._pattern))).solve(-residuals)
            except RuntimeError:  # a singular Jacobian
                return None
            unknowns += self._limited(step, unknowns)
            # Tested after the step, which takes residuals this small down to rounding error.
            if np.abs(residuals).max() < _TOLERANCE:
                return unknowns
        return None

    def _limited(self, step: Vector, unknowns: Vector) -> Vector:
        # Shortening the whole step instead lets one moving composition front hold up the rest.
        longest = _LONGEST_MOVE * (self._upper - self._lower)
        step = np.clip(step, -longest, longest)
        room_below, room_above = self._lower - unknowns, self._upper - unknowns
        return np.clip(step, _TOWARDS_BOUND * room_below, _TOWARDS_BOUND * room_above)
