"""IPOPT's C interface (IpStdCInterface.h), called through ctypes in the manner of cyipopt."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, c_bool, c_double, c_int, c_void_p
from typing import Any

import numpy as np
from numpy.ctypeslib import as_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.nlp.program import EvaluationError

_NUMBERS, _INDICES = POINTER(c_double), POINTER(c_int)
_AT_POINT = (c_int, _NUMBERS, c_bool)
_INTO_MATRIX = (c_int, _INDICES, _INDICES, _NUMBERS, c_void_p)
_OBJECTIVE = CFUNCTYPE(c_bool, *_AT_POINT, _NUMBERS, c_void_p)
_CONSTRAINTS = CFUNCTYPE(c_bool, *_AT_POINT, c_int, _NUMBERS, c_void_p)
_JACOBIAN = CFUNCTYPE(c_bool, *_AT_POINT, c_int, *_INTO_MATRIX)
_HESSIAN = CFUNCTYPE(c_bool, *_AT_POINT, c_double, c_int, _NUMBERS, c_bool, *_INTO_MATRIX)
_INTERMEDIATE = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)


class CProblem:
    """The part of `cyipopt.Problem` that we use. `problem_obj` has the same callbacks."""

    def __init__(self, library: Any, n: int, m: int, problem_obj: Any, **bounds: Array) -> None:
        self._library, self._callbacks, self._n_rows = library, problem_obj, m
        self._jacobian = problem_obj.jacobianstructure()
        self._hessian = problem_obj.hessianstructure()
        # An exception cannot pass through IPOPT, so it waits here until IPOPT has stopped.
        self._error: BaseException | None = None
        # IPOPT holds only their addresses.
        self._functions = [
            kind(self._guarded(function))
            for kind, function in (
                (_OBJECTIVE, self._eval_f),
                (_CONSTRAINTS, self._eval_g),
                (_OBJECTIVE, self._eval_grad_f),
                (_JACOBIAN, self._eval_jac_g),
                (_HESSIAN, self._eval_h),
                (_INTERMEDIATE, problem_obj.intermediate),
            )
        ]
        lb, ub, cl, cu = (_pointer(bounds[name]) for name in ("lb", "ub", "cl", "cu"))
        sizes = len(self._jacobian.rows), len(self._hessian.rows)
        library.CreateIpoptProblem.restype = c_void_p
        self._handle = c_void_p(
            library.CreateIpoptProblem(n, lb, ub, m, cl, cu, *sizes, 0, *self._functions[:5])
        )
        if not self._handle:
            raise RuntimeError("IPOPT refuses the sizes of this problem.")
        library.SetIntermediateCallback(self._handle, self._functions[5])

    def add_option(self, name: str, value: str | int | float) -> None:
        """Raises TypeError if IPOPT has no such option, or refuses the value or its type."""
        argument: Any
        if isinstance(value, str):
            add, argument = self._library.AddIpoptStrOption, value.encode()
        elif isinstance(value, int):
            add, argument = self._library.AddIpoptIntOption, c_int(value)
            if argument.value != value:
                raise OverflowError(name)
        else:
            add, argument = self._library.AddIpoptNumOption, c_double(value)
        add.restype = c_bool
        if not add(self._handle, name.encode(), argument):
            raise TypeError(name)

    def set_problem_scaling(self, objective: float, variables: Array, rows: Array) -> None:
        factors = c_double(objective), _pointer(variables), _pointer(rows)
        self._library.SetIpoptProblemScaling(self._handle, *factors)

    def solve(self, start: Array) -> tuple[Array, dict[str, Any]]:
        x, multipliers = np.array(start, dtype=np.float64), np.zeros(self._n_rows)
        with self._deferring_interrupts():
            status = self._library.IpoptSolve(
                self._handle, _pointer(x), None, None, _pointer(multipliers), None, None, None
            )
        if self._error is not None:
            raise self._error
        return x, {"status": status, "mult_g": multipliers}

    def close(self) -> None:
        self._library.FreeIpoptProblem(self._handle)

    @contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """Python would raise KeyboardInterrupt on entering a callback, where ctypes drops it."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "_error", KeyboardInterrupt()))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _guarded(self, function: Callable[..., bool | None]) -> Callable[..., bool]:
        def call(*arguments: Any) -> bool:
            try:
                return self._error is None and function(*arguments[:-1]) is not False
            except EvaluationError:
                pass
            except BaseException as error:
                self._error = error
            return False

        return call

    def _eval_f(self, n: int, x: Any, is_new: bool, result: Any) -> None:
        result[0] = self._callbacks.objective(_view(x, n))

    def _eval_grad_f(self, n: int, x: Any, is_new: bool, result: Any) -> None:
        _view(result, n)[:] = self._callbacks.gradient(_view(x, n))

    def _eval_g(self, n: int, x: Any, is_new: bool, m: int, result: Any) -> None:
        _view(result, m)[:] = self._callbacks.constraints(_view(x, n))

    def _eval_jac_g(self, n: int, x: Any, is_new: bool, m: int, *matrix: Any) -> None:
        _fill(matrix, self._jacobian, lambda: self._callbacks.jacobian(_view(x, n)))

    def _eval_h(
        self, n: int, x: Any, is_new: bool, weight: float, m: int, y: Any, _: bool, *matrix: Any
    ) -> None:
        _fill(
            matrix, self._hessian, lambda: self._callbacks.hessian(_view(x, n), _view(y, m), weight)
        )


def _fill(matrix: tuple[Any, ...], pattern: Pattern, entries: Callable[[], Array]) -> None:
    """IPOPT asks for the pattern by passing no array for the values."""
    count, rows, columns, values = matrix
    if values:
        _view(values, count)[:] = entries()
    else:
        _view(rows, count)[:], _view(columns, count)[:] = pattern


def _view(pointer: Any, count: int) -> Array:
    return as_array(pointer, (count,)) if count else np.zeros(0)


def _pointer(array: Array) -> Any:
    """The pointer keeps its array alive."""
    return np.ascontiguousarray(array, dtype=np.float64).ctypes.data_as(_NUMBERS)
