"""WaterTAP's reverse-osmosis flowsheet, with a fitted network in place of its membrane model.

Run `python -m examples.reverse_osmosis`. It needs the extra `watertap`, and no solver binaries.
"""

import logging

import pyomo.environ as pyo
from watertap.flowsheets.RO_with_energy_recovery import RO_with_energy_recovery as flowsheet

import pyomo_mlfp as mlfp


def initialised_flowsheet() -> pyo.ConcreteModel:
    """By WaterTAP's own steps, ready to minimise the levelised cost of water."""
    m = flowsheet.build()
    flowsheet.set_operating_conditions(m)
    flowsheet.initialize_system(m)
    flowsheet.solve(m)
    flowsheet.optimize_set_up(m)
    return m


def optimise_with_a_network(m: pyo.ConcreteModel) -> mlfp.Verification:
    unit = m.fs.RO
    recovery = unit.recovery_mass_phase_comp[0, "Liq", "H2O"]
    inputs = {"pressure": unit.inlet.pressure[0], "area": unit.area}
    outputs = {
        "recovery": recovery,
        "salt": unit.permeate.flow_mass_phase_comp[0, "Liq", "NaCl"],
        "brine_pressure": unit.retentate.pressure[0],
        "least_flux": unit.flux_mass_phase_comp[0, 1, "Liq", "H2O"],
    }

    # The rigorous unit as a function, at the plant's feed. The copy keeps what is fixed now.
    unit.inlet.fix()
    recovery.unfix()
    membrane = mlfp.as_simulator(unit, inputs, outputs)
    # Part of the range has no solution, and the solver need not search long for one.
    membrane.options["max_iter"] = 1
    unit.inlet.unfix()
    recovery.fix()

    # Run it over the range of interest, and fit a network.
    design = pyo.ConcreteModel()
    design.x = pyo.Var(list(inputs), bounds={"pressure": (52e5, 80e5), "area": (40, 160)})
    design.unit = mlfp.BlackBoxBlock(membrane, inputs=design.x, outputs=list(outputs))
    network = mlfp.fit(mlfp.sample(design.unit, 64, "sobol", seed=0))

    # The network and the balances take the place of the unit's equations. Its costing stays.
    for constraint in unit.component_data_objects(pyo.Constraint):
        if constraint.parent_block() is not unit.costing:
            constraint.deactivate()
    m.fs.membrane = mlfp.SurrogateBlock(network, inputs, outputs)
    add_balances(m, recovery)
    for name, variable in inputs.items():
        variable.bounds = design.x[name].bounds

    pyo.assert_optimal_termination(pyo.SolverFactory("mlfp").solve(m))
    return mlfp.verify(m, {m.fs.membrane: membrane})


def add_balances(m: pyo.ConcreteModel, recovery: pyo.Var) -> None:
    """What is known exactly is not left to the network."""
    feed, permeate, brine = m.fs.RO.inlet, m.fs.RO.permeate, m.fs.RO.retentate
    fed, passed, left = (port.flow_mass_phase_comp for port in (feed, permeate, brine))
    water = (0, "Liq", "H2O")
    m.fs.balances = pyo.ConstraintList()
    m.fs.balances.add(passed[water] == recovery * fed[water])
    for component in fed:
        m.fs.balances.add(fed[component] == passed[component] + left[component])
    for port in (permeate, brine):
        m.fs.balances.add(port.temperature[0] == feed.temperature[0])


def main() -> None:
    # The flowsheet's initialisation logs every step, and warns of its own first guesses.
    logging.disable(logging.WARNING)
    with mlfp.replace_ipopt():
        m, rigorous = initialised_flowsheet(), initialised_flowsheet()
        flowsheet.optimize(rigorous)
    logging.disable(logging.NOTSET)
    verification = optimise_with_a_network(m)
    print(verification)
    best = pyo.value(rigorous.fs.objective)
    print(f"The rigorous optimum is {best:.6f} $/m3.")
    print(f"The network's differs by {verification.predicted_objective / best - 1:.4%}.")


if __name__ == "__main__":
    main()
