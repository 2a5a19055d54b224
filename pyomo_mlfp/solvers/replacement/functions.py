"""The functions of IDAES's compiled libraries that we supply, and errors for the others."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pyomo.core.base.external import AMPLExternalFunction

from pyomo_mlfp.solvers.replacement.patches import Patches

# The value, the gradient, and the upper triangle of the Hessian by columns.
_Derivatives = tuple[float, list[float], list[float]]
# cbrt(x) is taken as x (x^2 + _ROUNDING)^(-1/3), whose slope at zero is finite, as IDAES's is.
_ROUNDING = 1e-60
INSTALL_IDAES_LIBRARIES = "Install IDAES's libraries with the command: idaes get-extensions"


def _cube_root(x: float) -> _Derivatives:
    square = x * x + _ROUNDING
    factor = square ** (-1 / 3)
    slope = factor * (1 - 2 / 3 * x * x / square)
    return x * factor, [slope], [factor * x / square * (16 / 9 * x * x / square - 2)]


def _cubic_root(choose: Callable[..., float], b: float, c: float, d: float) -> _Derivatives:
    """A real root z of z^3 + b z^2 + c z + d, differentiated by the implicit function theorem."""
    p, q = c / 3 - b * b / 9, b**3 / 27 - b * c / 6 + d / 2
    discriminant = q * q + p**3
    if discriminant > 0 or p >= 0:
        # Cardano's formula, in the form that has no cancellation.
        u = math.cbrt(-q - math.copysign(math.sqrt(discriminant), q))
        z = (u - p / u if u else 0.0) - b / 3
    else:
        angle = math.acos(max(-1.0, min(1.0, -q / math.sqrt(-(p**3)))))
        turns = (math.cos((angle + 2 * math.pi * k) / 3) for k in range(3))
        z = 2 * math.sqrt(-p) * choose(turns) - b / 3
    slope = (3 * z + 2 * b) * z + c
    if not slope:
        return z, [math.nan] * 3, [math.nan] * 6
    # A Newton step restores the digits that a small liquid root loses in the formulas.
    correction = (((z + b) * z + c) * z + d) / slope
    z -= correction if abs(correction * (6 * z + 2 * b)) < abs(slope) else 0.0
    gradient = [-z * z / slope, -z / slope, -1 / slope]
    mixed, bend = (2 * z, 1.0, 0.0), 6 * z + 2 * b
    hessian = [
        -(bend * gradient[i] * gradient[j] + mixed[i] * gradient[j] + mixed[j] * gradient[i])
        / slope
        for j in range(3)
        for i in range(j + 1)
    ]
    return z, gradient, hessian


_SUPPLIED: dict[str, Callable[..., _Derivatives]] = {
    "cbrt": _cube_root,
    "cubic_root_l": partial(_cubic_root, min),
    "cubic_root_h": partial(_cubic_root, max),
}
_PYOMO_CALL = AMPLExternalFunction.__call__
_PYOMO_EVALUATE = AMPLExternalFunction._evaluate


class SuppliedFunction(AMPLExternalFunction):
    """An external function that needs no library, also in a copy or in another process."""

    def __call__(self, *arguments: Any) -> Any:
        if self._function != "cbrt":
            return _PYOMO_CALL(self, *arguments)
        # As algebra, which is quicker and which every solver takes.
        x = arguments[0] / self._arg_units[0] if self._arg_units else arguments[0]
        root = x * (x**2 + _ROUNDING) ** (-1 / 3)
        return root if self._units is None else root * self._units

    def _evaluate(self, arguments: Sequence[float], fixed: Any, order: int) -> _Derivatives:
        return _SUPPLIED[self._function](*arguments)


def supply_functions(patches: Patches) -> None:
    """From now on, an external function whose library is missing is ours, or an error."""

    def call(function: Any, *arguments: Any) -> Any:
        if function._function in _SUPPLIED and _lacks_library(function):
            function.__class__ = SuppliedFunction
            return function(*arguments)
        return _PYOMO_CALL(function, *arguments)

    def evaluate(function: Any, arguments: Sequence[float], fixed: Any, order: int) -> Any:
        if not _lacks_library(function):
            return _PYOMO_EVALUATE(function, arguments, fixed, order)
        if function._function in _SUPPLIED:
            return _SUPPLIED[function._function](*arguments)
        try:
            function.load_library()
        except (OSError, TypeError, AttributeError) as error:
            library = f"the compiled library '{function._library}'" if function._library else None
            raise RuntimeError(
                f"The ExternalFunction '{function.name}' needs '{function._function}' from "
                f"{library or 'a compiled library'}, which was not found and which pyomo_mlfp "
                "cannot supply. Install that library, or give the ExternalFunction Python "
                f"callbacks. Is it one of IDAES's? {INSTALL_IDAES_LIBRARIES}"
            ) from error
        return _PYOMO_EVALUATE(function, arguments, fixed, order)

    patches.set_attribute(AMPLExternalFunction, "__call__", call)
    patches.set_attribute(AMPLExternalFunction, "_evaluate", evaluate)


def _lacks_library(function: Any) -> bool:
    return function._so is None and not os.path.isfile(function._library or "")
