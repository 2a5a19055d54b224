"""The CO2 capture plant as a simulator, and the problem of designing it at least annual cost."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from examples.processes.co2_capture.equations import write_flowsheet
from examples.processes.flowsheet.newton import Simulator
from examples.processes.flowsheet.process import Process
from examples.processes.flowsheet.system import State, Symbol, System

BOX = {
    "amine": (2.7, 5.0),  # t/h of MDEA in circulation
    "absorber_stages": (3.0, 5.0),
    "stripper_stages": (3.0, 11.0),  # with the reboiler
}
OUTPUTS = (
    "methane_purity",  # mass fractions
    "lean_co2",
    "make_up",  # t/h of MDEA
    "cooling",  # kW, negative
    "heating",
)
HOURS_PER_YEAR, DEPRECIATION_YEARS = 8000.0, 10.0
HEATING_PRICE, COOLING_PRICE = 80.0, 20.0  # $/(kW yr)
AMINE_PRICE, STAGE_PRICE = 13000.0, 8508.0  # $/t, $
# One stage more than the box allows, since sampling looks a little beyond it.
_MOST_STAGES = (6, 12)
_NOMINAL = (3.85, 4.0, 7.0)


def simulate(decisions: Iterable[float]) -> dict[str, float]:
    """The outputs at these values of the variables in `BOX`.

    With 4.3 stages, a column has four whole ones, and 70% of the flows pass by its last tray.

    Raises:
        ValueError: The simulator does not cover such a plant.
        NotConvergedError: No steady state was found.
    """
    return _simulator().outputs(_settings(decisions))


def steady_state(decisions: Iterable[float]) -> State:
    """The temperature, flows and compositions on every stage, the idle trays included."""
    return _simulator().state(_settings(decisions))


def annual_cost(decisions: Any, outputs: Any) -> Symbol:
    """$/yr."""
    solvent = HOURS_PER_YEAR * AMINE_PRICE * outputs["make_up"]
    utilities = HEATING_PRICE * outputs["heating"] - COOLING_PRICE * outputs["cooling"]
    stages = decisions["absorber_stages"] + decisions["stripper_stages"]
    investment = AMINE_PRICE * decisions["amine"] + STAGE_PRICE * stages
    return solvent + utilities + investment / DEPRECIATION_YEARS


CO2_CAPTURE = Process(
    box=BOX,
    outputs=OUTPUTS,
    simulate=simulate,
    cost=annual_cost,
    limits={"methane_purity": (0.97, 1.0), "lean_co2": (0.0, 0.1)},
)
# The outputs have a kink at every whole number of stages, and are smooth in between.
SMOOTH_PIECES = [(absorber, stripper) for absorber in (4, 5) for stripper in range(4, 12)]


def equation_model(absorber: int, stripper: int, *, initialize: bool = True) -> pyo.ConcreteModel:
    """One of `SMOOTH_PIECES` in Pyomo equations: each column has this many stages, or up to 1 less.

    The decisions start at the centre of that piece. The other variables start at their steady
    state, or without `initialize` from flat profiles.
    """

    def equations(system: System, decisions: Sequence[Symbol]) -> dict[str, Symbol]:
        amine, *counts = decisions
        absorber_shares, stripper_shares = (
            [1.0] * (most - 2) + [count - (most - 1)]
            for count, most in zip(counts, (absorber, stripper), strict=True)
        )
        return write_flowsheet(system, amine, absorber_shares, stripper_shares)

    stages = {
        "absorber_stages": (absorber - 1.0, float(absorber)),
        "stripper_stages": (stripper - 1.0, float(stripper)),
    }
    piece = replace(CO2_CAPTURE, box=BOX | stages)
    return piece.equation_model(equations, steady_state(piece.centre) if initialize else None)


@functools.cache
def _simulator() -> Simulator:
    def equations(system: System, settings: Sequence[Symbol]) -> dict[str, Symbol]:
        split = _MOST_STAGES[0]
        return write_flowsheet(system, settings[0], settings[1:split], settings[split:])

    return Simulator(equations, _settings(_NOMINAL))


def _settings(decisions: Iterable[float]) -> list[float]:
    """The amine flow, then the share of the flows that each tray of each column treats."""
    values = [float(value) for value in decisions]
    if len(values) != len(BOX) or not all(0 < value < math.inf for value in values):
        raise ValueError(f"Give a positive number for each of {', '.join(BOX)}; got {values}.")
    settings = values[:1]
    for count, most in zip(values[1:], _MOST_STAGES, strict=True):
        if not 2 <= count <= most:
            raise ValueError(f"This column can have 2 to {most} stages, not {count}.")
        settings += [min(max(count - tray, 0.0), 1.0) for tray in range(1, most)]
    return settings
