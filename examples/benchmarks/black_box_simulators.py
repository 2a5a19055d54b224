"""Process models for the wide black-box benchmark. Each returns the objective, then `g <= 0`.

The two dynamic ones are integrated with an adaptive step at a loose tolerance, as flowsheet
simulators are, so their outputs jump a little whenever the sequence of steps changes.
"""

import numpy as np
from scipy.integrate import solve_ivp

from examples.benchmarks.black_box_problems import Array

TOLERANCE = 1e-4
_HOURS = np.array([0.5, 1.0, 2.0, 4.0, 8.0, 16.0])


def batch_reactor(kelvins: Array, tolerance: float = TOLERANCE) -> list[float]:
    """2A -> B -> C for an hour, under a piecewise linear temperature: the yield of B in percent."""
    knots = np.linspace(0, 1, len(kelvins)) ** 2

    def rates(hour: float, state: Array) -> list[float]:
        kelvin = np.interp(hour, knots, kelvins)
        making = 4e3 * np.exp(-2500 / kelvin) * state[0] ** 2
        return [-making, making - 6.2e5 * np.exp(-5000 / kelvin) * state[1]]

    path = solve_ivp(rates, (0, 1), [1.0, 0.0], rtol=tolerance, atol=1e-2 * tolerance)
    return [-100 * path.y[1, -1]]


def _fermentation(constants: Array, tolerance: float) -> Array:
    growth, saturation, death, conversion = constants

    def rates(_: float, state: Array) -> list[float]:
        cells, sugar = state[0], max(state[1], 0.0)
        uptake = growth * sugar / (saturation + sugar) * cells
        return [uptake - death * cells, -uptake / conversion]

    options = {"rtol": tolerance, "atol": 1e-2 * tolerance, "t_eval": _HOURS}
    return solve_ivp(rates, (0, _HOURS[-1]), [0.2, 5.0], method="LSODA", **options).y


_MEASURED = _fermentation(np.array([0.9, 2.1, 0.07, 0.45]), 1e-10)


def monod_fit(constants: Array) -> list[float]:
    """The mean squared error of Monod's kinetics, whose four constants each span decades."""
    return [np.mean((_fermentation(constants, TOLERANCE) - _MEASURED) ** 2)]


def column(x: Array) -> list[float]:
    """A binary column by Fenske, Underwood and Gilliland, with a whole number of trays."""
    trays, reflux_over_least, bar = x
    volatility = 2.6 * bar**-0.18
    least_reflux = (0.98 / 0.45 - volatility * 0.02 / 0.55) / (volatility - 1)
    reflux = reflux_over_least * least_reflux
    gilliland = 0.75 * (1 - ((reflux - least_reflux) / (reflux + 1)) ** 0.5668)
    least_trays = trays - gilliland * (trays + 1)
    bottoms = 1 / (1 + volatility**least_trays * 0.02 / 0.98)
    diameter = np.sqrt((reflux + 1) / np.sqrt(bar))
    capital = 1.4 * trays**0.8 * diameter**1.07 * (1 + 0.04 * bar)
    energy = (reflux + 1) * (9 + 6 * np.exp(-1.5 * (bar - 0.5)))
    return [capital + energy + 900 * bottoms, 100 * bottoms - 0.5]


def extraction(x: Array) -> list[float]:
    """Kremser's extractor: stages, solvent to feed, temperature, and one of four solvents."""
    stages, ratio, kelvin = x[:3]
    solvents = [
        [1.6, 900, 3.0, 0.2],
        [3.1, 1500, 6.5, 0.5],
        [2.2, 2100, 3.6, 0.9],
        [0.9, 500, 1, 2],
    ]
    partition, heat, price, volatility = x[3:] @ np.array(solvents)
    factor = ratio * partition * np.exp(heat * (1 / 300 - 1 / kelvin))
    lost = 1 / np.sum(factor ** np.arange(round(stages) + 1))
    make_up = price * ratio * (1 + volatility * np.exp((kelvin - 330) / 15))
    return [200 * lost + make_up + 0.9 * (stages * (1 + ratio)) ** 0.7 + 0.02 * (kelvin - 290)]
