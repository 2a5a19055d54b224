"""The solubility of CO2 in aqueous MDEA, by the method of Kent and Eisenberg.

Four ideal equilibria and a charge balance divide the dissolved carbon among CO2, HCO3- and CO3--.
All that is not ideal goes into a correction of the amine's constant, which `fit_amine` fits.
"""

from collections.abc import Sequence
from typing import NamedTuple

from examples.processes.flowsheet.streams import weighted_sum
from examples.processes.flowsheet.system import Symbol, exp, log

WATER_MOLALITY = 1000 / 18.01528  # mol/kg

# ln K = C1 + C2/T + C3 ln T + C4 T, on the molality scale.
_WATER = (140.932, -13445.9, -22.4773, 0.0)  # Edwards et al. (1978)
_BICARBONATE = (235.482, -12092.1, -36.7816, 0.0)  # Edwards et al.
_CARBONATE = (220.067, -12431.7, -35.4819, 0.0)  # Edwards et al.
_AMINE = (-59.55, -1709.0, 8.01, 0.0)  # Posey (1996)
_HENRY = (170.7126, -8477.711, -21.9574, 0.005781)  # Chen et al. (1979), Pa per mole fraction

# The weights of `correction_terms`, fitted to the measurements of Jou, Mather and Otto (1982).
CORRECTION = (-1.6451, -0.7541, -1.0522, -0.4448, -1.5787)


class Speciation(NamedTuple):
    co2_pressure: Symbol  # Pa
    # The share of the amine that is not protonated, and so can evaporate.
    free_amine: Symbol
    # ln(positive charge / negative charge): zero at the solution's true pH.
    charge_imbalance: Symbol


def speciate(
    temperature: Symbol,
    amine: Symbol,
    carbon: Symbol,
    ph: Symbol,
    correction: Sequence[float] = CORRECTION,
) -> Speciation:
    """A solution with these total molalities of MDEA and CO2, at a trial pH."""

    def log_constant(coefficients: Sequence[float]) -> Symbol:
        return weighted_sum(coefficients, (1, 1 / temperature, log(temperature), temperature))

    def per_proton(log_value: Symbol) -> Symbol:
        return exp(log_value + log(10) * ph)

    shift = weighted_sum(correction, correction_terms(temperature, carbon / amine))
    base_per_acid = per_proton(log_constant(_AMINE) + shift)
    bicarbonate_per_co2 = per_proton(log_constant(_BICARBONATE))
    carbonate_per_bicarbonate = per_proton(log_constant(_CARBONATE))
    co2 = carbon / (1 + bicarbonate_per_co2 * (1 + carbonate_per_bicarbonate))
    positive = amine / (1 + base_per_acid) + 1 / per_proton(0.0)
    negative = co2 * bicarbonate_per_co2 * (1 + 2 * carbonate_per_bicarbonate)
    negative += per_proton(log_constant(_WATER))
    return Speciation(
        co2_pressure=exp(log_constant(_HENRY)) * co2 / (WATER_MOLALITY + amine + carbon),
        free_amine=base_per_acid / (1 + base_per_acid),
        charge_imbalance=log(positive / negative),
    )


def correction_terms(temperature: Symbol, loading: Symbol) -> list[Symbol]:
    """The last term acts near saturation, and levels off in the overloaded condensates."""
    coldness = 1000 / temperature - 3
    return [1, coldness, coldness**2, log(loading + 0.001), 1 - 1 / (1 + loading**8)]
