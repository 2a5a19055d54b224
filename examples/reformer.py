"""Fit a network to runs of an auto-thermal reformer, and make the most hydrogen.

    python -m examples.reformer path/to/reformer.csv

The file is the OMLT project's: 2,800 runs of a flowsheet with 2 inputs and 13 outputs.
"""

import argparse
from pathlib import Path

import pyomo.environ as pyo
from pyomo.contrib.pynumero.asl import AmplInterface

import pyomo_mlfp as mlfp

INPUTS = ["Bypass Fraction", "NG Steam Ratio"]
GASES = ["AR", "C2H6", "C3H8", "C4H10", "CH4", "CO", "CO2", "H2", "H2O", "N2", "O2"]
OUTPUTS = ["Steam Flow", "Reformer Duty", *GASES]
SOLVERS = ["mlfp", "mlfp_ipopt", "cyipopt"]


def build_model(surrogate: mlfp.Surrogate) -> pyo.ConcreteModel:
    """Maximise the mole fraction of hydrogen, with at most 34% nitrogen."""
    m = pyo.ConcreteModel()
    m.bypass = pyo.Var(bounds=(0.1, 0.8), initialize=0.5)
    m.steam_ratio = pyo.Var(bounds=(0.8, 1.2), initialize=1.0)
    m.reformer = mlfp.SurrogateBlock(surrogate, inputs=[m.bypass, m.steam_ratio])
    m.nitrogen = pyo.Constraint(expr=m.reformer.outputs["N2"] <= 0.34)
    m.hydrogen = pyo.Objective(expr=m.reformer.outputs["H2"], sense=pyo.maximize)
    return m


def absence(solver: str) -> str | None:
    """What the solver lacks on this machine, if anything."""
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        return 'cyipopt is not installed (pip install "pyomo_mlfp[ipopt]")'
    if solver == "cyipopt" and not AmplInterface.available():
        return "PyNumero's ASL library is not installed"
    return None


def solve(surrogate: mlfp.Surrogate, solver: str) -> pyo.ConcreteModel:
    m = build_model(surrogate)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description="Optimise a reformer from its recorded runs.")
    parser.add_argument("path", type=Path, help="the path of reformer.csv")
    data = mlfp.Dataset.from_csv(parser.parse_args().path, inputs=INPUTS, outputs=OUTPUTS)
    print(data)
    surrogate = mlfp.fit(data, seed=0)
    print(surrogate)
    for solver in SOLVERS:
        if reason := absence(solver):
            print(f"{solver:<10}  skipped: {reason}")
            continue
        m = solve(surrogate, solver)
        print(
            f"{solver:<10}  H2 {pyo.value(m.hydrogen):.5f} at bypass fraction "
            f"{m.bypass.value:.4f} and steam ratio {m.steam_ratio.value:.4f}"
        )


if __name__ == "__main__":
    main()
