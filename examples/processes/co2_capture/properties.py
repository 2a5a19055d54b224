"""Methane, CO2, water and MDEA: a reacting liquid under an ideal gas.

Mole fractions are apparent ones: "CO2" counts all the dissolved carbon, "MDEA" all the amine.
Pure-component constants are those that the `chemicals` and `thermo` packages tabulate.
"""

from collections.abc import Sequence

from examples.processes.co2_capture.chemistry import WATER_MOLALITY, speciate
from examples.processes.flowsheet.components import (
    GAS_CONSTANT,
    Condensable,
    Gas,
)
from examples.processes.flowsheet.streams import weighted_sum
from examples.processes.flowsheet.system import Symbol, exp, log

METHANE = Gas(16.04246, heat_capacity=(4.568, -8.975e-3, 3.631e-5, -3.407e-8, 1.091e-11))
CO2 = Gas(44.0095, heat_capacity=(3.259, 1.356e-3, 1.502e-5, -2.374e-8, 1.056e-11))
WATER = Condensable(
    molar_mass=18.01528,
    heat_capacity=(4.395, -4.186e-3, 1.405e-5, -1.564e-8, 6.32e-12),
    critical_temperature=647.096,
    saturation=(73.649, -7258.2, -7.3037, 4.1653e-6, 2),
    vaporisation=(52.053, 0.3199, -0.212, 0.25795),
)
MDEA = Gas(119.16222, heat_capacity=(185.85 / 1000 / GAS_CONSTANT,))
_GASES = {"CH4": METHANE, "CO2": CO2, "H2O": WATER, "MDEA": MDEA}
NAMES = tuple(_GASES)
MOLAR_MASSES = {name: gas.molar_mass for name, gas in _GASES.items()}

# ln p = A - B/T, so B R is the heat of vaporisation, which is taken to hold at 380 K.
_MDEA_SATURATION = (27.287936, 8014.884243)
_MDEA_LIQUID_HEAT_CAPACITY = 0.2996  # MJ/(kmol K), at 350 K
# MJ/kmol of CO2. The slope of the solubility model in temperature gives 55 to 63.
HEAT_OF_ABSORPTION = 58.0


def liquid_enthalpy(amounts: Sequence[Symbol], temperature: Symbol) -> Symbol:
    """In MJ, for these amounts in kmol. Methane dissolves without heat."""
    latent_heat = GAS_CONSTANT * _MDEA_SATURATION[1]
    amine = MDEA.gas_enthalpy(380.0) - latent_heat
    amine += _MDEA_LIQUID_HEAT_CAPACITY * (temperature - 380.0)
    partial_enthalpies = (
        METHANE.gas_enthalpy(temperature),
        CO2.gas_enthalpy(temperature) - HEAT_OF_ABSORPTION,
        WATER.liquid_enthalpy(temperature),
        amine,
    )
    return weighted_sum(amounts, partial_enthalpies)


def vapour_enthalpy(amounts: Sequence[Symbol], temperature: Symbol) -> Symbol:
    return weighted_sum(amounts, [gas.gas_enthalpy(temperature) for gas in _GASES.values()])


def equilibrium(
    fractions: Sequence[Symbol], temperature: Symbol, ph: Symbol
) -> tuple[list[Symbol], Symbol]:
    """The partial pressures over a liquid, in Pa, and the charge imbalance that fixes its pH."""
    methane, carbon, water, amine = fractions
    molality = WATER_MOLALITY / water
    solution = speciate(temperature, amine * molality, carbon * molality, ph)
    pressures = [
        methane * exp(_log_methane_henry(temperature)),
        solution.co2_pressure,
        water * exp(WATER.log_vapour_pressure(temperature)),
        amine * solution.free_amine * exp(_MDEA_SATURATION[0] - _MDEA_SATURATION[1] / temperature),
    ]
    return pressures, solution.charge_imbalance


def mass_fraction(name: str, amounts: Sequence[Symbol]) -> Symbol:
    total = weighted_sum(list(MOLAR_MASSES.values()), amounts)
    return MOLAR_MASSES[name] * amounts[NAMES.index(name)] / total


def _log_methane_henry(temperature: Symbol) -> Symbol:
    """Pa per mole fraction in pure water, after the IAPWS guideline on Henry's constants."""
    reduced = temperature / WATER.critical_temperature
    return (
        WATER.log_vapour_pressure(temperature)
        + (-10.44708 + 4.66491 * exp(0.355 * log(1 - reduced))) / reduced
        + 12.12986 * exp(1 - reduced - 0.41 * log(reduced))
    )
