"""The Williams-Otto process as a black box (the paper's Example 11, equations S46 to S52).

A reactor turns A and B into the product P, by way of C, with the by-products E and G. A decanter
removes G, a column takes P overhead, and the bottoms return to the reactor but for a purge.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import pyomo.environ as pyo
from scipy.optimize import brentq

import pyomo_mlfp as mlfp

# Reactor volume, temperature, purged fraction, and the feeds of A and B.
BOX = {
    "V": (0.03, 0.1),
    "T": (5.8, 6.8),
    "eta": (0.01, 1.0),
    "F_A": (1.0, 30.0),
    "F_B": (1.0, 60.0),
}
START = {"V": 0.06, "T": 5.8, "eta": 0.2, "F_A": 10.0, "F_B": 20.0}
OUTPUTS = ("roi", "product")
PRODUCT_LIMIT = 4.763

OPTIMAL_ROI = 121.10877
# One of the optima: V, F_A and F_B can grow in proportion until the product reaches its limit.
OPTIMUM = {"V": 0.03, "T": 6.74353, "eta": 0.10017, "F_A": 438.03 * 0.03, "F_B": 998.30 * 0.03}

DENSITY = 50.0
# The pre-exponential factor and the activation temperature of each reaction.
KINETICS = ((5.9755e9, 120.0), (2.5962e12, 150.0), (9.6283e15, 200.0))


class Effluent(NamedTuple):
    """The flows that leave the reactor."""

    A: float
    B: float
    C: float
    E: float
    P: float
    G: float


def simulate(x: Iterable[float]) -> dict[str, float]:
    """The return on investment, in percent, and the product flow at `V, T, eta, F_A, F_B`.

    Raises:
        ValueError: There is no physical steady state.
    """
    volume, temperature, eta, feed_a, feed_b = map(float, x)
    flows = steady_state(volume, temperature, eta, feed_a, feed_b)
    product = flows.P - 0.1 * flows.E
    if product < 0:
        raise ValueError("No physical steady state: the column's bottoms need more P than is made.")
    purge = eta * (flows.A + flows.B + flows.C + 1.1 * flows.E)
    holdup = volume * DENSITY
    sales = 2207 * product + 50 * purge
    costs = 168 * feed_a + 252 * feed_b + 2.22 * sum(flows) + 84 * flows.G + 60 * holdup
    return {"roi": 100 * (sales - costs) / (600 * holdup), "product": product}


def steady_state(
    volume: float, temperature: float, eta: float, feed_a: float, feed_b: float
) -> Effluent:
    """Solve the balances as two nested, bracketed equations: for the total flow, and for C."""
    if not (min(volume, temperature, eta, feed_a, feed_b) > 0 and eta <= 1):
        raise ValueError("No physical steady state: inputs must be positive, and eta at most 1.")
    constants = [k * math.exp(-heat / temperature) * volume * DENSITY for k, heat in KINETICS]

    def effluent(total: float) -> Effluent:
        k1, k2, k3 = (constant / total**2 for constant in constants)

        def balances(c: float) -> tuple[float, tuple[float, ...]]:
            # With A eliminated, the balance of B is a quadratic with one positive root.
            loss = eta + k2 * c
            linear = loss * eta + k1 * (feed_a - feed_b)
            root = math.sqrt(linear**2 + 4 * loss * k1 * feed_b * eta)
            b = (
                2 * feed_b * eta / (root + linear)
                if linear > 0
                else (root - linear) / (2 * loss * k1)
            )
            a = feed_a / (eta + k1 * b)
            r1, r2 = k1 * a * b, k2 * b * c
            e = 2 * r2 / eta
            p = (0.1 * (1 - eta) * e + r2) / (1 + 0.5 * k3 * c)
            r3 = k3 * p * c
            return 2 * r1 - 2 * r2 - r3 - eta * c, (a, b, c, e, p, 1.5 * r3)

        return Effluent(*balances(_root(lambda c: balances(c)[0], 0.0, 2 * feed_a / eta))[1])

    feed = feed_a + feed_b
    return effluent(_root(lambda total: sum(effluent(total)) - total, 0.5 * feed, 2 * feed / eta))


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=200)


def build_model(function: Callable[..., dict[str, float]] = simulate) -> pyo.ConcreteModel:
    """Maximise the return over the box, with `function` as the black box `model.plant`."""
    model = pyo.ConcreteModel("Williams-Otto")
    for name, bounds in BOX.items():
        model.add_component(name, pyo.Var(bounds=bounds, initialize=START[name]))
    inputs = [model.component(name) for name in BOX]
    model.plant = mlfp.BlackBoxBlock(function, inputs=inputs, outputs=list(OUTPUTS))
    model.plant.outputs["product"].bounds = (0.0, PRODUCT_LIMIT)
    model.profit = pyo.Objective(expr=model.plant.outputs["roi"], sense=pyo.maximize)
    return model
