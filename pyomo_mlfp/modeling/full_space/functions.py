"""Element-wise functions in the operators that all solvers take.

Even tanh is written with exp: the ASL library overflows on it, and gdp.bigm does not know it.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from pyomo.core.expr import asinh, atan, cos, exp, log, sin, sqrt

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.piecewise import write_rectifier
from pyomo_mlfp.surrogates.bounds.curves import MINIMA
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS

# Up to this argument, the powers of exp in a second derivative stay within float64.
_SAFE_EXPONENT = 200.0
_ERF_SPREAD, _ERF_DEGREE = 8.0, 14

_DIRECT: dict[str, Callable[[Any], Any]] = {
    "identity": lambda z: z,
    "elu": lambda z: 0.5 * (z + abs(z)) + exp(0.5 * (z - abs(z))) - 1.0,
    "softsign": lambda z: z / (1.0 + abs(z)),
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "atan": atan,
    "asinh": asinh,
}


def write_activation(name: str, z: Expressions, form: Formulation) -> Expressions:
    """One of the `ACTIVATIONS`."""
    if name == "relu":
        return write_rectifier(z, form)
    if name == "abs":
        return _with_range((write_rectifier(z, form) * 2.0 - z).items, z, np.abs, [0.0])
    numeric = ACTIVATIONS[name].value
    if name in _DIRECT:
        return z.mapped(_DIRECT[name], numeric)
    if name in ("sin", "cos"):
        waves = map(sin if name == "sin" else cos, z.items)
        return Expressions.of(waves, numeric(z.start), np.full(len(z), -1.0), np.ones(len(z)))
    if name in ("square", "reciprocal"):
        return z ** (2 if name == "square" else -1)
    extrema = [MINIMA[name]] if name in MINIMA else []
    return _with_range(_COMPOSED[name](z, form), z, numeric, extrema)


def normal_distribution(z: Expressions, form: Formulation) -> Expressions:
    """The standard normal distribution function."""
    return 0.5 + 0.5 * write_activation("erf", z * 0.5**0.5, form)


def _with_range(
    expressions: Any,
    z: Expressions,
    numeric: Callable[[Array], Array],
    extrema: Sequence[float] = (),
) -> Expressions:
    """Expressions for `numeric(z)`, with its exact range in place of interval arithmetic's."""
    known = z.mapped(lambda item: item, numeric, extrema)
    return Expressions.of(expressions, known.start, known.lower, known.upper)


def _sigmoid(z: Expressions) -> np.ndarray:
    """`1 / (1 + exp(-z))`. Where that might overflow, `exp(min(z, 0)) / (1 + exp(-|z|))`."""
    written = [
        1.0 / (1.0 + exp(-item))
        if lower > -_SAFE_EXPONENT
        else exp(0.5 * (item - abs(item))) / (1.0 + exp(-abs(item)))
        for item, lower in zip(z.items, z.lower, strict=True)
    ]
    return Expressions.of(written, z.start, 0.0, 1.0).items


def _softplus(z: Expressions) -> list[Any]:
    return [
        log(1.0 + exp(item))
        if upper < _SAFE_EXPONENT
        else 0.5 * (item + abs(item)) + log(1.0 + exp(-abs(item)))
        for item, upper in zip(z.items, z.upper, strict=True)
    ]


def _erf(z: Expressions, form: Formulation) -> np.ndarray:
    """NL files have no erf, so it is `tanh(z p(u))`, with a polynomial good to 1e-12."""
    argument = _with_range(_inverse_tanh_of_erf(z.items), z, _inverse_tanh_of_erf)
    return write_activation("tanh", form.define(argument), form).items


def _inverse_tanh_of_erf(z: np.ndarray) -> np.ndarray:
    u = 1.0 - _ERF_SPREAD / (z**2 + _ERF_SPREAD)
    return z * reduce(lambda total, term: total * u + term, _erf_coefficients()[::-1].tolist())


@cache
def _erf_coefficients() -> Array:
    from scipy.special import erf, erfc

    z = np.linspace(0.01, 6.0, 600)
    target = 0.5 * np.log1p(2.0 * erf(z) / erfc(z)) / z
    # Weight each point by its effect on erf. The floor keeps p positive in the tail.
    weights = z * erfc(z) * (1.0 + erf(z)) + 1e-11
    u = z**2 / (z**2 + _ERF_SPREAD)
    return np.polynomial.polynomial.polyfit(u, target, _ERF_DEGREE, w=weights)


_COMPOSED: dict[str, Callable[[Expressions, Formulation], Any]] = {
    "sigmoid": lambda z, _: _sigmoid(z),
    "tanh": lambda z, _: 2.0 * _sigmoid(2.0 * z) - 1.0,
    "swish": lambda z, _: z.items * _sigmoid(z),
    "softplus": lambda z, _: _softplus(z),
    # With q = sigmoid(-z), tanh(softplus(z)) is 2 / (1 + q**2) - 1.
    "mish": lambda z, _: z.items * (2.0 / (1.0 + _sigmoid(-z) ** 2) - 1.0),
    "erf": _erf,
    "gelu": lambda z, form: (z * normal_distribution(z, form)).items,
}
