"""Element-wise functions in the operators that an NL file has."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from pyomo.core.expr import atan, cos, exp, log, sin, sqrt, tanh

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.full_space.sheet import Sheet
from pyomo_mlfp.modeling.full_space.values import Values
from pyomo_mlfp.surrogates.activations import ACTIVATIONS

# Where each function that is not monotone has its minimum.
_MINIMA = {"swish": -1.278464542761074, "mish": -1.192431214515495, "gelu": -0.7517915246935645}
_SAFE_EXPONENT = 500.0
_ERF_SPREAD, _ERF_DEGREE = 8.0, 14


def _sigmoid(z: Any) -> Any:
    # Unlike 1 / (1 + exp(-z)), this cannot overflow.
    return 0.5 + 0.5 * tanh(0.5 * z)


_WRITTEN: dict[str, Callable[[Any], Any]] = {
    "identity": lambda z: z,
    "tanh": tanh,
    "sigmoid": _sigmoid,
    "swish": lambda z: z * _sigmoid(z),
    "elu": lambda z: 0.5 * (z + abs(z)) + exp(0.5 * (z - abs(z))) - 1.0,
    "softsign": lambda z: z / (1.0 + abs(z)),
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "atan": atan,
}


def applied(name: str, z: Values, sheet: Sheet) -> Values:
    """One of the `ACTIVATIONS`. Raises NotImplementedError for one with a kink."""
    numeric = ACTIVATIONS[name].value
    turns = [_MINIMA[name]] if name in _MINIMA else []
    if name in _WRITTEN:
        return z.mapped(_WRITTEN[name], numeric, turns)
    if name in ("sin", "cos"):
        waves = map(sin if name == "sin" else cos, z.expressions)
        return Values.of(waves, numeric(z.start), np.full(len(z), -1.0), np.ones(len(z)))
    if name in ("square", "reciprocal"):
        return z ** (2 if name == "square" else -1)
    if name not in _COMPOSED:
        raise NotImplementedError(f"the activation {name}, which has a kink")
    # The function's own range is tighter than that of its parts.
    known = z.mapped(lambda item: item, numeric, turns)
    return Values.of(_COMPOSED[name](z, sheet), known.start, known.lower, known.upper)


def _softplus(z: Values, sheet: Sheet) -> list[Any]:
    return [
        log(1.0 + exp(item))
        if upper < _SAFE_EXPONENT
        else 0.5 * (item + abs(item)) + log(1.0 + exp(-abs(item)))
        for item, upper in zip(z.expressions, z.upper, strict=True)
    ]


def _mish(z: Values, sheet: Sheet) -> list[Any]:
    # With q = sigmoid(-z), tanh(softplus(z)) is 2 / (1 + q**2) - 1.
    return [item * (2.0 / (1.0 + _sigmoid(-item) ** 2) - 1.0) for item in z.expressions]


def _erf(z: Values, sheet: Sheet) -> Any:
    """NL files have no erf, so it is `tanh(z p(u))`, with a polynomial good to 1e-12."""
    u = 1.0 - _ERF_SPREAD * (z**2 + _ERF_SPREAD) ** -1
    polynomial: Any = 0.0
    for coefficient in _erf_coefficients()[::-1].tolist():
        polynomial = u * polynomial + coefficient
    return applied("tanh", z * polynomial, sheet).expressions


@cache
def _erf_coefficients() -> Array:
    from scipy.special import erf, erfc

    z = np.linspace(0.01, 6.0, 600)
    target = 0.5 * np.log1p(2.0 * erf(z) / erfc(z)) / z
    # Weighted by the effect on erf, and a little everywhere so that p stays positive.
    weights = z * erfc(z) * (1.0 + erf(z)) + 1e-11
    u = z**2 / (z**2 + _ERF_SPREAD)
    return np.polynomial.polynomial.polyfit(u, target, _ERF_DEGREE, w=weights)


def normal_distribution(z: Values, sheet: Sheet) -> Values:
    """The chance that a standard normal variable is below `z`."""
    return 0.5 + 0.5 * applied("erf", z * 0.5**0.5, sheet)


_COMPOSED: dict[str, Callable[[Values, Sheet], Any]] = {
    "softplus": _softplus,
    "mish": _mish,
    "erf": _erf,
    "gelu": lambda z, sheet: (z * normal_distribution(z, sheet)).expressions,
}
