"""The shape of each element-wise function that a model or an expression can hold."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.curve import Curve, by_curvature, by_fourth_derivative
from pyomo_mlfp.surrogates.bounds.enclosure import ROUNDING
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS

POSITIVE = (0.0, math.inf)
# Where each activation that is not monotone has its minimum.
MINIMA = {"swish": -1.278464542761074, "mish": -1.192431214515495, "gelu": -0.7517915246935645}
_CELLS_PER_UNIT, _STEPS_PER_CELL, _CELLS = 8, 8, 320


def _distance_from_zero(lower: Array, upper: Array) -> Array:
    return np.fmax(np.fmax(lower, -upper), 0.0)


@cache
def fourth_derivative_table(name: str) -> Array:
    """Entry `i` bounds an activation's fourth derivative at `|z| >= i / 8`.

    It comes from second differences of the exact curvature, 1/64 apart. Each entry also covers
    the two steps before its cell, and has a margin of 2%, a hundred times the differences' error.
    """
    count, step = _CELLS * _STEPS_PER_CELL, 1 / (_CELLS_PER_UNIT * _STEPS_PER_CELL)
    z = step * np.arange(-count - 1, count + 2, dtype=np.float64)
    activation = ACTIVATIONS[name]
    fourth = np.abs(np.diff(activation.derivatives(z, activation.value(z))[1], 2)) / step**2
    beyond = np.maximum.accumulate(np.maximum(fourth[count:], fourth[count::-1])[::-1])[::-1]
    return 1.02 * beyond[np.maximum(np.arange(0, count, _STEPS_PER_CELL) - 2, 0)] + 1e-11


def _activation(name: str, max_curvature: float) -> Curve:
    """An activation whose higher derivatives decay away from zero."""

    def largest(lower: Array, upper: Array) -> Array:
        cells = np.fmin(_distance_from_zero(lower, upper) * _CELLS_PER_UNIT, _CELLS - 1)
        return fourth_derivative_table(name).take(cells.astype(np.intp))

    shape: dict[str, Any] = {}
    if name in MINIMA:
        shape = {"extrema": (MINIMA[name],), "argument_noise": ROUNDING}
    remainder = by_fourth_derivative(largest)
    return Curve(ACTIVATIONS[name].value, remainder, max_curvature=max_curvature, **shape)


def _steepest_at_an_end(
    value: Callable[[Array], Array],
    fourth: Callable[[Array], Array],
    *,
    is_singular_at_zero: bool = False,
    **shape: Any,
) -> Curve:
    """A function whose fourth derivative is largest, in magnitude, at an end of any interval."""

    def largest(lower: Array, upper: Array) -> Array:
        at_ends = np.maximum(np.abs(fourth(lower)), np.abs(fourth(upper)))
        if is_singular_at_zero:
            at_ends[(lower <= 0) & (upper >= 0)] = np.inf
        # Underflow must not hide a derivative that a huge radius would magnify.
        return at_ends + 1e-300

    return Curve(value, by_fourth_derivative(largest), **{"inflections": (), **shape})


def _wave(value: Callable[[Array], Array], crest: float) -> Curve:
    extrema, remainder = (crest, crest + math.pi), by_fourth_derivative(lambda *_: 1.0)
    return Curve(value, remainder, extrema, max_curvature=1.0, period=2 * math.pi)


def power_curve(p: float) -> Curve:
    """`z ** p`. A negative argument needs a whole `p`."""
    factor = p * (p - 1) * (p - 2) * (p - 3)
    shape: dict[str, Any] = {"domain": POSITIVE}
    if p == round(p):
        # The floats next to a pole stand for its two sides.
        shape = {"extrema": (-5e-324, 5e-324) if p < 0 else (0.0,), "inflections": (0.0,)}
    return _steepest_at_an_end(
        lambda z: z**p,
        lambda z: factor * z ** (p - 4) if factor else np.zeros(z.shape),
        is_singular_at_zero=p < 0,
        **shape,
    )


def _elu_spread(lower: Array, upper: Array) -> Array:
    least = np.where(upper > 0, 0.0, np.exp(lower))
    return np.where(lower > 0, 0.0, np.exp(np.minimum(upper, 0.0)) - least)


def _softsign_spread(lower: Array, upper: Array) -> Array:
    spread = 2 * np.abs((1 + np.abs(lower)) ** -3 - (1 + np.abs(upper)) ** -3)
    return np.where((lower < 0) & (upper > 0), 4.0, spread)


def _arc_fourth(z: Array) -> Array:
    return (6 * z**3 + 9 * z) / np.abs(1 - z * z) ** 3.5


_S_SHAPED: dict[str, Any] = {"inflections": (0.0,)}
_ARC: dict[str, Any] = {"inflections": (0.0,), "domain": (-1.0, 1.0)}
# Bounds the fourth derivatives of both atan and asinh.
_SLOW_DECAY = by_fourth_derivative(lambda *ends: 6 / (1 + _distance_from_zero(*ends) ** 2) ** 2)

CURVES: dict[str, Curve] = {
    "swish": _activation("swish", 0.5),
    "mish": _activation("mish", 0.65),
    "gelu": _activation("gelu", 0.8),
    "tanh": _activation("tanh", 0.77),
    "sigmoid": _activation("sigmoid", 0.097),
    "erf": _activation("erf", 0.97),
    "softplus": _activation("softplus", 0.25),
    "elu": Curve(ACTIVATIONS["elu"].value, by_curvature(_elu_spread), max_curvature=1.0),
    "softsign": Curve(
        ACTIVATIONS["softsign"].value, by_curvature(_softsign_spread), max_curvature=2.0
    ),
    "square": power_curve(2.0),
    "sqrt": power_curve(0.5),
    "reciprocal": power_curve(-1.0),
    "cbrt": _steepest_at_an_end(
        np.cbrt, lambda z: np.cbrt(z) ** -11, is_singular_at_zero=True, **_S_SHAPED
    ),
    "exp": _steepest_at_an_end(np.exp, np.exp),
    "log": _steepest_at_an_end(np.log, lambda z: 6 / z**4, domain=POSITIVE),
    "log10": _steepest_at_an_end(np.log10, lambda z: 2.61 / z**4, domain=POSITIVE),
    "z log z": _steepest_at_an_end(
        lambda z: special.xlogy(z, z), lambda z: 2 / z**3, extrema=(1 / math.e,), domain=POSITIVE
    ),
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "sinh": _steepest_at_an_end(np.sinh, np.sinh, **_S_SHAPED),
    "cosh": _steepest_at_an_end(np.cosh, np.cosh, extrema=(0.0,)),
    "asin": _steepest_at_an_end(np.arcsin, _arc_fourth, **_ARC),
    "acos": _steepest_at_an_end(np.arccos, _arc_fourth, **_ARC),
    "atan": Curve(np.arctan, _SLOW_DECAY, max_curvature=0.65),
    "asinh": Curve(np.arcsinh, _SLOW_DECAY, max_curvature=0.39),
    "acosh": _steepest_at_an_end(np.arccosh, _arc_fourth, domain=(1.0, math.inf)),
    "atanh": _steepest_at_an_end(
        np.arctanh, lambda z: 24 * z * (1 + z * z) / (1 - z * z) ** 4, **_ARC
    ),
}
