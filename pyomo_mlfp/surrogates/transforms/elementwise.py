"""Nonlinear maps of each column alone: logarithms, powers, clipping."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS, power_derivatives
from pyomo_mlfp.surrogates.predictor import Predictor, stored_as
from pyomo_mlfp.surrogates.transforms.affine import DiagonalPass

# A function's value, slope and curvature.
Jet = tuple[Array, Array, Array]


def _standard(name: str, z: Array, inner: Array | float = 1.0, outer: Array | float = 1.0) -> Jet:
    """`outer * f(z)` for one of the `ACTIVATIONS`, where `z` has the slope `inner`."""
    value = ACTIVATIONS[name].value(z)
    slope, curvature = ACTIVATIONS[name].derivatives(z, value)
    return outer * value, outer * inner * slope, outer * inner**2 * curvature


def _box_cox(x: Array, power: Array) -> Jet:
    return special.boxcox(x, power), x ** (power - 1), (power - 1) * x ** (power - 2)


def _yeo_johnson(x: Array, power: Array) -> Jet:
    sign, power = np.where(x < 0, -1.0, 1.0), np.where(x < 0, 2 - power, power)
    _, slope, curvature = _box_cox(1 + np.abs(x), power)
    return sign * special.boxcox1p(np.abs(x), power), slope, sign * curvature


def _inverted(y: Array, forward: Jet) -> Jet:
    _, slope, curvature = forward
    return y, 1 / slope, -curvature / slope**3


def _inverse_box_cox(x: Array, power: Array) -> Jet:
    y = special.inv_boxcox(x, power)
    return _inverted(y, _box_cox(y, power))


def _inverse_yeo_johnson(x: Array, power: Array) -> Jet:
    y = np.sign(x) * special.inv_boxcox1p(np.abs(x), np.where(x < 0, 2 - power, power))
    return _inverted(y, _yeo_johnson(y, power))


def _at_least(x: Array, limit: Array) -> Jet:
    return np.maximum(x, limit), np.where(x >= limit, 1.0, 0.0), np.zeros_like(x)


def _at_most(x: Array, limit: Array) -> Jet:
    return np.minimum(x, limit), np.where(x <= limit, 1.0, 0.0), np.zeros_like(x)


# These names are part of the file format.
FUNCTIONS: dict[str, Callable[[Array, Array], Jet]] = {
    "exp": lambda x, rate: _standard("exp", rate * x, inner=rate),
    "log": lambda x, rate: _standard("log", x, outer=1 / rate),
    "power": lambda x, exponent: (x**exponent, *power_derivatives(x, exponent)),
    "sin": lambda x, phase: _standard("sin", x + phase),
    "box_cox": _box_cox,
    "inverse_box_cox": _inverse_box_cox,
    "yeo_johnson": _yeo_johnson,
    "inverse_yeo_johnson": _inverse_yeo_johnson,
    "at_least": _at_least,
    "at_most": _at_most,
}
_PAIRS = {"exp": "log", "box_cox": "inverse_box_cox", "yeo_johnson": "inverse_yeo_johnson"}
_INVERSES = _PAIRS | {inverse: function for function, inverse in _PAIRS.items()}


@stored_as("elementwise")
@dataclass(frozen=True, eq=False)
class Elementwise(Predictor):
    """`y[i] = function(x[i], parameters[i])`, and NaN outside the function's domain.

    With the parameter `p`, "exp" is `exp(p x)`, "log" is `log(x) / p`, "power" is `x ** p` and
    "sin" is `sin(x + p)`.
    """

    function: str
    parameters: Array

    def __post_init__(self) -> None:
        if self.function not in FUNCTIONS:
            raise ValueError(f"{self.function!r} is none of the functions {', '.join(FUNCTIONS)}.")

    def inverse(self) -> "Elementwise | None":
        """The inverse function, or None if there is none."""
        if self.function == "power" and self.parameters.all():
            return Elementwise("power", 1 / self.parameters)
        inverse = _INVERSES.get(self.function)
        return Elementwise(inverse, self.parameters) if inverse else None

    @property
    def description(self) -> str:
        return self.function.replace("_", " ")

    @property
    def n_inputs(self) -> int:
        return len(self.parameters)

    @property
    def n_outputs(self) -> int:
        return len(self.parameters)

    @property
    def is_smooth(self) -> bool:
        return self.function not in ("at_least", "at_most")

    def at(self, points: Array) -> DiagonalPass:
        with np.errstate(all="ignore"):
            jet = FUNCTIONS[self.function](points, self.parameters)
        # Unlike infinities, NaN passes through the later stages without warnings.
        return DiagonalPass(points, *(np.where(np.isinf(part), np.nan, part) for part in jet))
