"""The design basis and the flowsheet, with its solvent loop closed.

Biogas rises through the absorber and leaves by a cooled flash drum. The rich solvent takes heat
from the lean, is let down into the stripper and boiled there; the CO2 leaves by a second drum. The
lean solvent is made up with the water and MDEA that the two gases took, cooled, and returned.
"""

from collections.abc import Sequence

from examples.processes.co2_capture.columns import Column, Guess
from examples.processes.co2_capture.properties import (
    MOLAR_MASSES,
    liquid_enthalpy,
    mass_fraction,
    vapour_enthalpy,
)
from examples.processes.flowsheet.streams import Stream, balance_energy, duty, mix
from examples.processes.flowsheet.system import Symbol, System

BIOGAS_FLOWS = (27.0, 18.0, 0.0, 0.0)  # kmol/h: about 1,000 normal m3/h, 40% CO2
ABSORBER_PRESSURE, STRIPPER_PRESSURE = 8e5, 1.5e5  # Pa
FEED_TEMPERATURE = 313.15  # K: the biogas, the lean solvent and the make-up
DRUM_TEMPERATURE = 303.15
AMINE_STRENGTH = 0.45  # MDEA / (MDEA + water) in the lean solvent, by mass
BOILUP_RATIO = 0.08  # the reboiler's vapour over its liquid, by mole
APPROACH = 10.0  # K, at the cold end of the exchanger

_ABSORBER_GUESSES = (
    Guess((2e-4, 3e-4, 0.999, 2e-4), DRUM_TEMPERATURE, 7.0, 0.1, 27.0),
    Guess((1e-4, 0.03, 0.86, 0.11), 330.0, 8.5, 300.0, 35.0),
)
_STRIPPER_GUESSES = (
    Guess((1e-7, 2e-3, 0.997, 1e-3), DRUM_TEMPERATURE, 6.5, 10.0, 18.0),
    Guess((1e-8, 0.01, 0.88, 0.11), 380.0, 8.0, 320.0, 25.0),
)


def write_flowsheet(
    system: System,
    amine_mass: Symbol,
    absorber_shares: Sequence[Symbol],
    stripper_shares: Sequence[Symbol],
) -> dict[str, Symbol]:
    """`amine_mass` is the MDEA that circulates, in t/h. For the shares, see `Column`."""
    absorber = Column(system, "absorber", ABSORBER_PRESSURE, absorber_shares, _ABSORBER_GUESSES)
    stripper = Column(system, "stripper", STRIPPER_PRESSURE, stripper_shares, _STRIPPER_GUESSES)
    rich, hot_lean = absorber.bottom.liquid, stripper.bottom.liquid

    warm_lean = _liquid(hot_lean.flows, absorber.bottom.temperature + APPROACH)
    hot_rich = Stream(rich.flows, rich.enthalpy + hot_lean.enthalpy - warm_lean.enthalpy)
    methane, carbon, water_left, amine_left = hot_lean.flows
    amine = 1000 * amine_mass / MOLAR_MASSES["MDEA"]
    water = 1000 * amine_mass * (1 / AMINE_STRENGTH - 1) / MOLAR_MASSES["H2O"]
    make_up = _liquid([0.0, 0.0, water - water_left, amine - amine_left], FEED_TEMPERATURE)
    lean = _liquid([methane, carbon, water, amine], FEED_TEMPERATURE)

    biogas = Stream(BIOGAS_FLOWS, vapour_enthalpy(BIOGAS_FLOWS, FEED_TEMPERATURE))
    sweet_gas, absorber_inlet = absorber.connect(lean, biogas)
    balance_energy(system, absorber.bottom.place, absorber_inlet, absorber.bottom.outlet)
    acid_gas, reboiler_inlet = stripper.connect(hot_rich)
    boilup = sum(stripper.bottom.vapour.flows)
    system.require(("boilup", "stripper"), boilup - BOILUP_RATIO * sum(hot_lean.flows))
    for drum in (absorber.drum, stripper.drum):
        system.require(("drum_temperature", *drum.place), drum.temperature - DRUM_TEMPERATURE)

    # The make-up equals this loss, but as a difference of large flows it has few correct digits.
    amine_lost = mix(absorber.drum.vapour, stripper.drum.vapour).flows[-1]
    cooling = duty(sweet_gas, absorber.drum.outlet) + duty(acid_gas, stripper.drum.outlet)
    return {
        "methane_purity": mass_fraction("CH4", absorber.drum.vapour.flows),
        "lean_co2": mass_fraction("CO2", lean.flows),
        "make_up": amine_lost * MOLAR_MASSES["MDEA"] / 1000,
        "cooling": cooling + duty(mix(warm_lean, make_up), lean),
        "heating": duty(reboiler_inlet, stripper.bottom.outlet),
    }


def _liquid(flows: Sequence[Symbol], temperature: Symbol) -> Stream:
    return Stream(flows, liquid_enthalpy(flows, temperature))
