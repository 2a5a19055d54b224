"""The design basis, and the mass, equilibrium, summation and heat equations of both columns.

Stage 1 is a total condenser and the last stage a partial reboiler. The extractive column's bottoms
feed the recovery column. The solvent enters as pure phenol.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from examples.processes.distillation import properties
from examples.processes.distillation.properties import COMPONENTS, NAMES
from examples.processes.flowsheet.streams import Stream, balance_energy, balance_mass, duty, mix
from examples.processes.flowsheet.system import Key, Symbol, System

PRESSURE = 101325.0  # Pa, on every stage
FEED_FLOW, FEED_FRACTIONS, FEED_TEMPERATURE = 100.0, (0.5, 0.5, 0.0), 363.15  # kmol/h, -, K
SOLVENT_FRACTIONS, SOLVENT_TEMPERATURE = (0.0, 0.0, 1.0), 373.15
STAGES = {"extractive": 50, "recovery": 20}
SOLVENT_STAGE, FEED_STAGE, RECOVERY_FEED_STAGE = 4, 37, 10


class _Stage(NamedTuple):
    fractions: list[Symbol]
    liquid: Stream
    vapour: Stream


class _Column(NamedTuple):
    distillate_fractions: list[Symbol]
    bottoms: Stream
    condenser_duty: Symbol
    reboiler_duty: Symbol


def write_flowsheet(system: System, decisions: Sequence[Symbol]) -> dict[str, Symbol]:
    """The decisions: phenol in kg/h, then each column's reflux ratio and distillate in kmol/h."""
    solvent_mass, reflux_1, distillate_1, reflux_2, distillate_2 = decisions
    solvent_flow = solvent_mass / COMPONENTS["phenol"].molar_mass
    feeds = {
        SOLVENT_STAGE: _liquid(solvent_flow, SOLVENT_FRACTIONS, SOLVENT_TEMPERATURE),
        FEED_STAGE: _liquid(FEED_FLOW, FEED_FRACTIONS, FEED_TEMPERATURE),
    }
    first = _column(system, "extractive", feeds, reflux_1, distillate_1)
    feeds = {RECOVERY_FEED_STAGE: first.bottoms}
    second = _column(system, "recovery", feeds, reflux_2, distillate_2)
    return {
        "heptane_purity": first.distillate_fractions[NAMES.index("heptane")],
        "toluene_purity": second.distillate_fractions[NAMES.index("toluene")],
        "condenser_1": first.condenser_duty,
        "reboiler_1": first.reboiler_duty,
        "condenser_2": second.condenser_duty,
        "reboiler_2": second.reboiler_duty,
    }


def _column(
    system: System, name: str, feeds: Mapping[int, Stream], reflux_ratio: Symbol, distillate: Symbol
) -> _Column:
    last = STAGES[name]
    # All that leaves the condenser is liquid; it splits into the reflux and the distillate.
    fractions, temperature, _ = _boiling_liquid(system, (name, 1))
    condensate = _liquid((reflux_ratio + 1) * distillate, fractions, temperature)
    stages = {number: _stage(system, (name, number)) for number in range(2, last + 1)}
    falling = {1: _liquid(reflux_ratio * distillate, fractions, temperature)}
    falling |= {number: stage.liquid for number, stage in stages.items()}

    balance_mass(system, (name, 1), NAMES, stages[2].vapour, condensate)
    for number, stage in stages.items():
        inlets = [falling[number - 1]]
        inlets += [stages[number + 1].vapour] if number < last else []
        inlets += [feeds[number]] if number in feeds else []
        inlet, outlet = mix(*inlets), mix(stage.liquid, stage.vapour)
        balance_mass(system, (name, number), NAMES, inlet, outlet)
        if number < last:
            balance_energy(system, (name, number), inlet, outlet)
    condenser_duty, reboiler_duty = duty(stages[2].vapour, condensate), duty(inlet, outlet)
    return _Column(fractions, stages[last].liquid, condenser_duty, reboiler_duty)


def _stage(system: System, place: Key) -> _Stage:
    fractions, temperature, vapour_fractions = _boiling_liquid(system, place)
    liquid_flow = system.unknown(("liquid_flow", *place), 250.0, 0.0, 2000.0)
    vapour_flow = system.unknown(("vapour_flow", *place), 200.0, 0.0, 2000.0)
    liquid_enthalpy = system.define(
        ("liquid_enthalpy", *place), properties.liquid_enthalpy(fractions, temperature)
    )
    vapour_enthalpy = system.define(
        ("vapour_enthalpy", *place), properties.vapour_enthalpy(vapour_fractions, temperature)
    )
    return _Stage(
        fractions,
        Stream.of(liquid_flow, fractions, liquid_enthalpy),
        Stream.of(vapour_flow, vapour_fractions, vapour_enthalpy),
    )


def _boiling_liquid(system: System, place: Key) -> tuple[list[Symbol], Symbol, list[Symbol]]:
    """A liquid's mole fractions, its bubble point, and the vapour in equilibrium with it."""
    liquid = [system.unknown(("liquid_fraction", *place, name), 1 / 3, 0.0, 1.0) for name in NAMES]
    temperature = system.unknown(("temperature", *place), 385.0, 330.0, 480.0)
    pressures = properties.partial_pressures(system, place, liquid, temperature)
    vapour = [
        system.define(("vapour_fraction", *place, name), pressure / PRESSURE)
        for name, pressure in zip(NAMES, pressures, strict=True)
    ]
    system.require(("liquid_summation", *place), sum(liquid) - 1)
    system.require(("vapour_summation", *place), sum(vapour) - 1)
    return liquid, temperature, vapour


def _liquid(flow: Symbol, fractions: Sequence[Symbol], temperature: Symbol) -> Stream:
    return Stream.of(flow, fractions, properties.liquid_enthalpy(fractions, temperature))
