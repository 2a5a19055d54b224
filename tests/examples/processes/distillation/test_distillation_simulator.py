"""The steady states, checked with properties from `thermo` and `chemicals` alone."""

import numpy as np
import pytest
from chemicals import heat_capacity, phase_change, vapor_pressure
from chemicals.dippr import EQ101, EQ106
from hypothesis import given, settings
from hypothesis import strategies as st
from thermo.unifac import UNIFAC

from examples.processes.distillation.simulator import BOX, simulate, steady_state

NAMES = ("heptane", "toluene", "phenol")
CAS_NUMBERS = ("142-82-5", "108-88-3", "108-95-2")
GROUPS = [{1: 2, 2: 5}, {9: 5, 11: 1}, {9: 5, 17: 1}]
TEXTBOOK = (5650.0, 5.0, 50.0, 2.0, 49.0)
OPTIMUM = (8718.1, 1.6495, 50.453, 0.3987, 47.5)
in_the_box = st.tuples(*(st.floats(*bounds) for bounds in BOX.values()))


def tabulated(table, columns):
    return table.loc[list(CAS_NUMBERS), columns.split()].to_numpy(float).tolist()


SATURATION = tabulated(vapor_pressure.Psat_data_Perrys2_8, "C1 C2 C3 C4 C5")
VAPORISATION = tabulated(phase_change.phase_change_data_Perrys2_150, "Tc C1 C2 C3 C4")
HEAT_CAPACITY = tabulated(heat_capacity.Cp_data_Poling, "a0 a1 a2 a3 a4")


def stream(flow, fractions, temperature, liquid):
    """The three flows in kmol/h, then the enthalpy flow in kW."""
    integral = heat_capacity.Poling_integral
    molar = np.array([integral(temperature, *c) - integral(298.15, *c) for c in HEAT_CAPACITY])
    if liquid:
        molar -= [EQ106(temperature, *c) for c in VAPORISATION]
    flows = flow * np.array(fractions)
    return np.append(flows, flows @ molar / 3600)


def fractions(state, phase, *place):
    return [state[f"{phase}_fraction", *place, name] for name in NAMES]


def leaving(state, phase, *place, flow=None):
    flow = state[f"{phase}_flow", *place] if flow is None else flow
    temperature = state["temperature", *place]
    return stream(flow, fractions(state, phase, *place), temperature, phase == "liquid")


def activities(liquid, temperature):
    model = UNIFAC.from_subgroups(temperature, list(liquid), GROUPS, version=0)
    return np.array(liquid) * model.gammas()


@settings(max_examples=10)
@given(in_the_box)
def test_every_stage_and_the_plant_conserve_mass_and_energy(decisions):
    phenol, *operation = decisions
    state, outputs = steady_state(decisions), simulate(decisions)
    solvent = stream(phenol / 94.11124, (0, 0, 1), 373.15, liquid=True)
    feed = stream(100, (0.5, 0.5, 0), 363.15, liquid=True)
    columns = [
        ("extractive", 50, {4: solvent, 37: feed}, *operation[:2]),
        ("recovery", 20, {10: leaving(state, "liquid", "extractive", 50)}, *operation[2:]),
    ]
    plant = solvent + feed - leaving(state, "liquid", "recovery", 20)
    for number, (column, last, feeds, reflux_ratio, distillate) in enumerate(columns, start=1):
        product = leaving(state, "liquid", column, 1, flow=distillate)
        below_top = range(2, last + 1)
        falling = [reflux_ratio * product] + [
            leaving(state, "liquid", column, n) for n in below_top
        ]
        rising = [product] + [leaving(state, "vapour", column, n) for n in below_top]
        surplus = -np.add(falling, rising)
        surplus[1:] += falling[:-1]
        surplus[:-1] += rising[1:]
        for stage, entering in feeds.items():
            surplus[stage - 1] += entering
        duties = [outputs[f"condenser_{number}"], outputs[f"reboiler_{number}"]]
        surplus[[0, -1], -1] += duties
        assert np.abs(surplus).max() < 1e-8
        plant += np.append([0, 0, 0], sum(duties)) - product
    assert np.abs(plant).max() < 1e-8


@pytest.mark.parametrize("decisions", [TEXTBOOK, OPTIMUM])
def test_every_stage_is_at_the_bubble_point_that_thermo_gives(decisions):
    state = steady_state(decisions)
    places = [key[1:] for key in state if key[0] == "temperature"]
    assert len(places) == 70
    for place in places:
        temperature = state["temperature", *place]
        saturation = [EQ101(temperature, *c) for c in SATURATION]
        vapour = activities(fractions(state, "liquid", *place), temperature) * saturation / 101325
        assert fractions(state, "vapour", *place) == pytest.approx(vapour, rel=1e-9)
        assert vapour.sum() == pytest.approx(1, abs=1e-9)


def test_the_liquid_does_not_split_at_the_optimum():
    state = steady_state(OPTIMUM)
    trials = np.random.default_rng(0).dirichlet([1, 0.2, 1], 150).clip(1e-12)
    for stage in (3, 4, 20, 37):
        temperature = state["temperature", "extractive", stage]
        present = activities(fractions(state, "liquid", "extractive", stage), temperature)
        tangent_distances = [x @ np.log(activities(x, temperature) / present) for x in trials]
        assert min(tangent_distances) > -1e-9


def test_the_purities_are_those_of_the_distillates():
    state, outputs = steady_state(TEXTBOOK), simulate(TEXTBOOK)
    assert outputs["heptane_purity"] == state["liquid_fraction", "extractive", 1, "heptane"]
    assert outputs["toluene_purity"] == state["liquid_fraction", "recovery", 1, "toluene"]


@settings(max_examples=5)
@given(in_the_box)
def test_a_run_does_not_depend_on_the_run_before(other):
    first = simulate(TEXTBOOK)
    simulate(other)
    assert simulate(TEXTBOOK) == first


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ((5650, -0.1, 50, 2, 49), "positive number"),
        ((5650, np.nan, 50, 2, 49), "positive number"),
        ((5650, 5, 50), "each of phenol"),
        ((1000, 5, 60, 2, 60), "more than is fed"),
    ],
)
def test_impossible_settings_are_refused(decisions, message):
    with pytest.raises(ValueError, match=message):
        simulate(decisions)
