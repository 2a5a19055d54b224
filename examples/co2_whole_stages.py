"""The CO2 capture plant with whole numbers of stages, on its equations and on a fitted network.

Run `python -m examples.co2_whole_stages`.
"""

from collections.abc import Sequence
from itertools import pairwise

import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.processes.co2_capture.equations import write_flowsheet
from examples.processes.co2_capture.simulator import BOX, CO2_CAPTURE, steady_state
from examples.processes.flowsheet.system import Symbol, System

COLUMNS = ("absorber_stages", "stripper_stages")


def equation_model() -> pyo.ConcreteModel:
    """Each tray beyond the fewest has a binary: the share of the flows that it treats."""

    def equations(system: System, decisions: Sequence[Symbol]) -> dict[str, Symbol]:
        m, shares = decisions[0].model(), []
        m.has_tray = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        m.stacking = pyo.ConstraintList()
        for name in COLUMNS:
            fewest, most = map(int, BOX[name])
            trays = [m.has_tray[name, stage] for stage in range(fewest + 1, most + 1)]
            for number, tray in enumerate(trays):
                tray.value = int(fewest + number < m.x[name].value)
            for lower, upper in pairwise(trays):
                m.stacking.add(upper <= lower)
            m.stacking.add(m.x[name] == fewest + sum(trays))
            shares.append([1.0] * (fewest - 1) + trays)
        return write_flowsheet(system, decisions[0], *shares)

    return CO2_CAPTURE.equation_model(equations, steady_state(CO2_CAPTURE.centre))


def network_model(n_runs: int) -> pyo.ConcreteModel:
    """The stage counts are integer inputs of a network that is fitted to runs of the simulator."""
    m = CO2_CAPTURE.black_box_model()
    for name in COLUMNS:
        m.x[name].domain = pyo.Integers
    m.plant.set_surrogate(mlfp.fit(mlfp.sample(m.plant, n_runs, seed=0)))
    return m


def solve(m: pyo.ConcreteModel, **options: object) -> None:
    pyo.assert_optimal_termination(pyo.SolverFactory("mlfp").solve(m, options=options))
    decisions = {name: round(x.value, 4) for name, x in m.x.items()}
    print(f"{m.cost():.2f} $/yr at {decisions}")


def main() -> None:
    print("On the equations:")
    m = equation_model()
    solve(m, independent_vars=[m.x["amine"]])
    print("On a network:")
    m = network_model(120)
    solve(m)
    print(mlfp.verify(m))


if __name__ == "__main__":
    main()
