"""The wide set of black-box problems, none of which is a polynomial, and the coupled functions.

Every third problem of `WIDE` is held out: it is not run while the method or a default is chosen.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp
from scipy.stats import ortho_group

from examples.benchmarks import black_box_simulators as simulators
from examples.benchmarks.black_box_problems import Array, BlackBoxProblem, Function

BBOB_PRECISION = 1e-2


def _problem(
    name: str, function: Function, bounds: Sequence[Any], optimum: float, **options: Any
) -> BlackBoxProblem:
    return BlackBoxProblem(name, function, bounds, optimum, 30 * (len(bounds) + 2), **options)


@cache
def _coco(number: int, n: int) -> Any:
    import cocoex

    return cocoex.BareProblem("bbob", number, n, 1)


def _bbob(name: str, number: int, n: int, n_integers: int = 0) -> BlackBoxProblem:
    """BBOB's first instance, less its optimum. An integer input picks one of 11 levels."""

    def function(x: Array) -> list[float]:
        coco, x = _coco(number, n), np.array(x, dtype=float)
        # The levels are one apart, and one of them is the optimum's.
        best = coco.best_parameter()[:n_integers]
        x[:n_integers] += best - np.round(best)
        return [coco(x) - coco.best_value()]

    options = {"precision": BBOB_PRECISION, "integers": tuple(range(n_integers))}
    return _problem(f"{name}_{n}", function, [(-5, 5)] * n, 0.0, **options)


def hartmann_6(x: Array) -> list[float]:
    widths = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    exponents = np.sum(widths * (x - 1e-4 * np.array(centres)) ** 2, axis=1)
    return [-np.dot([1.0, 1.2, 3.0, 3.2], np.exp(-exponents))]


def shekel(x: Array) -> list[float]:
    centres = np.array([[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]])
    return [-np.sum(1 / (np.sum((x - centres) ** 2, axis=1) + np.array([1, 2, 2, 4, 4]) / 10))]


def ackley(x: Array) -> list[float]:
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
    return [20 + np.e - funnel - np.exp(np.mean(np.cos(2 * np.pi * x)))]


def levy(x: Array) -> list[float]:
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return [np.sin(np.pi * w[0]) ** 2 + middle + last]


def michalewicz(x: Array) -> list[float]:
    return [-np.sum(np.sin(x) * np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20)]


def schwefel(x: Array) -> list[float]:
    return [-np.sum(x * np.sin(np.sqrt(np.abs(x))))]


def g08(x: Array) -> list[float]:
    a, b = x
    peaks = np.sin(2 * np.pi * a) ** 3 * np.sin(2 * np.pi * b) / (a**3 * (a + b))
    return [-peaks, a**2 - b + 1, 1 - a + (b - 4) ** 2]


def gramacy(x: Array) -> list[float]:
    a, b = x
    return [a + b, 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b)), x @ x - 1.5]


def g13(x: Array) -> list[float]:
    a, b, c, d, e = x
    return [np.exp(np.prod(x)), x @ x - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


def hs104(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h = x
    return [
        0.4 * (a / g) ** 0.67 + 0.4 * (b / h) ** 0.67 + 10 - a - b,
        0.0588 * e * g + 0.1 * a - 1,
        0.0588 * f * h + 0.1 * a + 0.1 * b - 1,
        4 * c / e + 2 / (c**0.71 * e) + 0.0588 * g / c**1.3 - 1,
        4 * d / f + 2 / (d**0.71 * f) + 0.0588 * h / d**1.3 - 1,
    ]


def townsend(x: Array) -> list[float]:
    a, b = x
    t = np.arctan2(a, b)
    heart = 2 * np.cos(t) - np.cos(2 * t) / 2 - np.cos(3 * t) / 4 - np.cos(4 * t) / 8
    waves = -(np.cos((a - 0.1) * b) ** 2) - a * np.sin(3 * a + b)
    return [waves, x @ x - heart**2 - 4 * np.sin(t) ** 2]


def largest_of_three(x: Array) -> list[float]:
    a, b = x
    return [max(a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a))]


def chebyshev_fit(x: Array) -> list[float]:
    """The largest error of `(a + b t) / (1 + c t)` as an approximation of `exp(t)`."""
    t = np.linspace(-1, 1, 21)
    return [np.max(np.abs((x[0] + x[1] * t) / (1 + x[2] * t) - np.exp(t)))]


def tariffs(x: Array) -> list[float]:
    """A smooth cost with two kinks, both of which pass through the optimum."""
    z = _rotated(x)
    return [np.sum(np.cosh(z / 2) - 1) + abs(z[0]) + max(np.expm1(z[1] / 2), -z[1])]


@cache
def _frame(n: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(n)
    return rng.uniform(-4, 4, n), ortho_group.rvs(n, random_state=rng)


def _rotated(x: Array) -> Array:
    """About a random optimum in [-4, 4]^n, along random axes."""
    optimum, rotation = _frame(len(x))
    return rotation @ (x - optimum)


def log_cosh(x: Array) -> list[float]:
    """Quadratic near the optimum, with a condition of 100, and linear far from it."""
    z = _rotated(x) * np.geomspace(0.1, 1, len(x))
    return [np.sum(np.logaddexp(z, -z) - np.log(2))]


def exponentials(x: Array) -> list[float]:
    """Steep on one side of the optimum and linear on the other."""
    z = _rotated(x) * np.geomspace(0.15, 0.5, len(x))
    return [np.sum(np.expm1(z) - z)]


def soft_maximum(x: Array) -> list[float]:
    """Not a sum of functions of one variable, along any axes."""
    z = _rotated(x) * np.geomspace(0.3, 1, len(x))
    return [10 * (logsumexp([z, -z]) - np.log(2 * len(x)))]


def _coupled(function: Callable[[Array], list[float]], n: int) -> BlackBoxProblem:
    return BlackBoxProblem(f"{function.__name__}_{n}", function, [(-5, 5)] * n, 0.0, 60 * n)


_G13 = [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3
_MONOD = [(0.05, 10), (0.01, 100), (1e-4, 1), (0.05, 2)]
_COLUMN = [(8, 60), (1.05, 3), (0.5, 6)]
_EXTRACTION = [(1, 15), (0.2, 4), (290, 360), *[(0, 1)] * 4]
_SOLVENT = {"integers": (0,), "choice": (3, 4, 5, 6)}

WIDE = (
    # One basin, but ill-conditioned or irregular.
    _bbob("ellipsoid", 2, 3),
    _bbob("attractive_sector", 6, 2),
    _bbob("rotated_ellipsoid", 10, 2),
    _bbob("different_powers", 14, 5),
    _bbob("different_powers", 14, 20),
    _bbob("different_powers", 14, 10),
    _bbob("step_ellipsoid", 7, 2),
    # Many basins.
    _bbob("gallagher_101", 21, 2),
    _bbob("gallagher_21", 22, 3),
    _bbob("rastrigin", 15, 2),
    _problem("hartmann_6", hartmann_6, [(0, 1)] * 6, -3.322368),
    _problem("shekel", shekel, [(0, 10)] * 4, -10.1532),
    _problem("ackley", ackley, [(-7, 18), (-16, 9), (-5, 20)], 0.0, precision=BBOB_PRECISION),
    _problem("levy", levy, [(-10, 10)] * 5, 0.0),
    _problem("schwefel", schwefel, [(-500, 500)] * 2, -837.9658),
    _problem("michalewicz", michalewicz, [(0, np.pi)] * 3, -2.760395),
    # Constrained.
    _problem("g08", g08, [(0.01, 10)] * 2, -0.095825, n_inequalities=2),
    _problem("gramacy", gramacy, [(0, 1)] * 2, 0.599788, n_inequalities=2),
    _problem("g13", g13, _G13, 0.0539498, n_equalities=3),
    _problem("townsend", townsend, [(-2.25, 2.25), (-2.5, 1.75)], -2.023988, n_inequalities=1),
    _problem("hs104", hs104, [(0.1, 10)] * 8, 3.951163, n_inequalities=4),
    # Kinked.
    _problem("largest_of_three", largest_of_three, [(-3, 4)] * 2, 1.952224),
    _problem("tariffs", tariffs, [(-5, 5)] * 5, 0.0),
    _problem("chebyshev_fit", chebyshev_fit, [(-1, 4), (-2, 2), (-0.9, 0.9)], 0.020954),
    _bbob("sharp_ridge", 13, 2),
    # With whole numbers.
    _problem("column", simulators.column, _COLUMN, 61.26741, n_inequalities=1, integers=(0,)),
    _bbob("mixed_powers", 14, 6, n_integers=3),
    _problem("extraction", simulators.extraction, _EXTRACTION, 9.324224, **_SOLVENT),
    # With an integrator's noise.
    _problem("monod_fit", simulators.monod_fit, _MONOD, 0.0),
    _problem("batch_reactor", simulators.batch_reactor, [(298, 398)] * 5, -61.07181),
)
HELD_OUT = WIDE[2::3]
COUPLED = tuple(
    _coupled(function, n)
    for n in (10, 20, 30)
    for function in (log_cosh, exponentials, soft_maximum)
)
