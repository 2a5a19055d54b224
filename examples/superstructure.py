"""A choice of reactor and of separator, where each alternative unit is a fitted surrogate.

The plant makes B by A -> B -> C. Run `python -m examples.superstructure`.
"""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from scipy.stats import qmc

import pyomo_mlfp as mlfp

Unit = Callable[[float, float], float]
TIME, TEMPERATURE, EFFORT = (0.5, 4.0), (330.0, 370.0), (0.5, 3.0)  # h, K, a relative size


def _rates(temperature: float) -> tuple[float, float]:
    return np.exp((temperature - 350) / 30), 0.2 * np.exp((temperature - 350) / 12)


def stirred_tank(time: float, temperature: float) -> float:
    """The fraction of B that leaves it."""
    first, second = _rates(temperature)
    return first * time / ((1 + first * time) * (1 + second * time))


def tube(time: float, temperature: float) -> float:
    first, second = _rates(temperature)
    return first / (second - first) * (np.exp(-first * time) - np.exp(-second * time))


def membrane(fraction: float, effort: float) -> float:
    """The B that it recovers from a unit of feed. It does poorly on a dilute one."""
    return fraction * (1 - np.exp(-2.2 * fraction * effort))


def column(fraction: float, effort: float) -> float:
    return fraction * effort**2 / (effort**2 + 0.3)


# Each unit's function, its fixed cost, and its cost for each hour or unit of effort.
REACTORS = {"stirred_tank": (stirred_tank, 2.0, 1.0), "tube": (tube, 9.0, 3.0)}
SEPARATORS = {"membrane": (membrane, 1.0, 2.0), "column": (column, 8.0, 4.0)}


def fitted_units() -> dict[str, mlfp.Surrogate]:
    points = qmc.Sobol(2, rng=0).random(64)
    surrogates = {}
    for units, box in ((REACTORS, (TIME, TEMPERATURE)), (SEPARATORS, ((0.0, 0.9), EFFORT))):
        X = qmc.scale(points, *np.transpose(box))
        # The corners too, since an optimum often lies on a bound.
        X = np.vstack([X, [(first, second) for first in box[0] for second in box[1]]])
        for name, (function, *_) in units.items():
            surrogates[name] = mlfp.fit(mlfp.Dataset(X, function(*X.T)), "gp")
    return surrogates


def build_model(surrogates: dict[str, mlfp.Surrogate], price: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.time, m.temperature = pyo.Var(bounds=TIME), pyo.Var(bounds=TEMPERATURE)
    m.effort = pyo.Var(bounds=EFFORT)
    m.fraction, m.product = pyo.Var(bounds=(0, 0.9)), pyo.Var(bounds=(0, 0.9))
    m.cost = pyo.Var(["reactor", "separator"], bounds=(0, None))

    m.unit = Disjunct(list(surrogates))
    for kind, units, inputs, size, outlet in (
        ("reactor", REACTORS, [m.time, m.temperature], m.time, m.fraction),
        ("separator", SEPARATORS, [m.fraction, m.effort], m.effort, m.product),
    ):
        for name, (_, fixed, variable) in units.items():
            unit = m.unit[name]
            unit.net = mlfp.SurrogateBlock(surrogates[name], inputs=inputs)
            unit.outlet = pyo.Constraint(expr=outlet == unit.net.outputs[0])
            unit.price = pyo.Constraint(expr=m.cost[kind] == fixed + variable * size)
        m.add_component(kind, Disjunction(expr=[m.unit[name] for name in units]))

    m.profit = pyo.Objective(expr=price * m.product - sum(m.cost.values()), sense=pyo.maximize)
    return m


def chosen_units(m: pyo.ConcreteModel) -> list[str]:
    return [name for name, unit in m.unit.items() if unit.indicator_var.value]


def main() -> None:
    surrogates = fitted_units()
    for price in (40, 100):
        m = build_model(surrogates, price)
        pyo.assert_optimal_termination(pyo.SolverFactory("mlfp").solve(m))
        print(f"At a price of {price}: {' and '.join(chosen_units(m))}, profit {m.profit():.2f}")


if __name__ == "__main__":
    main()
