"""Nonlinear maps of each column alone: logarithms, powers, clipping."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.curve import Curve, by_curvature
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.piecewise import activated, maximum, minimum
from pyomo_mlfp.surrogates.bounds.smooth import along, power
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS, power_derivatives
from pyomo_mlfp.surrogates.predictor import Predictor, stored_as
from pyomo_mlfp.surrogates.transforms.affine import DiagonalPass

# A function's value, slope and curvature.
Jet = tuple[Array, Array, Array]
_Bounds = Callable[[Enclosure, Array], Enclosure]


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


def _by_parameter(function: Callable[[Enclosure, float], Enclosure]) -> _Bounds:
    """Applies the function to each group of columns that share a parameter."""

    def enclose(x: Enclosure, parameters: Array) -> Enclosure:
        groups = [function(x[parameters == p], p) for p in np.unique(parameters).tolist()]
        return concatenate(groups)[np.argsort(np.argsort(parameters, kind="stable"))]

    return enclose


def _power_transform(name: str) -> _Bounds:
    """These are convex or concave, and their curvature is monotone on each side of zero."""

    def enclose(x: Enclosure, p: float) -> Enclosure:
        def jet(z: Array) -> Jet:
            return FUNCTIONS[name](z, np.array(p))

        def spread(lower: Array, upper: Array) -> Array:
            curvatures = jet(np.array([lower, upper, np.clip(0.0, lower, upper)]))[2]
            # Only the identity has a curvature of zero. Any other zero has underflowed.
            curvatures[(curvatures == 0) & (p != 1)] = np.nan
            return np.ptp(curvatures, axis=0) + 1e-13 * np.abs(curvatures[0])

        first, last = -1 / p if p > 0 else -np.inf, -1 / p if p < 0 else np.inf
        domain = {
            "box_cox": (0.0, np.inf),
            "inverse_box_cox": (first, last),
            "inverse_yeo_johnson": (1 / (2 - p) if p > 2 else -np.inf, last),
        }.get(name, (-np.inf, np.inf))
        return along(Curve(lambda z: jet(z)[0], by_curvature(spread), (), (), None, domain), x)

    return _by_parameter(enclose)


_BOUNDS: dict[str, _Bounds] = {
    "exp": lambda x, rate: activated("exp", x * rate),
    "log": lambda x, rate: activated("log", x) * (1 / rate),
    "power": _by_parameter(power),
    "sin": lambda x, phase: activated("sin", x + phase),
    **{name: _power_transform(name) for name in FUNCTIONS if name.endswith(("cox", "johnson"))},
    "at_least": maximum,
    "at_most": minimum,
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

    def enclose(self, x: Enclosure) -> Enclosure:
        return _BOUNDS[self.function](x, self.parameters)
