"""Streams, and the mass and energy balances around a unit."""

from collections.abc import Sequence
from typing import NamedTuple

from examples.processes.flowsheet.system import Key, Symbol, System

KILOWATT = 3.6  # in MJ/h
# A heat of vaporisation in MJ/kmol. Divided by it, an energy balance is as large as a mass balance.
_TYPICAL_LATENT_HEAT = 40.0


class Stream(NamedTuple):
    """The flow of each component in kmol/h, and of enthalpy in MJ/h."""

    flows: Sequence[Symbol]
    enthalpy: Symbol

    @classmethod
    def of(cls, total: Symbol, fractions: Sequence[Symbol], molar_enthalpy: Symbol) -> "Stream":
        return cls([total * fraction for fraction in fractions], total * molar_enthalpy)

    def times(self, share: Symbol) -> "Stream":
        return Stream.of(share, self.flows, self.enthalpy)


def mix(*streams: Stream) -> Stream:
    flows = [sum(parts) for parts in zip(*(stream.flows for stream in streams), strict=True)]
    return Stream(flows, sum(stream.enthalpy for stream in streams))


def weighted_sum(weights: Sequence[Symbol], values: Sequence[Symbol]) -> Symbol:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def balance_mass(
    system: System, place: Key, names: Sequence[str], inlet: Stream, outlet: Stream
) -> None:
    for name, entering, leaving in zip(names, inlet.flows, outlet.flows, strict=True):
        system.require(("mass_balance", *place, name), entering - leaving)


def balance_energy(system: System, place: Key, inlet: Stream, outlet: Stream) -> None:
    """The unit is adiabatic."""
    surplus = inlet.enthalpy - outlet.enthalpy
    system.require(("energy_balance", *place), surplus / _TYPICAL_LATENT_HEAT)


def duty(inlet: Stream, outlet: Stream) -> Symbol:
    """The heat a unit takes in, in kW."""
    return (outlet.enthalpy - inlet.enthalpy) / KILOWATT
