"""The Williams-Otto process written as equations, and solved on the feasible path.

Run with `python -m examples.processes.williams_otto_equations`.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

import pyomo_mlfp  # noqa: F401  (registers the solver)
from examples.processes.williams_otto import BOX, DENSITY, KINETICS, PRODUCT_LIMIT, START


def build_model(start: Mapping[str, float] = START) -> pyo.ConcreteModel:
    """The paper's equations S46 to S52. Only the five decisions have initial values."""
    m = pyo.ConcreteModel("Williams-Otto")
    for name, bounds in BOX.items():
        m.add_component(name, pyo.Var(bounds=bounds, initialize=start[name]))
    m.effluent = pyo.Var(list("ABCEPG"), within=pyo.NonNegativeReals)
    m.total = pyo.Var(within=pyo.NonNegativeReals)
    m.fraction = pyo.Var(list("ABCP"), bounds=(0, 1))
    m.rate = pyo.Var([1, 2, 3], within=pyo.NonNegativeReals)
    m.recycle = pyo.Var(list("ABCEP"), within=pyo.NonNegativeReals)
    m.waste = pyo.Var(within=pyo.NonNegativeReals)
    m.purge = pyo.Var(within=pyo.NonNegativeReals)
    m.product = pyo.Var(bounds=(0, PRODUCT_LIMIT))
    _write_reactor(m)
    _write_separation(m)

    holdup = m.V * DENSITY
    sales = 2207 * m.product + 50 * m.purge
    costs = 168 * m.F_A + 252 * m.F_B + 2.22 * m.total + 84 * m.waste + 60 * holdup
    m.roi = pyo.Objective(expr=100 * (sales - costs) / (600 * holdup), sense=pyo.maximize)
    return m


def _write_reactor(m: pyo.ConcreteModel) -> None:
    m.kinetics = pyo.Constraint([1, 2, 3])
    for number, (first, second) in enumerate([("A", "B"), ("B", "C"), ("P", "C")], start=1):
        factor, heat = KINETICS[number - 1]
        constant = factor * pyo.exp(-heat / m.T) * m.V * DENSITY
        m.kinetics[number] = m.rate[number] == constant * m.fraction[first] * m.fraction[second]

    r1, r2, r3 = m.rate.values()
    made = {
        "A": m.F_A + m.recycle["A"] - r1,
        "B": m.F_B + m.recycle["B"] - r1 - r2,
        "C": m.recycle["C"] + 2 * r1 - 2 * r2 - r3,
        "E": m.recycle["E"] + 2 * r2,
        "P": m.recycle["P"] + r2 - 0.5 * r3,
        "G": 1.5 * r3,
    }
    m.balance = pyo.Constraint(list(made), rule=lambda m, j: m.effluent[j] == made[j])
    m.summation = pyo.Constraint(expr=m.total == sum(m.effluent.values()))
    m.composition = pyo.Constraint(
        list("ABCP"), rule=lambda m, j: m.effluent[j] == m.total * m.fraction[j]
    )


def _write_separation(m: pyo.ConcreteModel) -> None:
    bottoms = {j: m.effluent[j] for j in "ABCE"} | {"P": 0.1 * m.effluent["E"]}
    m.decanter = pyo.Constraint(expr=m.waste == m.effluent["G"])
    m.column = pyo.Constraint(expr=m.product == m.effluent["P"] - bottoms["P"])
    m.purged = pyo.Constraint(expr=m.purge == m.eta * sum(bottoms.values()))
    m.recycled = pyo.Constraint(
        list(bottoms), rule=lambda m, j: m.recycle[j] == (1 - m.eta) * bottoms[j]
    )


def decisions(model: pyo.ConcreteModel) -> list[pyo.Var]:
    return [model.component(name) for name in BOX]


def main() -> None:
    model = build_model()
    options = {"independent_vars": decisions(model)}
    pyo.SolverFactory("mlfp").solve(model, options=options, tee=True)
    print(f"ROI {pyo.value(model.roi):.5f}")
    for variable in decisions(model):
        print(f"{variable.name:>4} {variable.value:.5f}")


if __name__ == "__main__":
    main()
