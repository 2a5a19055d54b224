"""The extractive distillation as a simulator, and the problem of running it at least cost."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from examples.processes.distillation.equations import FEED_FLOW, write_flowsheet
from examples.processes.distillation.properties import COMPONENTS
from examples.processes.flowsheet.newton import Simulator
from examples.processes.flowsheet.process import Process
from examples.processes.flowsheet.streams import KILOWATT
from examples.processes.flowsheet.system import State, Symbol

BOX = {
    "phenol": (4000.0, 20000.0),  # kg/h
    "reflux_1": (0.5, 6.0),
    "distillate_1": (47.5, 52.5),  # kmol/h: the feed's heptane, give or take 5%
    "reflux_2": (0.1, 3.0),
    "distillate_2": (47.5, 52.5),
}
OUTPUTS = (
    "heptane_purity",  # mole fractions
    "toluene_purity",
    "condenser_1",  # kW, negative where heat is removed
    "reboiler_1",
    "condenser_2",
    "reboiler_2",
)
STEAM_PRICE, COOLING_PRICE = 9.88, 0.354  # $/GJ
_NOMINAL = (10000.0, 3.0, 50.0, 1.5, 50.0)


def simulate(decisions: Iterable[float]) -> dict[str, float]:
    """The outputs at these values of the variables in `BOX`.

    Raises:
        ValueError: The columns cannot be run so.
        NotConvergedError: No steady state was found.
    """
    return _simulator().outputs(_checked(decisions))


def steady_state(decisions: Iterable[float]) -> State:
    """The temperature, flows and compositions on every stage."""
    return _simulator().state(_checked(decisions))


def operating_cost(decisions: Any, outputs: Any) -> Symbol:
    """$/h."""
    heating = outputs["reboiler_1"] + outputs["reboiler_2"]
    cooling = outputs["condenser_1"] + outputs["condenser_2"]
    return (STEAM_PRICE * heating - COOLING_PRICE * cooling) * KILOWATT / 1000


DISTILLATION = Process(
    box=BOX,
    outputs=OUTPUTS,
    simulate=simulate,
    cost=operating_cost,
    limits={"heptane_purity": (0.98, 1.0), "toluene_purity": (0.98, 1.0)},
)


def equation_model(*, initialize: bool = True) -> pyo.ConcreteModel:
    """The same problem in Pyomo equations, with the decisions at the centre of their box.

    The other variables start at their steady state, or without `initialize` from flat profiles.
    """
    start = steady_state(DISTILLATION.centre) if initialize else None
    return DISTILLATION.equation_model(write_flowsheet, start)


@functools.cache
def _simulator() -> Simulator:
    return Simulator(write_flowsheet, _NOMINAL)


def _checked(decisions: Iterable[float]) -> list[float]:
    values = [float(value) for value in decisions]
    if len(values) != len(BOX) or not all(0 < value < math.inf for value in values):
        raise ValueError(f"Give a positive number for each of {', '.join(BOX)}; got {values}.")
    phenol, _, distillate_1, _, distillate_2 = values
    if distillate_1 + distillate_2 >= FEED_FLOW + phenol / COMPONENTS["phenol"].molar_mass:
        raise ValueError("The distillates take more than is fed: lower them, or add phenol.")
    return values
