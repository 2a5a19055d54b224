"""Element-wise functions with their first two derivatives, for layers, stages and kernels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array

Derivatives = tuple[Array, Array]

# numpy combines an array with a 0-d array faster than with a Python number.
_HALF, _ONE, _MINUS_TWO = np.array(0.5), np.array(1.0), np.array(-2.0)


@dataclass(frozen=True)
class Activation:
    """`value(z)`, and `derivatives(z, value)`: the slope and the curvature.

    `smooth` says that the slope is continuous, `curved` that the curvature is not always zero.
    """

    value: Callable[[Array], Array]
    derivatives: Callable[[Array, Array], Derivatives]
    smooth: bool = True
    curved: bool = True


def _sigmoid(z: Array) -> Array:
    # The cap keeps exp from overflowing, and changes no result by more than 1e-304.
    return _ONE / (_ONE + np.exp(np.minimum(-z, 700.0)))


def _sigmoid_derivatives(z: Array, value: Array) -> Derivatives:
    slope = value * (_ONE - value)
    return slope, slope * (_ONE + _MINUS_TWO * value)


def _swish(z: Array) -> Array:
    half = _HALF * z
    value = np.tanh(half)
    value *= half
    value += half
    return value


def _swish_derivatives(z: Array, value: Array) -> Derivatives:
    half = _HALF * z
    tanh = np.tanh(half)
    half_sech2 = _HALF - _HALF * tanh * tanh
    return _HALF + _HALF * tanh + half * half_sech2, half_sech2 * (_ONE - half * tanh)


def _tanh_derivatives(z: Array, value: Array) -> Derivatives:
    slope = value * value
    np.subtract(_ONE, slope, out=slope)
    curvature = value * slope
    curvature *= _MINUS_TWO
    return slope, curvature


def _softplus(z: Array) -> Array:
    return np.maximum(z, 0.0) + np.log1p(np.exp(-np.abs(z)))


def _softplus_derivatives(z: Array, value: Array) -> Derivatives:
    slope = _sigmoid(z)
    return slope, slope * (_ONE - slope)


def _mish_derivatives(z: Array, value: Array) -> Derivatives:
    gate, sigmoid = np.tanh(_softplus(z)), _sigmoid(z)
    gate_slope = (1.0 - gate * gate) * sigmoid
    return gate + z * gate_slope, gate_slope * (2.0 + z * (1.0 - sigmoid - 2.0 * gate * sigmoid))


def _erf(z: Array) -> Array:
    from scipy.special import erf

    return erf(z)


def _erf_derivatives(z: Array, value: Array) -> Derivatives:
    slope = 2.0 / np.sqrt(np.pi) * np.exp(-z * z)
    return slope, -2.0 * z * slope


def _normal_distribution(z: Array) -> Array:
    return 0.5 + 0.5 * _erf(z / np.sqrt(2.0))


def _gelu_derivatives(z: Array, value: Array) -> Derivatives:
    density = np.exp(-0.5 * z * z) / np.sqrt(2.0 * np.pi)
    return _normal_distribution(z) + z * density, density * (2.0 - z * z)


def _elu(z: Array) -> Array:
    return np.maximum(z, 0.0) + np.expm1(np.minimum(z, 0.0))


def _elu_derivatives(z: Array, value: Array) -> Derivatives:
    slope = np.exp(np.minimum(z, 0.0))
    return slope, slope * (z <= 0.0)


def _softsign_derivatives(z: Array, value: Array) -> Derivatives:
    inverse = 1.0 / (1.0 + np.abs(z))
    return inverse**2, -2.0 * np.sign(z) * inverse**3


def _atan_derivatives(z: Array, value: Array) -> Derivatives:
    slope = 1.0 / (1.0 + z * z)
    return slope, -2.0 * z * slope * slope


def _asinh_derivatives(z: Array, value: Array) -> Derivatives:
    slope = 1.0 / np.hypot(1.0, z)
    return slope, -z * slope**3


# The names are part of the file format.
ACTIVATIONS: dict[str, Activation] = {
    "identity": Activation(
        lambda z: z, lambda z, _: (np.ones_like(z), np.zeros_like(z)), curved=False
    ),
    "swish": Activation(_swish, _swish_derivatives),
    "tanh": Activation(np.tanh, _tanh_derivatives),
    "sigmoid": Activation(_sigmoid, _sigmoid_derivatives),
    "softplus": Activation(_softplus, _softplus_derivatives),
    "mish": Activation(lambda z: z * np.tanh(_softplus(z)), _mish_derivatives),
    "gelu": Activation(lambda z: z * _normal_distribution(z), _gelu_derivatives),
    "elu": Activation(_elu, _elu_derivatives),
    "softsign": Activation(lambda z: z / (1.0 + np.abs(z)), _softsign_derivatives),
    "relu": Activation(
        lambda z: np.maximum(z, 0.0),
        lambda z, _: (np.heaviside(z, 0.0), np.zeros_like(z)),
        smooth=False,
        curved=False,
    ),
    "abs": Activation(
        np.abs, lambda z, _: (np.sign(z), np.zeros_like(z)), smooth=False, curved=False
    ),
    "square": Activation(np.square, lambda z, _: (2.0 * z, np.full_like(z, 2.0))),
    "sqrt": Activation(np.sqrt, lambda z, value: (0.5 / value, -0.25 / (z * value))),
    "reciprocal": Activation(np.reciprocal, lambda _, value: (-(value**2), 2.0 * value**3)),
    "exp": Activation(np.exp, lambda _, value: (value, value)),
    "log": Activation(np.log, lambda z, _: (1.0 / z, -1.0 / (z * z))),
    "sin": Activation(np.sin, lambda z, value: (np.cos(z), -value)),
    "cos": Activation(np.cos, lambda z, value: (-np.sin(z), -value)),
    "atan": Activation(np.arctan, _atan_derivatives),
    "asinh": Activation(np.arcsinh, _asinh_derivatives),
    "erf": Activation(_erf, _erf_derivatives),
}


def power_derivatives(z: Array, exponent: Array | float) -> Derivatives:
    """The slope and the curvature of `z ** exponent`."""
    factor = exponent * (exponent - 1)
    # Where a factor is zero, so is its power's exponent: 0 * inf would be NaN at the origin.
    return (
        exponent * z ** ((exponent - 1) * (exponent != 0)),
        factor * z ** ((exponent - 2) * (factor != 0)),
    )


def activation_named(name: str) -> Activation:
    """Look an activation up, or list the known ones."""
    if name not in ACTIVATIONS:
        raise ValueError(f"Unknown activation {name!r}. Use one of: {', '.join(ACTIVATIONS)}.")
    return ACTIVATIONS[name]
