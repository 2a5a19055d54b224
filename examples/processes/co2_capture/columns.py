"""A column of equilibrium stages under a cooled flash drum, whose condensate runs back into it."""

from collections.abc import Sequence
from typing import NamedTuple

from examples.processes.co2_capture import properties
from examples.processes.co2_capture.properties import NAMES
from examples.processes.flowsheet.streams import Stream, balance_energy, balance_mass, mix
from examples.processes.flowsheet.system import Key, Symbol, System


class Guess(NamedTuple):
    """Rough values of a stage's unknowns."""

    fractions: tuple[float, float, float, float]
    temperature: float
    ph: float
    liquid_flow: float
    vapour_flow: float


class Stage(NamedTuple):
    """A liquid and a vapour that leave in equilibrium."""

    place: Key
    temperature: Symbol
    liquid: Stream
    vapour: Stream

    @property
    def outlet(self) -> Stream:
        return mix(self.liquid, self.vapour)


class Column:
    """The drum is stage 0. The caller closes the energy balances of the drum and the bottom stage.

    Of the liquid and the vapour that reach a tray, only its entry in `shares` meets there; the
    rest passes by. So a tray with the share 0 does nothing, and the number of stages is continuous.
    """

    def __init__(
        self,
        system: System,
        name: str,
        pressure: float,
        shares: Sequence[Symbol],
        guesses: tuple[Guess, Guess],
    ) -> None:
        self._system, self._shares = system, shares
        drum_guess, stage_guess = guesses
        self.drum = _stage(system, (name, 0), pressure, drum_guess)
        self._trays = [
            _stage(system, (name, number + 1), pressure, stage_guess)
            for number in range(len(shares))
        ]
        self.bottom = _stage(system, (name, "bottom"), pressure, stage_guess)

    def connect(self, liquid_feed: Stream, *gas_feeds: Stream) -> tuple[Stream, Stream]:
        """Feed liquid at the top and gas at the bottom; return the drum's and bottom's inlets."""
        trays = list(zip(self._trays, self._shares, strict=True))
        falling = [mix(liquid_feed, self.drum.liquid)]
        for tray, share in trays:
            falling.append(_after_bypass(falling[-1], tray.liquid, share))
        rising = [self.bottom.vapour]
        for tray, share in reversed(trays):
            rising.insert(0, _after_bypass(rising[0], tray.vapour, share))

        for tray, liquid, vapour in zip(self._trays, falling[:-1], rising[1:], strict=True):
            balance_mass(self._system, tray.place, NAMES, mix(liquid, vapour), tray.outlet)
            balance_energy(self._system, tray.place, mix(liquid, vapour), tray.outlet)
        drum_inlet, bottom_inlet = rising[0], mix(falling[-1], *gas_feeds)
        balance_mass(self._system, self.drum.place, NAMES, drum_inlet, self.drum.outlet)
        balance_mass(self._system, self.bottom.place, NAMES, bottom_inlet, self.bottom.outlet)
        return drum_inlet, bottom_inlet


def _after_bypass(arriving: Stream, equilibrated: Stream, share: Symbol) -> Stream:
    if isinstance(share, float) and share == 1:
        return equilibrated
    return mix(equilibrated.times(share), arriving.times(1 - share))


def _stage(system: System, place: Key, pressure: float, guess: Guess) -> Stage:
    liquid = [
        system.unknown(("liquid_fraction", *place, name), fraction, 0.0, 1.0)
        for name, fraction in zip(NAMES, guess.fractions, strict=True)
    ]
    temperature = system.unknown(("temperature", *place), guess.temperature, 280.0, 420.0)
    ph = system.unknown(("ph", *place), guess.ph, 2.0, 12.0)
    liquid_flow = system.unknown(("liquid_flow", *place), guess.liquid_flow, 0.0, 1000.0)
    vapour_flow = system.unknown(("vapour_flow", *place), guess.vapour_flow, 0.0, 200.0)
    pressures, charge_imbalance = properties.equilibrium(liquid, temperature, ph)
    vapour = [
        system.define(("vapour_fraction", *place, name), partial / pressure)
        for name, partial in zip(NAMES, pressures, strict=True)
    ]
    system.require(("charge_balance", *place), charge_imbalance)
    system.require(("liquid_summation", *place), sum(liquid) - 1)
    system.require(("vapour_summation", *place), sum(vapour) - 1)
    liquid_enthalpy = system.define(
        ("liquid_enthalpy", *place), properties.liquid_enthalpy(liquid, temperature)
    )
    vapour_enthalpy = system.define(
        ("vapour_enthalpy", *place), properties.vapour_enthalpy(vapour, temperature)
    )
    return Stage(
        place,
        temperature,
        Stream.of(liquid_flow, liquid, liquid_enthalpy),
        Stream.of(vapour_flow, vapour, vapour_enthalpy),
    )
