"""n-Heptane, toluene and phenol: an original UNIFAC liquid under an ideal gas.

The constants are those that the `chemicals` and `thermo` packages tabulate: Perry's handbook for
vapour pressures and heats of vaporisation, Poling et al. for heat capacities.
"""

from collections.abc import Sequence

from examples.processes.flowsheet.components import Condensable
from examples.processes.flowsheet.streams import weighted_sum
from examples.processes.flowsheet.system import Key, Symbol, System, exp, log

COMPONENTS = {
    "heptane": Condensable(
        molar_mass=100.20194,
        heat_capacity=(9.634, 4.156e-3, 1.5494e-4, -2.0066e-7, 7.77e-11),
        critical_temperature=540.2,
        saturation=(87.829, -6996.4, -9.8802, 7.2099e-6, 2),
        vaporisation=(50.014, 0.38795, 0.0, 0.0),
    ),
    "toluene": Condensable(
        molar_mass=92.13842,
        heat_capacity=(3.866, 3.558e-3, 1.3356e-4, -1.8659e-7, 7.69e-11),
        critical_temperature=591.75,
        saturation=(76.945, -6729.8, -8.179, 5.3017e-6, 2),
        vaporisation=(49.507, 0.37742, 0.0, 0.0),
    ),
    "phenol": Condensable(
        molar_mass=94.11124,
        heat_capacity=(2.582, 1.7501e-2, 8.894e-5, -1.4435e-7, 6.317e-11),
        critical_temperature=694.25,
        saturation=(95.444, -10113.0, -10.09, 6.7603e-18, 6),
        vaporisation=(73.06, 0.4246, 0.0, 0.0),
    ),
}
NAMES = tuple(COMPONENTS)

# The surface area that each main group gives each molecule.
_GROUP_AREAS: tuple[dict[str, float], ...] = (
    {"CH2": 2 * 0.848 + 5 * 0.540},
    {"ACH": 5 * 0.400, "ACCH2": 0.968},
    {"ACH": 5 * 0.400, "ACOH": 0.680},
)
_AREAS = tuple(sum(areas.values()) for areas in _GROUP_AREAS)
_VOLUMES = (2 * 0.9011 + 5 * 0.6744, 5 * 0.5313 + 1.2663, 5 * 0.5313 + 0.8952)
_INTERACTIONS = {  # K
    "CH2": {"ACH": 61.13, "ACCH2": 76.5, "ACOH": 1333.0},
    "ACH": {"CH2": -11.12, "ACCH2": 167.0, "ACOH": 1329.0},
    "ACCH2": {"CH2": -69.7, "ACH": -146.8, "ACOH": 884.9},
    "ACOH": {"CH2": 275.8, "ACH": 25.34, "ACCH2": 244.2},
}


def liquid_enthalpy(fractions: Sequence[Symbol], temperature: Symbol) -> Symbol:
    """MJ/kmol, without heat of mixing."""
    return weighted_sum(fractions, [c.liquid_enthalpy(temperature) for c in COMPONENTS.values()])


def vapour_enthalpy(fractions: Sequence[Symbol], temperature: Symbol) -> Symbol:
    return weighted_sum(fractions, [c.gas_enthalpy(temperature) for c in COMPONENTS.values()])


def partial_pressures(
    system: System, place: Key, fractions: Sequence[Symbol], temperature: Symbol
) -> list[Symbol]:
    """In Pa, over a liquid of these mole fractions."""
    parts = zip(
        fractions,
        COMPONENTS.values(),
        _combinatorial_part(fractions),
        _residual_part(system, place, fractions, temperature),
        strict=True,
    )
    return [
        fraction * exp(combinatorial + residual + component.log_vapour_pressure(temperature))
        for fraction, component, combinatorial, residual in parts
    ]


def _combinatorial_part(fractions: Sequence[Symbol]) -> list[Symbol]:
    mean_volume, mean_area = weighted_sum(fractions, _VOLUMES), weighted_sum(fractions, _AREAS)
    parts = []
    for volume, area in zip(_VOLUMES, _AREAS, strict=True):
        size = volume / mean_volume
        shape = size * mean_area / area
        parts.append(1 - size + log(size) - 5 * area * (1 - shape + log(shape)))
    return parts


def _residual_part(
    system: System, place: Key, fractions: Sequence[Symbol], temperature: Symbol
) -> list[Symbol]:
    affinities = {
        (first, second): exp(-energy / temperature)
        for first, row in _INTERACTIONS.items()
        for second, energy in row.items()
    }

    def log_group_activities(label: str, shares: dict[str, Symbol]) -> dict[str, Symbol]:
        """Per unit of area, in a liquid whose surface the groups share like this."""
        surroundings = {
            k: system.define(
                ("group_surroundings", *place, label, k),
                sum(shares[m] * affinities.get((m, k), 1) for m in shares),
            )
            for k in shares
        }
        return {
            k: 1
            - log(surroundings[k])
            - sum(shares[m] / surroundings[m] * affinities.get((k, m), 1) for m in shares)
            for k in shares
        }

    mean_area = weighted_sum(fractions, _AREAS)
    molecules = list(zip(fractions, _GROUP_AREAS, strict=True))
    shares = {
        group: system.define(
            ("group_share", *place, group),
            sum(x * areas[group] for x, areas in molecules if group in areas) / mean_area,
        )
        for group in _INTERACTIONS
    }
    mixed = log_group_activities("mixture", shares)
    parts = []
    for name, areas, total in zip(NAMES, _GROUP_AREAS, _AREAS, strict=True):
        pure = log_group_activities(name, {group: area / total for group, area in areas.items()})
        parts.append(sum(area * (mixed[group] - pure[group]) for group, area in areas.items()))
    return parts
