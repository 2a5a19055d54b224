"""Pure-component correlations, in K, Pa and MJ/kmol. Enthalpy is 0 for the ideal gas at 25 °C."""

from dataclasses import dataclass

from examples.processes.flowsheet.system import Symbol, exp, log

GAS_CONSTANT = 8.31446261815324e-3  # MJ/(kmol K)
REFERENCE_TEMPERATURE = 298.15


@dataclass(frozen=True)
class Gas:
    molar_mass: float
    # Cp/R of the ideal gas as a polynomial in T, lowest power first.
    heat_capacity: tuple[float, ...]

    def gas_enthalpy(self, temperature: Symbol) -> Symbol:
        return self._antiderivative(temperature) - self._antiderivative(REFERENCE_TEMPERATURE)

    def _antiderivative(self, temperature: Symbol) -> Symbol:
        total = 0.0
        for power, coefficient in reversed(list(enumerate(self.heat_capacity, start=1))):
            total = (total + GAS_CONSTANT * coefficient / power) * temperature
        return total


@dataclass(frozen=True)
class Condensable(Gas):
    critical_temperature: float
    # DIPPR equation 101: ln p = A + B/T + C ln T + D T^E.
    saturation: tuple[float, float, float, float, int]
    # DIPPR equation 106: A (1 - Tr)^(B + C Tr + D Tr^2).
    vaporisation: tuple[float, float, float, float]

    def log_vapour_pressure(self, temperature: Symbol) -> Symbol:
        a, b, c, d, e = self.saturation
        return a + b / temperature + c * log(temperature) + d * temperature**e

    def liquid_enthalpy(self, temperature: Symbol) -> Symbol:
        a, b, c, d = self.vaporisation
        reduced = temperature / self.critical_temperature
        latent_heat = a * exp((b + reduced * (c + reduced * d)) * log(1 - reduced))
        return self.gas_enthalpy(temperature) - latent_heat
